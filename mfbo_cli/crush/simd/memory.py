"""Moving lanes to and from arrays. Nothing here checks bounds.

A *block* array has the shape (blocks, fields, 16), so that a field of 16 items is one load. A
*table* has a row of four numbers for each item, and is read through `Rows`, 16 row numbers. Whole
rows are fetched and then transposed in registers, which beats the processor's own gather.
The rows of a table that is given flat are named by their offsets, which spares a product for each.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numpy.typing import NDArray

from mfbo_cli.crush.simd.compiling import inlined
from mfbo_cli.crush.simd.lanes import (
    FLOAT,
    FLOATS,
    INT,
    LANES,
    VEC,
    WIDTH,
    as_lanes,
    call,
    intrinsic,
    shuffle,
)

Floats = NDArray[np.float32]
Indices = NDArray[np.int32]
Rows: TypeAlias = Any

_ROWS = types.UniTuple(types.intp, WIDTH)
_ROW_VALUES = types.Tuple([VEC, LANES])
_INDEX = ir.IntType(64)
ONE_ROW, _TWO_ROWS = ir.VectorType(FLOAT, 4), ir.VectorType(FLOAT, 8)


def aligned_zeros(*shape: int) -> Floats:
    """An array that starts on a cache line."""
    size = int(np.prod(shape))
    buffer = np.zeros(size + WIDTH, dtype=np.float32)
    start = -buffer.ctypes.data % 64 // 4
    return buffer[start : start + size].reshape(shape)


def padded(items: int) -> int:
    """The number of items, rounded up to whole blocks."""
    return -(-items // WIDTH) * WIDTH


def by_item(blocks: Floats, field: int, count: int = 1) -> Floats:
    """A copy of `count` fields of a block array, of shape (items, count)."""
    return blocks[:, field : field + count].swapaxes(1, 2).reshape(-1, count).copy()


def set_items(blocks: Floats, field: int, values: NDArray[Any]) -> None:
    """Fill fields of a block array from `values`, of shape (items,) or (items, count)."""
    filled = np.zeros((len(blocks) * WIDTH, *values.shape[1:]), dtype=np.float32)
    filled[: len(values)] = values
    fields = filled.reshape(len(blocks), WIDTH, -1).swapaxes(1, 2)
    blocks[:, field : field + fields.shape[1]] = fields


class Access:
    """The arguments of an intrinsic whose first one is a C-contiguous array."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder = context, builder
        self.kinds, self.values = signature.args, values
        self.array = context.make_array(self.kinds[0])(context, builder, values[0])

    def index(self, argument: int) -> Any:
        value, kind = self.values[argument], self.kinds[argument]
        return self.context.cast(self.builder, value, kind, types.intp)

    def lanes(self, argument: int, axis: int = 0) -> Any:
        value, kind = self.values[argument], self.kinds[argument]
        return as_lanes(self.context, self.builder, value, kind, axis)

    def pointer(self, offset: Any, kind: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(self.array.data, [offset]), kind.as_pointer())

    def run(self, start: Any) -> Any:
        """The address of 16 numbers from `start`, in the item that the second argument names."""
        builder, offset = self.builder, self.index(1)
        for extent in cgutils.unpack_tuple(builder, self.array.shape)[1:]:
            offset = builder.mul(offset, extent)
        return self.pointer(builder.add(offset, start), FLOATS)

    def field(self, shift: int = 0) -> Any:
        field = self.builder.add(self.index(2), _INDEX(shift))
        return self.run(self.builder.mul(field, _INDEX(WIDTH)))

    def rows(self, kind: Any, width: int = 4) -> list[Any]:
        """The addresses of the table's rows that the second argument names."""
        rows = cgutils.unpack_tuple(self.builder, self.values[1])
        return [self._address(row, kind, width) for row in rows]

    def row(self, argument: int, kind: Any, width: int = 4) -> Any:
        """The address of the one row that an argument names."""
        return self._address(self.index(argument), kind, width)

    def _address(self, row: Any, kind: Any, width: int) -> Any:
        return self.pointer(
            self.builder.mul(row, _INDEX(width if self.kinds[0].ndim > 1 else 1)), kind
        )

    def block(self) -> list[Any]:
        """The addresses of the four registers that hold a block of a table."""
        first = self.pointer(self.builder.mul(self.index(1), _INDEX(4 * WIDTH)), FLOATS)
        return [self.builder.gep(first, [_INDEX(i)]) for i in range(4)]

    def row_values(self, columns: list[Any]) -> Any:
        vector = cgutils.pack_array(self.builder, columns[:3])
        return self.context.make_tuple(self.builder, _ROW_VALUES, [vector, columns[3]])


