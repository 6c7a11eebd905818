"""Finds the Saltelli blocks in a table of designs, and refuses to guess at them."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from mfbo_cli.sensitivity.settings import MIN_BLOCKS

Point = tuple[Any, ...]
"""The value of each searched variable, or None where it is inactive."""
Block = list[Point]
"""A, AB(1) … AB(D), B."""

# Tables are often saved at a spreadsheet's precision, so a known sample is matched loosely.
_MATCH_DIGITS = 9
_SIGNIFICANCE = 1e-6


def find_blocks(points: Sequence[Point], known: Sequence[Point] = ()) -> list[Block] | None:
    """The blocks that `points` come from, or None unless they are plainly a Saltelli design.

    `known` is a sample that they may be results of. A block may have points that the table lacks.
    """
    as_given = {_rounded(point): point for point in points} if known else {}
    if known and as_given.keys() <= set(map(_rounded, known)):
        blocks = _in_order([as_given.get(_rounded(point), point) for point in known])
        missing = set(points)
        for count, block in enumerate(blocks, 1):
            missing.difference_update(block)
            # Where designs repeat, the first few blocks already hold them all.
            if not missing and count >= max(MIN_BLOCKS, len(points) / len(block)):
                return blocks[:count]
    for search in (_in_order, _with_second_order, _stacked, _by_structure):
        blocks = search(points)
        size = len(points[0]) * (2 if search is _with_second_order else 1) + 2
        used, rows = len(blocks) * size, len(set(points) if search is _by_structure else points)
        if len(blocks) < MIN_BLOCKS or 2 * used <= rows or not _has_fair_pairs(blocks):
            continue
        # Among sorted rows of discrete variables, some runs look like blocks by chance.
        if rows - used < size or not badly_paired(blocks):
            return blocks
    return None


def _rounded(point: Point) -> Point:
    return tuple(float(f"{v:.{_MATCH_DIGITS}g}") if isinstance(v, float) else v for v in point)


def _block(a: Point, b: Point) -> Block:
    return [a, *((*a[:axis], b[axis], *a[axis + 1 :]) for axis in range(len(a))), b]


def _is_block(rows: Block) -> bool:
    return all(
        row == due or all(x == y or None in (x, y) for x, y in zip(row, due, strict=True))
        for row, due in zip(rows, _block(rows[0], rows[-1]), strict=True)
    )


def _in_order(points: Sequence[Point], skipped: int = 0) -> list[Block]:
    """The runs of rows that are blocks, with `skipped` other rows before each B."""
    dimension, blocks, start = len(points[0]), [], 0
    while (last := start + dimension + 1 + skipped) < len(points):
        rows = [*points[start : start + dimension + 1], points[last]]
        swapped = _block(rows[-1], rows[0])[1:-1] if skipped else []
        if _is_block(rows) and list(points[start + dimension + 1 : last]) == swapped:
            blocks.append(rows)
            start = last
        start += 1
    return blocks


def _with_second_order(points: Sequence[Point]) -> list[Block]:
    """SALib's default: A, AB(1) … AB(D), BA(1) … BA(D), B."""
    return _in_order(points, skipped=len(points[0]))


def _stacked(points: Sequence[Point]) -> list[Block]:
    """All of A, all of B, and then all of each AB(i)."""
    count, rest = divmod(len(points), len(points[0]) + 2)
    columns = [points[row::count] for row in range(0 if rest else count)]
    blocks = [[a, *mixed, b] for a, b, *mixed in columns]
    return blocks if all(map(_is_block, blocks)) else []


def _by_structure(points: Sequence[Point]) -> list[Block]:
    """Each A has, along every axis, exactly one other design that differs in that axis alone.

    With two variables, or in a second-order design, that holds for B as well. The choice between
    them would then follow the order of the rows, which may follow the results, so there is none.
    """
    distinct = dict.fromkeys(points)
    dimension = len(points[0])
    lines: dict[tuple[int, Point], list[Any]] = defaultdict(list)
    for point in distinct:
        for axis in range(dimension):
            lines[_line(point, axis)].append(point[axis])
    blocks = []
    for a in distinct:
        others = [[v for v in lines[_line(a, axis)] if v != a[axis]] for axis in range(dimension)]
        if all(len(values) == 1 for values in others):
            block = _block(a, tuple(values[0] for values in others))
            if block[-1] in distinct:
                blocks.append(block)
    if len({point for block in blocks for point in block}) < len(blocks) * (dimension + 2):
        return []
    # Convergence is judged on the first blocks, which must not be those of the lowest results.
    return sorted(blocks, key=lambda block: zlib.crc32(repr(block[0]).encode()))


def _line(point: Point, axis: int) -> tuple[int, Point]:
    return axis, point[:axis] + point[axis + 1 :]


def _has_fair_pairs(blocks: Sequence[Block]) -> bool:
    """Whether A and B look like independent draws of one distribution, as the estimators assume.

    Sorted rows, a factorial design and steps from base points can all have the shape of blocks.
    """
    from scipy.stats import binom

    ends = [(block[0], block[-1]) for block in blocks]
    if len(set(ends)) == 1 or sum(a == b for a, b in ends) > 0.75 * len(ends):
        return False
    for pairs in _pairs_by_axis(blocks):
        keys = [((isinstance(a, str), a), (isinstance(b, str), b)) for a, b in pairs if a != b]
        rises = sum(a < b for a, b in keys)
        if binom.cdf(min(rises, len(keys) - rises), len(keys), 0.5) < _SIGNIFICANCE:
            return False
    return True


def badly_paired(blocks: Sequence[Block]) -> list[int]:
    """The axes along which B differs from A far more or less often than chance would have it.

    A short Sobol' sequence can give a variable of two values the same one in A and B throughout.
    Its indices are then 0 with no interval, whatever its effect.
    """
    from scipy.stats import binomtest

    axes = []
    for axis, pairs in enumerate(_pairs_by_axis(blocks)):
        counts = Counter(value for pair in pairs for value in pair)
        chance = 1 - sum((count / counts.total()) ** 2 for count in counts.values())
        changes = sum(a != b for a, b in pairs)
        is_discrete = len(counts) < len(pairs)
        if not changes or (is_discrete and binomtest(changes, len(pairs), chance).pvalue < 1e-4):
            axes.append(axis)
    return axes


def _pairs_by_axis(blocks: Sequence[Block]) -> list[list[tuple[Any, Any]]]:
    """A's and B's values of each variable, where it is active in both."""
    rows = [zip(block[0], block[-1], strict=True) for block in blocks]
    return [[pair for pair in pairs if None not in pair] for pairs in zip(*rows, strict=True)]
