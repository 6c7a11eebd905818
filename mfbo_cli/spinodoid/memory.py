"""Moving lanes to and from arrays of float32. Nothing here checks bounds.

A *block* array has the shape (blocks, fields, 16), so that a field of 16 items is one load. A
*table* has a row for each item and is read through `Rows`, 16 row numbers; four neighbouring
columns are fetched per row and transposed in registers, which beats the processor's own gather.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from mfbo_cli.spinodoid.lanes import FLOAT, FLOATS, INT, LANES, VEC, WIDTH, as_lanes, shuffle

Floats = NDArray[np.float32]
Indices = NDArray[np.int32]
Rows: TypeAlias = Any

_ROWS = types.UniTuple(types.intp, WIDTH)
_INDEX = ir.IntType(64)
_QUAD = ir.VectorType(FLOAT, 4)


def aligned_zeros(*shape: int) -> Floats:
    """An array that starts on a cache line."""
    size = int(np.prod(shape))
    buffer = np.zeros(size + WIDTH, dtype=np.float32)
    start = -buffer.ctypes.data % 64 // 4
    return buffer[start : start + size].reshape(shape)


def block_count(items: int) -> int:
    return -(-items // WIDTH)


def by_item(blocks: Floats, field: int, count: int = 1) -> Floats:
    """A copy of `count` fields of a block array, of shape (items, count)."""
    return blocks[:, field : field + count].swapaxes(1, 2).reshape(-1, count).copy()


def set_items(blocks: Floats, field: int, values: NDArray[Any]) -> None:
    """Fill fields of a block array from `values`, of shape (items,) or (items, count)."""
    padded = np.zeros((len(blocks) * WIDTH, *values.shape[1:]), dtype=np.float32)
    padded[: len(values)] = values
    fields = padded.reshape(len(blocks), WIDTH, -1).swapaxes(1, 2)
    blocks[:, field : field + fields.shape[1]] = fields


class _Access:
    """The arguments of an intrinsic whose first one is a C-contiguous array."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder = context, builder
        self.kinds, self.values = signature.args, values
        self._array = context.make_array(self.kinds[0])(context, builder, values[0])

    def index(self, argument: int, offset: int = 0) -> Any:
        value = self.context.cast(
            self.builder, self.values[argument], self.kinds[argument], types.intp
        )
        return self.builder.add(value, _INDEX(offset))

    def rows(self, argument: int) -> list[Any]:
        return cgutils.unpack_tuple(self.builder, self.values[argument])

    def lanes(self, argument: int, axis: int = 0) -> Any:
        value, kind = self.values[argument], self.kinds[argument]
        return as_lanes(self.context, self.builder, value, kind, axis)

    def pointer(self, row: Any, column: Any, kind: Any = None) -> Any:
        """The address of `column` in the flattened item `row`."""
        builder = self.builder
        for extent in cgutils.unpack_tuple(builder, self._array.shape)[1:]:
            row = builder.mul(row, extent)
        address = builder.gep(self._array.data, [builder.add(row, column)])
        return address if kind is None else builder.bitcast(address, kind.as_pointer())

    def field(self, offset: int = 0) -> Any:
        """The address of the lanes at (block, field + offset), the second and third arguments."""
        column = self.builder.mul(self.index(2, offset), _INDEX(WIDTH))
        return self.pointer(self.index(1), column, FLOATS)

    def quads(self) -> list[Any]:
        """The addresses of four columns at (rows, column), the second and third arguments."""
        return [self.pointer(row, self.index(2), _QUAD) for row in self.rows(1)]


def _generator(emit: Callable[[_Access, Any], Any]) -> Callable[..., Any]:
    return lambda context, builder, *call: emit(_Access(context, builder, *call), builder)


@intrinsic
def load(typing: Any, blocks: Any, block: Any, field: Any) -> Any:
    return LANES(blocks, block, field), _generator(lambda a, b: b.load(a.field(), align=4))


@intrinsic
def load_vec(typing: Any, blocks: Any, block: Any, field: Any) -> Any:
    def emit(access: _Access, builder: Any) -> Any:
        fields = [builder.load(access.field(axis), align=4) for axis in range(3)]
        return cgutils.pack_array(builder, fields)

    return VEC(blocks, block, field), _generator(emit)


