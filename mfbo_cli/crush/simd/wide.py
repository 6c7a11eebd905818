"""Wide tables, whose rows fill a register and a cache line. Nothing here checks bounds.

A wide row is four *quarters*, each a vector and a fourth number, as a row of a plain table is.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from mfbo_cli.crush.simd.lanes import FLOATS, LANES, VEC, WIDTH, intrinsic, shuffle
from mfbo_cli.crush.simd.memory import (
    ONE_ROW,
    Access,
    generator,
    join,
    pick_quarters,
    transpose_quarters,
)

_WIDE_VALUES = types.Tuple([types.UniTuple(VEC, 4), LANES])


def _swap_quarters(builder: Any, registers: list[Any]) -> list[Any]:
    """Quarter j of register i becomes quarter i of register j."""
    swapped = []
    for halves in ((0, 1, 4, 5), (2, 3, 6, 7)):
        first, second = (pick_quarters(builder, *registers[i : i + 2], *halves) for i in (0, 2))
        swapped += [pick_quarters(builder, first, second, *range(odd, 8, 2)) for odd in (0, 1)]
    return swapped


def _as_rows(access: Access, builder: Any) -> list[Any]:
    """16 wide rows, of the four vectors in the third argument and the lanes in the fourth."""
    fourths = [access.lanes(3), *[ir.Constant(FLOATS, None)] * 3]
    quarters = [
        transpose_quarters(builder, [*cgutils.unpack_tuple(builder, vector, 3), fourth])
        for vector, fourth in zip(
            cgutils.unpack_tuple(builder, access.values[2], 4), fourths, strict=True
        )
    ]
    rows = [_swap_quarters(builder, [quarter[i] for quarter in quarters]) for i in range(4)]
    return [rows[lane % 4][lane // 4] for lane in range(WIDTH)]


@intrinsic
def gather_wide(typing: Any, table: Any, rows: Any) -> Any:
    """Any 16 wide rows, as their four vectors and the fourth number of their first quarter."""

    def emit(access: Access, builder: Any) -> Any:
        found = [builder.load(address, align=4) for address in access.rows(FLOATS, WIDTH)]
        swapped = [_swap_quarters(builder, found[i::4]) for i in range(4)]
        columns = [transpose_quarters(builder, [own[q] for own in swapped]) for q in range(4)]
        vectors = [cgutils.pack_array(builder, quarter[:3]) for quarter in columns]
        values = [cgutils.pack_array(builder, vectors), columns[0][3]]
        return access.context.make_tuple(builder, _WIDE_VALUES, values)

    return _WIDE_VALUES(table, rows), generator(emit)


@intrinsic
def store_wide(typing: Any, table: Any, rows: Any, vectors: Any, fourth: Any) -> Any:
    """The reverse of `gather_wide`."""

    def emit(access: Access, builder: Any) -> None:
        for row, address in zip(_as_rows(access, builder), access.rows(FLOATS, WIDTH), strict=True):
            builder.store(row, address, align=4)

    return types.none(table, rows, vectors, fourth), generator(emit)


@intrinsic
def add_to_wide(typing: Any, table: Any, rows: Any, vectors: Any, fourth: Any) -> Any:
    """As `store_wide`, but it adds, and rows may repeat."""

    def emit(access: Access, builder: Any) -> None:
        for row, address in zip(_as_rows(access, builder), access.rows(FLOATS, WIDTH), strict=True):
            _add_at(builder, address, row)

    return types.none(table, rows, vectors, fourth), generator(emit)


@intrinsic
def load_line(typing: Any, table: Any, line: Any) -> Any:
    """16 numbers in a row: one wide row, or four plain ones."""
    return LANES(table, line), generator(lambda a, b: b.load(a.row(1, FLOATS, WIDTH), align=4))


@intrinsic
def store_line(typing: Any, table: Any, line: Any, value: Any) -> Any:
    def emit(access: Access, builder: Any) -> None:
        builder.store(access.lanes(2), access.row(1, FLOATS, WIDTH), align=4)

    return types.none(table, line, value), generator(emit)


@intrinsic
def in_each_quarter(typing: Any, table: Any, row: Any) -> Any:
    """A row of a plain table, four times."""

    def emit(access: Access, builder: Any) -> Any:
        found = builder.load(access.row(1, ONE_ROW), align=4)
        return shuffle(builder, found, found, [lane % 4 for lane in range(WIDTH)])

    return LANES(table, row), generator(emit)


@intrinsic
def spread_three(typing: Any, table: Any, row: Any) -> Any:
    """The first three numbers in a row of a plain table, each filling one of the last quarters."""

    def emit(access: Access, builder: Any) -> Any:
        found = builder.load(access.row(1, ONE_ROW), align=4)
        return shuffle(builder, found, found, [max(lane // 4 - 1, 0) for lane in range(WIDTH)])

    return LANES(table, row), generator(emit)


@intrinsic
def load_three(typing: Any, table: Any, rows: Any) -> Any:
    """Three rows of a plain table, as the last three quarters. The first repeats the second."""

    def emit(access: Access, builder: Any) -> Any:
        a, b, c = (builder.load(address, align=4) for address in access.rows(ONE_ROW))
        return join(builder, join(builder, a, a), join(builder, b, c))

    return LANES(table, rows), generator(emit)


def _add_at(builder: Any, address: Any, value: Any) -> None:
    builder.store(builder.fadd(value, builder.load(address, align=4)), address, align=4)


@intrinsic
def add_to_three(typing: Any, table: Any, rows: Any, value: Any) -> Any:
    """Add the last three quarters to three rows of a plain table."""

    def emit(access: Access, builder: Any) -> None:
        lanes = access.lanes(2)
        for quarter, address in enumerate(access.rows(ONE_ROW), start=1):
            _add_at(builder, address, pick_quarters(builder, lanes, lanes, quarter))

    return types.none(table, rows, value), generator(emit)


@intrinsic
def add_all_to_one(typing: Any, table: Any, row: Any, value: Any) -> Any:
    """Add all four quarters to one row of a plain table."""

    def emit(access: Access, builder: Any) -> None:
        lanes = access.lanes(2)
        halves = builder.fadd(*(pick_quarters(builder, lanes, lanes, q, q + 1) for q in (0, 2)))
        whole = builder.fadd(*(pick_quarters(builder, halves, halves, q) for q in (0, 1)))
        _add_at(builder, access.row(1, ONE_ROW), whole)

    return types.none(table, row, value), generator(emit)


@intrinsic
def with_first_quarter(typing: Any, value: Any, first: Any) -> Any:
    """`value`, but for the first quarter, which is that of `first`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return pick_quarters(builder, *values, 4, 1, 2, 3)

    return LANES(value, first), generate
