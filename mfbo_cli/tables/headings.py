"""Whether a line gives the headers of the values below it, and which value is whose."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, takewhile

from mfbo_cli.tables import aligned, rows
from mfbo_cli.tables.grid import Row, tidy
from mfbo_cli.tables.headers import label
from mfbo_cli.tables.numbers import is_value
from mfbo_cli.tables.workbook import Cell

ROWS_BELOW = 30
"""How far below its headers a table's values may start."""

_SAMPLE = 6
_HEADER_MARK = re.compile(r"\s*(?:[#%!$]+|//|variables\s*=)", re.IGNORECASE)
_NUMBER = r"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
SEVERAL_NUMBERS = re.compile(rf"{_NUMBER}(?:[;|\s]+{_NUMBER})+")
# One comment for each column, as in `# Column 2: mass`, or for each series of a Grace plot.
LEGEND = re.compile(
    r'\s*(?:@\s*(?:xaxis +label|s\d+ +legend|legend +string +\d+) +"(?P<series>.*)"'
    r"|[#%!]\s*(?i:col(?:umn)?\.? *)?(?P<number>\d{1,4})(?: *[:.)=-] *| +)(?P<name>[^\W\d].*))"
)


@dataclass(frozen=True)
class Heading:
    """A row read as headers, over a `sample` of the first rows of values.

    It `fits` if each value has a place under it. `split` gives the cells of an aligned line.
    """

    row: Row | None
    labels: list[str]
    delimiter: str | None
    sample: Sequence[Row] = ()
    fits: bool = False
    split: aligned.Split | None = None

    @property
    def is_firm(self) -> bool:
        """Unlike commas and spaces, these marks are not part of numbers, so they leave no doubt."""
        return self.fits and len(self.labels) > 1 and self.delimiter in ("\t", ";", "|")

    @property
    def is_laid_out(self) -> bool:
        """Whether delimiters or padding set its names apart, as they do in no title or message."""
        is_divided = self.row is not None and (self.delimiter != " " or rows.is_padded(self.row))
        return is_divided and len(self.labels) > 1

    def first_cell(self, column: int) -> Cell:
        return self.cut(self.sample[0]).cell(column) if self.sample else ""

    def cut(self, row: Row) -> Row:
        """A row below, with its cells as these headers need them."""
        is_cut = self.split is aligned.words and len(row.cells) == len(self.labels)
        if self.split is None or row.text is None or is_cut:
            return row
        split = aligned.phrases if self.split is aligned.words else self.split
        return row._replace(cells=tidy(split(row.text)) or row.cells)


def headings(
    row: Row, below: Iterable[Row], delimiter: str | None, words: Collection[str], *, strict: bool
) -> Iterator[Heading]:
    """The readings of `row` as headers. There are none if it is a title above better headers.

    A spreadsheet may have any text under its headers. Elsewhere, or if `strict`, only units.
    """
    if LEGEND.match(row.text or "") and (found := _legend([row, *below], delimiter)):
        yield found
    if rows.is_sentence(row) and any(map(is_value, row.cells)) and ":" not in rows.text_of(row):
        return
    between, values = _down_to_values(list(islice(below, ROWS_BELOW)), words)
    if delimiter == "," and any(_has_decimal_commas(row, other) for other in values):
        return
    strict = strict or rows.is_comment(row)
    for other in between if values else ():
        if rows.is_rule(other) or rows.is_units(other) or other.cells == row.cells:
            continue
        is_remark = rows.is_comment(other) and not rows.is_comment(row)
        is_related = bool(rows.terms(other) & rows.terms(row))
        is_aside = rows.is_message(other) or (rows.is_sentence(other) and rows.holds_values(other))
        if is_aside or (is_remark and not is_related):
            continue
        if delimiter == " ":
            count = sum(map(is_value, values[0].cells))  # The first of several may have no header.
            names = len(other.cells) - (other.cells[0] in ("#", "%"))
            if names >= count - (count > 2) or (is_related and not is_remark):
                return
        elif (strict or len(rows.filled(other)) > len(rows.filled(row))) and _delimited(
            other, values, delimiter
        ).fits:
            return
    if delimiter != " " or row.text is None:
        yield _delimited(row, values, delimiter)
        return
    under = next((line for line in between if rows.is_rule(line) or not rows.is_units(line)), row)
    yield (found := _spaced(row, values, rows.text_of(under) * rows.is_rule(under)))
    # OpenFOAM names the parts of a vector in a header such as (total_x total_y total_z).
    parts = aligned.unbracketed(" ".join(found.labels)) if found.fits else []
    if parts and len(found.labels) < len(parts) == len(aligned.unbracketed(values[0].text or "")):
        yield replace(found, labels=parts, split=aligned.unbracketed)


