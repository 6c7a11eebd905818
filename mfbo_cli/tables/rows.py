"""What a row is: values, a comment, a rule, units, a summary, or the headers of the rows below."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from mfbo_cli.errors import InputError
from mfbo_cli.tables import aligned
from mfbo_cli.tables.grid import Row, tidy
from mfbo_cli.tables.headers import is_unit, label
from mfbo_cli.tables.numbers import is_number, is_value, parse_number
from mfbo_cli.tables.settings import TableFormat
from mfbo_cli.tables.workbook import Cell

ROWS_BELOW = 30
"""How far below its headers a table's values may start."""

_RULE = re.compile(r"(?=.*[-=_*~]{3})[-=_*~+|:#%\s]*")
_SUMMARY = re.compile(
    r"(?:(?:grand |sub)?totals?|sum|summe|mean|average|avg|median|std|stdev|(?:min|max)(?:imum)?"
    r"|at (?:node|element)|(?-i:Net)):?",
    re.IGNORECASE,
)
_HEADER_MARK = re.compile(r"\s*(?:[#%!$]+|//|variables\s*=)", re.IGNORECASE)
_TWO_NUMBERS = re.compile(r"[-+]?[\d.]+(?:[eE][-+]?\d+)?[;|\s]+[-+]?[\d.]+(?:[eE][-+]?\d+)?")


def is_comment(row: Row, words: Collection[str] = ()) -> bool:
    """`words` are known values, such as a choice that is named #2."""
    first = row.cells[0]
    if not isinstance(first, str) or not first.startswith(("#", "%", "//", "```")):
        return False
    is_label = first[1:].isdigit() and any(map(is_value, row.cells))
    return parse_number(first) is None and not is_label and first not in words


def is_rule(row: Row) -> bool:
    # Fortran prints stars for a number that is too wide, so only an unbroken line of them counts.
    text = " ".join(map(label, row.cells)) if isinstance(row.cells[0], str) else "0"
    return len(text) < 1000 and bool(_RULE.fullmatch(text)) and "* *" not in text


def is_summary(row: Row, words: Collection[str] = ()) -> bool:
    start = [label(cell) for cell in row.cells[:50] if cell != ""][:2] or [""]
    return start[0] not in words and any(map(_SUMMARY.fullmatch, (start[0], " ".join(start))))


def holds_values(row: Row, words: Collection[str] = ()) -> bool:
    """Whether the row could be one of a table's own."""
    if is_comment(row, words) or is_rule(row) or is_location(row):
        return False
    return any(is_value(cell) or cell in words for cell in row.cells)


def share_of_words(row: Row, first: Row) -> float:
    """Among the cells of `row` where the `first` has a number."""
    cells = [a for a, b in zip(row.cells, first.cells, strict=False) if is_number(b)]
    return sum(parse_number(cell) is None for cell in cells) / max(len(cells), 1)


def is_location(row: Row) -> bool:
    """Abaqus puts `@Loc 1` under each header."""
    return "@Loc" in (row.text or "")


def is_units(row: Row) -> bool:
    cells = [label(cell) for cell in row.cells if cell not in ("", "#", "%")]
    return bool(cells) and (is_location(row) or all(map(is_unit, cells)))


@dataclass(frozen=True)
class Heading:
    """A row read as headers, over the `first` row of values.

    It `fits` if each value has a header. `split` gives the cells of a line of aligned columns.
    """

    row: Row
    labels: list[Cell]
    delimiter: str | None
    first: Row | None = None
    fits: bool = False
    split: aligned.Split | None = None

    @property
    def is_firm(self) -> bool:
        """Unlike commas and spaces, these marks are not part of numbers, so they leave no doubt."""
        return self.fits and len(self.labels) > 1 and self.delimiter in ("\t", ";", "|")

    def first_cell(self, column: int) -> Cell:
        return self.cut(self.first).cell(column) if self.first else ""

    def cut(self, row: Row) -> Row:
        """A row below, with its cells as these headers need them."""
        if self.split is None or row.text is None:
            return row
        if self.split is aligned.words and len(row.cells) == len(self.labels):
            return row
        split = aligned.phrases if self.split is aligned.words else self.split
        return row._replace(cells=tidy(split(row.text)))