@intrinsic
def store(typing: Any, blocks: Any, block: Any, field: Any, value: Any) -> Any:
    """Write lanes to one field, or a vector to three."""

    def emit(access: _Access, builder: Any) -> None:
        for axis in range(3 if value == VEC else 1):
            builder.store(access.lanes(3, axis), access.field(axis), align=4)

    return types.none(blocks, block, field, value), _generator(emit)


@intrinsic
def load_run(typing: Any, array: Any, row: Any, start: Any) -> Any:
    """array[row, start : start + 16]."""

    def emit(access: _Access, builder: Any) -> Any:
        return builder.load(access.pointer(access.index(1), access.index(2), FLOATS), align=4)

    return LANES(array, row, start), _generator(emit)


@intrinsic
def block_rows(typing: Any, block: Any) -> Any:
    """The numbers of a block's own 16 items."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.mul(values[0], _INDEX(WIDTH))
        return cgutils.pack_array(builder, [builder.add(first, _INDEX(i)) for i in range(WIDTH)])

    return _ROWS(types.intp), generate


@intrinsic
def floor_rows(typing: Any, lanes: Any) -> Any:
    """Lanes that are not negative, rounded down to row numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = builder.fptosi(values[0], ir.VectorType(INT, WIDTH))
        rows = [builder.extract_element(whole, INT(lane)) for lane in range(WIDTH)]
        return cgutils.pack_array(builder, [builder.zext(row, _INDEX) for row in rows])

    return _ROWS(lanes), generate


@intrinsic
def lookup(typing: Any, table: Any, rows: Any, column: Any) -> Any:
    """table[rows, column] of an int32 table, as row numbers."""

    def emit(access: _Access, builder: Any) -> Any:
        found = [builder.load(access.pointer(row, access.index(2))) for row in access.rows(1)]
        return cgutils.pack_array(builder, [builder.zext(row, _INDEX) for row in found])

    return _ROWS(table, rows, column), _generator(emit)


def _transpose(builder: Any, registers: list[Any]) -> list[Any]:
    """Transpose the 4 × 4 matrix in each quarter of four registers."""

    def mix(a: Any, b: Any, pattern: tuple[int, ...]) -> Any:
        return shuffle(builder, a, b, [start + i for start in (0, 4, 8, 12) for i in pattern])

    result = []
    for pairs in ((0, 16, 1, 17), (2, 18, 3, 19)):
        first, second = mix(*registers[:2], pairs), mix(*registers[2:], pairs)
        result += [mix(first, second, (0, 1, 16, 17)), mix(first, second, (2, 3, 18, 19))]
    return result


@intrinsic
def gather(typing: Any, table: Any, rows: Any, column: Any) -> Any:
    """table[rows, column : column + 4], as a vector and the lanes of the fourth column."""
    result = types.Tuple([VEC, LANES])

    def emit(access: _Access, builder: Any) -> Any:
        quads = [builder.load(address, align=4) for address in access.quads()]
        halves = [shuffle(builder, quads[i], quads[i + 4], [*range(8)]) for i in range(12)]
        registers = [shuffle(builder, halves[i], halves[i + 8], [*range(16)]) for i in range(4)]
        *components, fourth = _transpose(builder, registers)
        vector = cgutils.pack_array(builder, components)
        return access.context.make_tuple(builder, result, [vector, fourth])

    return result(table, rows, column), _generator(emit)


def _scatter(add: bool) -> Callable[..., Any]:
    def emit(access: _Access, builder: Any) -> None:
        columns = [access.lanes(3, axis) for axis in range(3)] + [access.lanes(4)]
        registers = _transpose(builder, columns)
        for lane, address in enumerate(access.quads()):
            register, start = registers[lane % 4], lane - lane % 4
            quad = shuffle(builder, register, register, [*range(start, start + 4)])
            if add:
                quad = builder.fadd(quad, builder.load(address, align=4))
            builder.store(quad, address, align=4)

    return _generator(emit)


@intrinsic
def scatter(typing: Any, table: Any, rows: Any, column: Any, vector: Any, fourth: Any) -> Any:
    """The reverse of `gather`."""
    return types.none(table, rows, column, vector, fourth), _scatter(add=False)


@intrinsic
def scatter_add(typing: Any, table: Any, rows: Any, column: Any, vector: Any, fourth: Any) -> Any:
    """Like `scatter`, but adds, one lane after another, so that rows may repeat."""
    return types.none(table, rows, column, vector, fourth), _scatter(add=True)