def headers_among(text: Sequence[Row], row: Row, delimiter: str | None) -> Heading | None:
    """The reading, if there is one, in which one of the last lines of `text` heads `row`."""
    for position in range(max(0, len(text) - 4), len(text)):
        line = text[position]
        if not (rows.holds_values(line) or rows.is_rule(line) or rows.is_message(line)):
            for found in headings(line, [*text[position + 1 :], row], delimiter, (), strict=True):
                is_whole = found.split or not any(map(is_value, row.cells[len(found.labels) :]))
                if found.fits and found.sample[0] is row and is_whole:
                    return found
    return None


def _down_to_values(below: list[Row], words: Collection[str]) -> tuple[list[Row], list[Row]]:
    """The text under a line, and then a sample of the rows of values, without messages."""
    holding = (row for row in below if rows.holds_values(row, words))
    values = list(islice(holding, _SAMPLE))
    if any(is_value(row.cells[0]) and rows.is_mostly_values(row) for row in values[:2]):
        values = [row for row in values if not _is_aside(row)]
    is_alone = not any(is_value(row.cells[0]) for row in values[1:])
    if not values or (is_alone and re.fullmatch(r"\d+ [a-z]{3,}[^s]s", rows.text_of(values[0]))):
        return below, []
    # A message or a row of totals is laid out otherwise, and would blur the columns' places.
    first = values[0]
    sample = [first] + [
        row
        for row in values[1:]
        if is_value(row.cells[0]) == is_value(first.cells[0])
        if not _is_aside(row) and "***" not in rows.text_of(row)
        if rows.is_mostly_values(row) >= rows.is_mostly_values(first)
    ]
    return below[: below.index(values[0])], sample


def _is_aside(row: Row) -> bool:
    if is_value(row.cells[0]):
        return bool(rows.COUNT.match(rows.text_of(row)))
    return rows.is_message(row) or rows.is_sentence(row) or rows.is_summary(row)


def _delimited(row: Row, values: Sequence[Row], delimiter: str | None) -> Heading:
    labels = list(map(label, row.cells))
    # NumPy, COMSOL, Dakota and Tecplot put a mark before the first header.
    if (mark := _HEADER_MARK.match(labels[0])) and labels[0][mark.end() :]:
        labels[0] = labels[0][mark.end() :].strip(' "')
    cells = values[0].cells if values else []
    # A cell such as `5;2` shows that the delimiter is another.
    torn = any(SEVERAL_NUMBERS.fullmatch(label(c)) and not is_value(c) for c in cells)
    fits = not torn and not any(map(is_value, cells[len(labels) : len(labels) + 1]))
    return Heading(row, labels, delimiter, values, fits and bool({*cells[: len(labels)]} - {""}))


def _spaced(row: Row, values: Sequence[Row], rule: str) -> Heading:
    header, push = row.text or "", 0
    if mark := _HEADER_MARK.match(header):
        header = " " * mark.end() + header[mark.end() :]
        push = min(2, len(header) - len(header.lstrip()))
    lines = [other.text or "" for other in values]
    splits = [aligned.words, aligned.unbracketed]
    if any(aligned.phrases(line) != aligned.words(line) for line in lines):
        splits.insert(0, aligned.phrases)
    # Where tabs set the headers apart, a space cannot make up for one that is missing.
    is_short = bool(lines) and 1 < header.strip().count("\t") < lines[0].strip().count("\t")
    for split in splits if values and header.strip() and not is_short else ():
        names = aligned.names_over(header, lines, split, push, rule)
        if names and not aligned.is_gainsaid(names, header, lines, split, push):
            return Heading(row, names, " ", values, True, split)
    return Heading(row, aligned.words(header), " ", values)


def _legend(lines: list[Row], delimiter: str | None) -> Heading | None:
    comments = list(takewhile(lambda row: not rows.holds_values(row), lines))
    entries = [match for row in comments if (match := LEGEND.match(row.text or ""))]
    values = _down_to_values(lines[len(comments) :], ())[1]
    numbers = [int(entry["number"]) for entry in entries if entry["number"]]
    if not values or numbers != list(range(1, len(numbers) + 1)):
        return None
    labels = [(entry["series"] or entry["name"] or "").split("  ")[0].strip() for entry in entries]
    if re.search(r"^@\s*(?:s|legend +string +)0\b", lines[0].text or ""):
        labels.insert(0, "")  # The series follow a first column, which here has no name.
    is_whole = len(labels) == len(values[0].cells) > 1
    return Heading(lines[0], labels, delimiter, values, True) if is_whole else None


def _has_decimal_commas(row: Row, first: Row) -> bool:
    """`x, mm  y, mm` over `1,5  2,5` is no CSV file, though it has as many commas in each row."""
    header, text = rows.text_of(row), re.sub(r'"[^"]*"|\d\d:\d\d', "", rows.text_of(first)).strip()
    if re.search(r",\S", header) or ", " in text or not re.search(r"\d,\d", text):
        return False
    return "," not in header or bool(re.search(r"\d\s+[^\s,]|\s\s", text))
