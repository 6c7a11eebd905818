"""Finds the Saltelli blocks in a table of designs, whatever the order of its rows."""

from collections import defaultdict
from collections.abc import Sequence

from mfbo_cli.sensitivity.settings import MIN_BLOCKS

Point = tuple[float, ...]
Block = list[Point]
"""A, AB(1) … AB(D), B."""

# Tables are often saved at a spreadsheet's precision, so a known sample is matched loosely.
_MATCH_DIGITS = 9


def find_blocks(points: Sequence[Point], known: Sequence[Point] = ()) -> list[Block] | None:
    """The blocks that `points` come from, or None if they are not a Saltelli design.

    `known` is a sample that they may be results of. A block may have points that the table lacks.
    """
    as_given = {_rounded(point): point for point in points} if known else {}
    if known and as_given.keys() <= set(map(_rounded, known)):
        blocks = _in_order([as_given.get(_rounded(point), point) for point in known])
        while blocks and not as_given.keys() & set(map(_rounded, blocks[-1])):
            blocks.pop()
        if len(blocks) >= MIN_BLOCKS:
            return blocks
    for search in (_in_order, _by_structure):
        blocks = search(points)
        covered = {point for block in blocks for point in block}
        if len(blocks) >= MIN_BLOCKS and 2 * len(covered) > len(set(points)):
            return blocks
    return None


def _rounded(point: Point) -> Point:
    return tuple(float(f"{value:.{_MATCH_DIGITS}g}") for value in point)


def _block(a: Point, b: Point) -> Block:
    return [a, *((*a[:axis], b[axis], *a[axis + 1 :]) for axis in range(len(a))), b]


def _in_order(points: Sequence[Point]) -> list[Block]:
    """The rows cut into blocks, if that is what they are. A last, partial block is left out."""
    size = len(points[0]) + 2
    blocks = [list(points[end - size : end]) for end in range(size, len(points) + 1, size)]
    return blocks if all(block == _block(block[0], block[-1]) for block in blocks) else []


def _by_structure(points: Sequence[Point]) -> list[Block]:
    """Each A has, along every axis, exactly one other design that differs in that axis alone."""
    distinct = dict.fromkeys(points)
    dimension = len(points[0])
    lines: dict[tuple[int, Point], list[float]] = defaultdict(list)
    for point in distinct:
        for axis in range(dimension):
            lines[_line(point, axis)].append(point[axis])
    blocks, used = [], set[Point]()
    for a in distinct:
        others = [[v for v in lines[_line(a, axis)] if v != a[axis]] for axis in range(dimension)]
        if all(len(values) == 1 for values in others):
            block = _block(a, tuple(values[0] for values in others))
            if block[-1] in distinct and used.isdisjoint(block):
                blocks.append(block)
                used.update(block)
    # The corners of a two-level factorial pair off too, but repeat the same two values.
    varied = any(len({point[axis] for point in used}) > 2 for axis in range(dimension))
    return blocks if varied else []


def _line(point: Point, axis: int) -> tuple[int, Point]:
    return axis, point[:axis] + point[axis + 1 :]