def generator(emit: Callable[[Access, Any], Any]) -> Callable[..., Any]:
    return lambda context, builder, *call: emit(Access(context, builder, *call), builder)


@intrinsic
def load(typing: Any, blocks: Any, block: Any, field: Any) -> Any:
    return LANES(blocks, block, field), generator(lambda a, b: b.load(a.field(), align=4))


@intrinsic
def load_vec(typing: Any, blocks: Any, block: Any, field: Any) -> Any:
    def emit(access: Access, builder: Any) -> Any:
        fields = [builder.load(access.field(axis), align=4) for axis in range(3)]
        return cgutils.pack_array(builder, fields)

    return VEC(blocks, block, field), generator(emit)


@intrinsic
def store(typing: Any, blocks: Any, block: Any, field: Any, value: Any) -> Any:
    """Write lanes to one field, or a vector to three."""

    def emit(access: Access, builder: Any) -> None:
        for axis in range(3 if value == VEC else 1):
            builder.store(access.lanes(3, axis), access.field(axis), align=4)

    return types.none(blocks, block, field, value), generator(emit)


@intrinsic
def prefetch(typing: Any, blocks: Any, block: Any, field: Any) -> Any:
    """Start to bring a field into the cache. It may lie past the end of the array."""

    def emit(access: Access, builder: Any) -> None:
        address = builder.bitcast(access.field(), cgutils.voidptr_t)
        call(builder, "llvm.prefetch.p0", ir.VoidType(), address, INT(0), INT(3), INT(1))

    return types.none(blocks, block, field), generator(emit)


@inlined
def fetch_next(blocks: Floats, block: int, first: int, end: int) -> None:
    """Prefetch fields of the next block. A processor drops requests past a few at a time."""
    for field in range(first, end):
        prefetch(blocks, block + 1, field)


@intrinsic
def _prefetch_line(typing: Any, array: Any, line: Any) -> Any:
    def emit(access: Access, builder: Any) -> None:
        address = access.pointer(builder.mul(access.index(1), _INDEX(WIDTH)), ir.IntType(8))
        call(builder, "llvm.prefetch.p0", ir.VoidType(), address, INT(0), INT(2), INT(1))

    return types.none(array, line), generator(emit)


@inlined
def fetch_lines(array: Floats, first: int, count: int) -> int:
    """Prefetch runs of 16 numbers, counted from the array's start. Returns the run after them."""
    for place in range(count):
        _prefetch_line(array, first + place)
    return first + count


@intrinsic
def align_stack(typing: Any) -> Any:
    """Start the caller's frame on a cache line, so that no spilled register straddles two."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        slot = cgutils.alloca_once(builder, FLOATS)
        slot.align = 64
        # An empty use, which keeps the slot from being optimised away.
        builder.asm(ir.FunctionType(ir.VoidType(), [slot.type]), "", "r", [slot], side_effect=True)

    return types.none(), generate


@intrinsic
def load_run(typing: Any, array: Any, row: Any, start: Any) -> Any:
    """array[row, start : start + 16]."""
    return LANES(array, row, start), generator(lambda a, b: b.load(a.run(a.index(2)), align=4))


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
    """table[rows, column] of a table of integers, as row numbers."""

    def emit(access: Access, builder: Any) -> Any:
        found = [builder.load(builder.gep(row, [access.index(2)])) for row in access.rows(INT)]
        return cgutils.pack_array(builder, [builder.zext(row, _INDEX) for row in found])

    return _ROWS(table, rows, column), generator(emit)


def join(builder: Any, a: Any, b: Any) -> Any:
    return shuffle(builder, a, b, [*range(2 * a.type.count)])


def pick_quarters(builder: Any, a: Any, b: Any, *quarters: int) -> Any:
    """The chosen groups of four from the eight of two registers."""
    return shuffle(builder, a, b, [4 * quarter + i for quarter in quarters for i in range(4)])


def transpose_quarters(builder: Any, registers: list[Any]) -> list[Any]:
    """Transpose the 4 × 4 matrix in each quarter of four registers.

    So register i, holding the rows i, i + 4, i + 8 and i + 12, becomes column i, and back.
    """

    def mix(a: Any, b: Any, pattern: tuple[int, ...]) -> Any:
        return shuffle(builder, a, b, [start + i for start in (0, 4, 8, 12) for i in pattern])

    result = []
    for pairs in ((0, 16, 1, 17), (2, 18, 3, 19)):
        first = mix(registers[0], registers[1], pairs)
        second = mix(registers[2], registers[3], pairs)
        result += [mix(first, second, (0, 1, 16, 17)), mix(first, second, (2, 3, 18, 19))]
    return result


def _deal(builder: Any, registers: list[Any]) -> list[Any]:
    """Even places to the first two registers and odd ones to the rest. Twice, rows to columns."""
    return [
        shuffle(builder, registers[i], registers[i + 1], [*range(odd, 2 * WIDTH, 2)])
        for odd in (0, 1)
        for i in (0, 2)
    ]


def _riffle(builder: Any, registers: list[Any]) -> list[Any]:
    """The reverse of `_deal`."""
    orders = [[half + i // 2 + i % 2 * WIDTH for i in range(WIDTH)] for half in (0, WIDTH // 2)]
    return [shuffle(builder, registers[i], registers[i + 2], o) for i in (0, 1) for o in orders]


@intrinsic
def load_rows(typing: Any, table: Any, block: Any) -> Any:
    """A block's own rows, as a vector and the lanes of the fourth column."""

    def emit(access: Access, builder: Any) -> Any:
        registers = [builder.load(address, align=4) for address in access.block()]
        return access.row_values(_deal(builder, _deal(builder, registers)))

    return _ROW_VALUES(table, block), generator(emit)


