"""Other readings of a file, against which a table is checked once it has been read.

The search for a table and the judgement of its lines are guesses, and a wrong guess can be quite
consistent with itself. So these checks go by the bare text of the lines, whatever delimiter and
headers were found. A rival is never preferred. It only fails the read.
"""

import re
from collections.abc import Iterable, Sequence

from mfbo_cli.tables import rows
from mfbo_cli.tables.grid import Row
from mfbo_cli.tables.headers import mentioned
from mfbo_cli.tables.numbers import is_value

_PARTS = re.compile(r'[^\s,;|"]+')
_QUOTED = re.compile(r'"[^"]*"')
_GAPS = [re.compile(gap) for gap in (r"\t", ",", ";", r"(?<=\S)  +", r"(?<=\S) +")]


def numbers_under(line: Row, below: Iterable[Row], names: Sequence[str]) -> Row | None:
    """The line of numbers that `line` heads, if it has one of the `names` or none are given."""
    if not _is_text(line) or (names and not mentioned(names, rows.text_of(line))):
        return None
    nearest = next((row for row in below if not _is_frame(row)), None)
    if nearest is None or rows.is_comment(nearest):
        return None
    values = [is_value(part) for part in _parts(nearest)]
    return nearest if 2 * sum(values) >= len(values) > 0 else None


def wrapped_line(above: Sequence[Row], record: Sequence[Row]) -> Row | None:
    """The second line of a `record`, if its lines are broken as the headers `above` it are.

    That is so if the lines of values are unlike, and the lines of text are unlike in the same way:
    three cells and then two, under three names and then two.
    """
    for count in range(2, min(len(above), len(record)) + 1):
        names, values = above[-count:], record[:count]
        is_apart = values[-1].number - names[0].number >= 2 * count
        is_parted = any(_is_frame(row) or rows.is_comment(row) for row in (*names[1:], *values))
        if is_apart or is_parted or not _is_text(names[0]):
            break
        if any(_is_broken_alike(names, values, gap) for gap in _GAPS):
            return record[1]
    return None


def tail_line(table: Sequence[Row], messages: Sequence[Row]) -> Row | None:
    """The first of some labels that follow each row, or each few, and so may end their records."""
    short = (row for row in messages if len(_parts(row)) < 3 and not rows.is_sentence(row))
    labels = {row.number - 1: row for row in short}
    ends = [count for count, row in enumerate(table, 1) if row.number in labels]
    is_regular = len(ends) > 1 and ends == [*range(ends[0], len(table) + 1, ends[0])]
    return labels[table[ends[0] - 1].number] if is_regular and ends[-1] == len(table) else None


def _is_broken_alike(names: Sequence[Row], values: Sequence[Row], gap: re.Pattern[str]) -> bool:
    ours, theirs = (
        [gap.split(_QUOTED.sub("0", rows.text_of(row)[:2000]).rstrip(" ")) for row in part]
        for part in (names, values)
    )
    first, last = theirs[0], theirs[-1]
    is_broken = len(first) > 1 and first[0] and (len(last) < len(first) or not last[0])
    is_alike = (
        len(first) - len(ours[0]) in (0, 1)
        and all(  # A row counter may have no name.
            len(a) == len(b) and bool(a[0]) == bool(b[0])
            for a, b in zip(ours[1:], theirs[1:], strict=True)
        )
    )
    cells = [cell.strip() for line in theirs for cell in line if cell]
    text = [cell for cell in cells if not is_value(cell)]
    is_record = 2 * len(text) < len(cells) and all(cell.count(" ") < 2 for cell in text)
    return bool(is_broken and is_alike and is_record)


def _parts(row: Row) -> list[str]:
    return _PARTS.findall(rows.text_of(row)[:2000])


def _is_text(row: Row) -> bool:
    return not any(map(is_value, _parts(row)))


def _is_frame(row: Row) -> bool:
    is_units = _is_text(row) and rows.is_units(row._replace(cells=[*_parts(row)]))
    return (is_units or rows.is_rule(row)) and not rows.is_overflow(row)