def heading(
    row: Row,
    below: Sequence[Row],
    delimiter: str | None,
    words: Collection[str] = (),
    *,
    strict: bool = False,
) -> Heading | None:
    """`row` as the headers of the rows `below`, or None if it is a title above better headers.

    A spreadsheet may have any text under its headers. Elsewhere, or if `strict`, only units.
    """
    start = next((i for i, other in enumerate(below) if holds_values(other, words)), len(below))
    values = [other for other in below[start : start + 6] if holds_values(other, words)]
    if values and delimiter == "," and _has_unit_commas(row, values[0]):
        return None
    found = _over(row, values, delimiter)
    strict = strict or is_comment(row)
    for other in below[:start] if values else ():
        if is_rule(other) or is_units(other) or other.cells == row.cells or _is_zone(other):
            continue
        if is_comment(other) and not is_comment(row) and not _terms(other) & _terms(row):
            continue
        if delimiter == " ":
            is_rival = len(other.cells) - (other.cells[0] in ("#", "%")) >= _least_width(values[0])
        else:
            is_rival = (strict or _filled(other) > _filled(row)) and _over(
                other, values, delimiter
            ).fits
        if is_rival:
            return None
    return found


def refuse_disagreement(
    path: Path, readings: Sequence[tuple[Heading, int]], fmt: TableFormat
) -> None:
    """Each reading has a column, and all whose first value is a number must give the same one."""
    numbers = {}
    for found, column in readings:
        if found.first and is_number(cell := found.first_cell(column)):
            # The digits count too: if 3,0 and 3 agree, it is by chance.
            key = parse_number(cell), re.sub(r"\D", "", label(cell))
            numbers[key] = f"{label(cell)} if the delimiter is {found.delimiter!r}"
            if len(numbers) > 1:
                either = ", and ".join(numbers.values())
                raise InputError(
                    f"{path}, row {found.first.number}: a value is {either}. "
                    f"Set {fmt.key('delimiter')}."
                )


def _over(row: Row, values: Sequence[Row], delimiter: str | None) -> Heading:
    if delimiter != " " or row.text is None:
        labels = [_unmarked(row.cells[0]), *row.cells[1:]]
        if not values:
            return Heading(row, labels, delimiter)
        cells = values[0].cells
        # A cell such as `5;2` shows that the delimiter is another.
        torn = any(_TWO_NUMBERS.fullmatch(label(c)) and not is_value(c) for c in cells)
        fits = not torn and not any(map(is_value, cells[len(labels) : len(labels) + 1]))
        return Heading(row, labels, delimiter, values[0], fits and {*cells[: len(labels)]} != {""})
    mark = _HEADER_MARK.match(row.text)
    header = " " * mark.end() + row.text[mark.end() :] if mark else row.text
    if values and header.strip():
        # A row of totals is often laid out otherwise, and would blur the columns' places.
        lines = [row.text or "" for row in values if row is values[0] or not is_summary(row)]
        splits = [aligned.words, aligned.unbracketed]
        if any(aligned.phrases(line) != aligned.words(line) for line in lines):
            splits.insert(0, aligned.phrases)
        for split in splits:
            if names := aligned.names_over(header, lines, split, was_marked=bool(mark)):
                return Heading(row, list(names), delimiter, values[0], True, split)
    return Heading(row, list(aligned.words(header)), delimiter, values[0] if values else None)


def _unmarked(cell: Cell) -> Cell:
    """The first header without the mark that NumPy, COMSOL, Dakota or Tecplot put before it."""
    if isinstance(cell, str) and (mark := _HEADER_MARK.match(cell)) and cell[mark.end() :]:
        return cell[mark.end() :].strip(' "')
    return cell


def _has_unit_commas(row: Row, first: Row) -> bool:
    """`x, mm  y, mm` over `1,5  2,5` is no CSV file, though it has as many commas in each row."""
    return any(
        is_unit(label(header).partition(" ")[0]) and re.match(r"\d[\d.eE+-]*\s+\S", label(cell))
        for header, cell in zip(row.cells[1:], first.cells[1:], strict=False)
        if f", {header}" in (row.text or "")
    )


def _is_zone(row: Row) -> bool:
    """Tecplot's line between the names and the values."""
    return label(row.cells[0]).upper().startswith("ZONE") and "=" in (row.text or "")


def _terms(row: Row) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", (row.text or "").casefold()))


def _least_width(row: Row) -> int:
    """How many headers a row of values needs, if the first of several may have none."""
    count = sum(map(is_value, row.cells))
    return count - (count > 2)


def _filled(row: Row) -> int:
    return len(row.cells) - row.cells.count("")