@intrinsic
def store_rows(typing: Any, table: Any, block: Any, vector: Any, fourth: Any) -> Any:
    def emit(access: Access, builder: Any) -> None:
        columns = [access.lanes(2, axis) for axis in range(3)] + [access.lanes(3)]
        registers = _riffle(builder, _riffle(builder, columns))
        for register, address in zip(registers, access.block(), strict=True):
            builder.store(register, address, align=4)

    return types.none(table, block, vector, fourth), generator(emit)


@intrinsic
def gather(typing: Any, table: Any, rows: Any) -> Any:
    """Any 16 rows, as a vector and the lanes of the fourth column."""

    def emit(access: Access, builder: Any) -> Any:
        found = [builder.load(address, align=4) for address in access.rows(ONE_ROW)]
        halves = [join(builder, found[i], found[i + 4]) for i in range(12)]
        registers = [join(builder, halves[i], halves[i + 8]) for i in range(4)]
        return access.row_values(transpose_quarters(builder, registers))

    return _ROW_VALUES(table, rows), generator(emit)


@intrinsic
def gather_two(typing: Any, table: Any, rows: Any) -> Any:
    """The vectors in 16 rows, and those in the rows that follow them."""

    def emit(access: Access, builder: Any) -> Any:
        found = [builder.load(address, align=4) for address in access.rows(_TWO_ROWS)]
        joined = [join(builder, found[i], found[i + 4]) for i in range(12)]
        vectors = []
        for order in ((0, 2, 4, 6), (1, 3, 5, 7)):
            registers = [pick_quarters(builder, joined[i], joined[i + 8], *order) for i in range(4)]
            vectors.append(cgutils.pack_array(builder, transpose_quarters(builder, registers)[:3]))
        return cgutils.pack_array(builder, vectors)

    return types.UniTuple(VEC, 2)(table, rows), generator(emit)


@intrinsic
def add_to_two(typing: Any, table: Any, rows: Any, vectors: Any, fourth: Any) -> Any:
    """Add one of two `vectors` to 16 rows and the other to those that follow, and `fourth` to both.

    Lanes are added one after another, so rows may repeat.
    """

    def emit(access: Access, builder: Any) -> None:
        low, high = (
            transpose_quarters(
                builder, [*cgutils.unpack_tuple(builder, vector, 3), access.lanes(3)]
            )
            for vector in cgutils.unpack_tuple(builder, access.values[2], 2)
        )
        for lane, address in enumerate(access.rows(_TWO_ROWS)):
            quarter, register = divmod(lane, 4)
            both = pick_quarters(builder, low[register], high[register], quarter, quarter + 4)
            builder.store(builder.fadd(both, builder.load(address, align=4)), address, align=4)

    return types.none(table, rows, vectors, fourth), generator(emit)


@intrinsic
def add_to(typing: Any, table: Any, rows: Any, vector: Any, fourth: Any) -> Any:
    """Add a vector and a fourth column to any 16 rows, which may repeat."""

    def emit(access: Access, builder: Any) -> None:
        columns = [access.lanes(2, axis) for axis in range(3)] + [access.lanes(3)]
        registers = transpose_quarters(builder, columns)
        for lane, address in enumerate(access.rows(ONE_ROW)):
            quarter, register = divmod(lane, 4)
            row = pick_quarters(builder, registers[register], registers[register], quarter)
            builder.store(builder.fadd(row, builder.load(address, align=4)), address, align=4)

    return types.none(table, rows, vector, fourth), generator(emit)
