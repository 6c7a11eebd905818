"""What a line shows by itself: that it is a comment, a rule, units, a summary or a message."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise

from mfbo_cli.tables.grid import Row
from mfbo_cli.tables.headers import is_unit, label
from mfbo_cli.tables.numbers import is_value, parse_number
from mfbo_cli.tables.workbook import Cell

COUNT = re.compile(r'[\s"]*\d+ [^\W\d]{2,}s\b\D*$')
"""The start of a note such as `14 rows written`."""
DAMAGE = re.compile(r"\*{3}|[^\s*]\*\*(?!\S)|\d\.\d+(?:[eE][-+]\d\d)?\d*\.\d")
"""Overflow stars, or two numbers with no space between them."""

_SENTENCE = re.compile(r"\w{2}(?:[^\We]ed|ing)\b|[=:] *[-+]?\.?\d|^\[\w+\] \w|[a-z]{2}[.!]$")
_COMMENT = re.compile(r"#|%|//|```|!(?=.)|[@$](?![\w.])")
_RULE = re.compile(r"(?=.*[-=_*~]{3})[-=_*~+|:#%\s]*")
_SUMMARY = re.compile(
    r"(?:(?:grand |sub)?totals?|sum|summe|mean|average|avg|median|std?\.? ?dev\.?|std"
    r"|standard deviation|(?:min|max)(?:imum)?|at (?:node|element)|(?-i:Net)):?",
    re.IGNORECASE,
)
_SEVERITY = re.compile(
    r"\W*(?:warning\b(?![,;|\t])|(?:warn|error|note|notice|info|debug) ?[:\]*])", re.IGNORECASE
)
# None of these is a likely header, as `elapsed` and `converged` are.
_EVENT = re.compile(
    r"\b(?:writing|written|wrote|sav(?:ed|ing)|(?:re)?start(?:ed|ing)|reduc(?:ed|ing)|exceeded"
    r"|updat(?:ed|ing)|reached)\b",
    re.IGNORECASE,
)


def text_of(row: Row) -> str:
    return row.text or " ".join(map(label, row.cells))


def filled(row: Row) -> list[Cell]:
    return [cell for cell in row.cells if cell != ""]


def terms(row: Row) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", text_of(row).casefold()))


def is_comment(row: Row, words: Collection[str] = ()) -> bool:
    """`words` are known values, such as a choice that is named #2."""
    first = row.cells[0]
    if first in ("!", "@", "$"):  # Before a delimiter, it is a cell that flags its row.
        return text_of(row).lstrip()[1:2] in ("", " ")
    if not isinstance(first, str) or not _COMMENT.match(first):
        return False
    is_label = first[1:].isdigit() and any(map(is_value, row.cells))
    return parse_number(first) is None and not is_label and first not in words


def is_rule(row: Row) -> bool:
    # Fortran prints stars for a number that is too wide, so only an unbroken line of them counts.
    text = " ".join(map(label, row.cells)) if isinstance(row.cells[0], str) else "0"
    return len(text) < 1000 and bool(_RULE.fullmatch(text)) and "* *" not in text


def is_overflow(row: Row) -> bool:
    """Whether it is stars alone, and few enough to stand for one number."""
    return bool(re.fullmatch(r"\*{3,29}", text_of(row).strip()))


def is_summary(row: Row, words: Collection[str] = ()) -> bool:
    start = [label(cell) for cell in row.cells[:50] if cell != ""][:2] or [""]
    return start[0] not in words and any(map(_SUMMARY.fullmatch, (start[0], " ".join(start))))


def is_message(row: Row) -> bool:
    """Whether it says in so many words that something happened, as no title or header does."""
    text = text_of(row).strip()[:1000]
    return bool(
        _SEVERITY.match(text) or (_EVENT.search(text) and _is_running(text) and " " in text)
    )


def is_sentence(row: Row) -> bool:
    """Whether it reads more like a message than a title, by a verb or by a value that it states."""
    text = text_of(row).strip()[:1000]
    return _is_running(text) and bool(_SENTENCE.search(text)) and not text.endswith(":")


def is_title(row: Row) -> bool:
    """Whether it is worded as titles are: with a capital, and with no verb and no value."""
    text = text_of(row)[:1000]
    return not (
        text.islower() or is_sentence(row) or any(map(is_value, (*row.cells, *text.split())))
    )


def is_padded(row: Row) -> bool:
    return "  " in text_of(row).strip(" #%!")


def is_like(title: Row, line: Row) -> bool:
    ours, theirs = terms(title), terms(line)
    if is_sentence(line) and not is_sentence(title):
        return ours == theirs
    if len(ours) == len(theirs) == 1 and not is_sentence(line):  # As `Stresses` and `Strains`.
        return ours == theirs or not (text_of(title).islower() or text_of(line).islower())
    return 2 * len(ours & theirs) >= max(len(ours), len(theirs), 1)


def is_sorted(lines: Sequence[Row], column: int) -> bool:
    """Whether the numbers in a column rise or, if there are three or more, fall."""
    values = [parse_number(line.cell(column)) for line in lines]
    steps = [(b or 0) - (a or 0) for a, b in pairwise(values)]
    if None in values or not steps:
        return False
    return min(steps) >= 0 < max(steps) or (len(steps) > 1 and max(steps) < 0)


def form(cell: Cell) -> str:
    """How a number is written, whatever its value."""
    return re.sub(r"[-+\d]", "", label(cell)).lower()


def is_units(row: Row) -> bool:
    """Or what Abaqus and Tecplot put in that place, between the headers and the values."""
    cells = [label(cell) for cell in filled(row) if cell not in ("#", "%")]
    is_place = re.search(r"@Loc|^\s*(?i:zone)\b.*=", row.text or "")
    return bool(is_place) or (bool(cells) and all(is_unit(cell) for cell in cells))


def holds_values(row: Row, words: Collection[str] = ()) -> bool:
    """Whether the row could be one of a table's own."""
    if is_comment(row, words) or is_rule(row) or "@Loc" in (row.text or ""):
        return False
    return any(is_value(cell) or cell in words for cell in row.cells)


def is_mostly_values(row: Row, words: Collection[str] = ()) -> bool:
    cells = filled(row)
    values = [cell for cell in cells if is_value(cell) or cell in words]
    is_banner = len(values) < len(cells) and not any(label(v).strip("*") for v in values)
    return 2 * len(values) > len(cells) and not is_banner and holds_values(row, words)


def _is_running(text: str) -> bool:
    return not re.search(r"  |[\t;|]|,\S", text)
