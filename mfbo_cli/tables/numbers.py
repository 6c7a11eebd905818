"""Numbers as people, spreadsheets and Fortran programs spell them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from mfbo_cli.tables.workbook import Cell

_NO_VALUE = re.compile(
    r"[+-]?(?:nan(?:\(\w*\))?|inf|infinity|∞|1\.#(?:q?nan|in[df])\d*)"
    r"|n/?a|n\.a\.|<na>|null|none|failed|fail|error|crashed|\*+"
    r"|#(?:n/a|nv|div/0!|value!|num!|ref!|name\?|null!)",
    re.IGNORECASE,
)
_LONGEST = 1000
_BLANKS = frozenset(("", "-", "--", "–", "—"))
_TRUTH = {"true": 1.0, "false": 0.0}
_SIGNS = str.maketrans("−–’", "--'")
_PARTS = re.compile(r"[^\s,()\[\]]+")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
# Fortran writes D for E, and drops the letter before an exponent of three digits.
_EXPONENT = r"(?:(?:[eEdD]|(?<=\d{4})(?=[+-]\d{3}$))(?P<exponent>[+-]?\d+))?"
_SPELLINGS = {
    decimal: re.compile(
        rf"(?P<sign>[+-]?)(?=[{decimal}]?\d)"
        rf"(?P<whole>\d*|[1-9]\d{{0,2}}(?P<group>[{group} '])\d{{3}}(?:(?P=group)\d{{3}})*)"
        # No program sets off thousands before an exponent, so 1,234e5 has a decimal comma.
        rf"(?:[{decimal}](?P<fraction>\d*))?(?(group)|{_EXPONENT})"
    )
    for decimal, group in (".,", ",.")
}


def parse_number(cell: Cell, decimal: str | None = None) -> float | None:
    """The cell's value; NaN for a mark such as #N/A; None if it is not a number.

    Without `decimal`, either mark will do, and 1,234 counts as 1234: see `doubtful_mark`.
    """
    if not isinstance(cell, str):
        return cell
    # Most cells are plain. A comma is surely a decimal mark unless three digits follow it.
    mark = "," if "," in cell else "."
    is_plain = decimal == mark or (decimal is None and cell[-4:-3] != ",")
    if is_plain and "_" not in cell:
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            pass
    return _parse_spelling(cell, decimal) if len(cell) < _LONGEST else None


@lru_cache(maxsize=4096)
def _parse_spelling(cell: str, decimal: str | None) -> float | None:
    text = _plain(cell)
    for mark in decimal or ".,":
        if match := _SPELLINGS[mark].fullmatch(text):
            whole = match["whole"].replace(match["group"] or " ", "")
            return float(
                f"{match['sign']}{whole}.{match['fraction'] or 0}e{match['exponent'] or 0}"
            )
    return math.nan if _NO_VALUE.fullmatch(text) else _TRUTH.get(text.lower())


def is_number(cell: Cell) -> bool:
    value = parse_number(cell)
    return value is not None and math.isfinite(value)


def components(cell: Cell) -> list[float] | None:
    """The numbers of a vector such as (1 2 3) or ((1 2) (3 4)), or of SPICE's complex `1, 2`."""
    if not isinstance(cell, str) or not (cell.startswith(("(", "[")) or ",\t" in cell):
        return None
    parts = [parse_number(part, ".") for part in _PARTS.findall(cell)]
    numbers = [part for part in parts if part is not None]
    return numbers if 1 < len(numbers) == len(parts) else None


@lru_cache(maxsize=4096)
def is_value(cell: Cell) -> bool:
    """A number, a vector, or a mark such as NaN that stands for one. `Error` may be a header."""
    if parse_number(cell) is None:
        return components(cell) is not None
    return not isinstance(cell, str) or not cell.isalpha() or cell.lower() in ("nan", "inf")


def is_blank(cell: Cell) -> bool:
    return cell in _BLANKS


def doubtful_mark(cell: Cell) -> str | None:
    """The mark in a cell such as 1,234, which may be a decimal mark or set off thousands."""
    if not isinstance(cell, str) or not 5 <= len(cell) <= 8:
        return None
    match = _EITHER_WAY.fullmatch(_plain(cell))
    return match[1] if match else None


@dataclass(frozen=True)
class Habits:
    """The marks that some cells use beyond doubt: for decimals, and for thousands."""

    decimals: frozenset[str]
    groups: frozenset[str]

    @classmethod
    def of(cls, cells: Iterable[Cell]) -> "Habits":
        decimals, groups = set(), set()
        for cell in cells:
            if isinstance(cell, str) and ("." in cell or "," in cell) and not doubtful_mark(cell):
                for mark, spelling in _SPELLINGS.items():
                    if match := spelling.fullmatch(_plain(cell)):
                        decimals.add(mark)
                        groups.add(match["group"] or "")
        return cls(frozenset(decimals), frozenset(groups))

    def decimal_for(self, mark: str) -> str | None:
        """The decimal mark by which to read a cell with the doubtful `mark`, if that is settled."""
        if len(self.decimals) == 1 and (mark in self.decimals or mark in self.groups):
            return next(iter(self.decimals))
        return None


def _plain(text: str) -> str:
    if text.isascii():
        return text
    # Only digits and spaces are folded: in full, NFKC would turn 10² into 102.
    folded = (
        c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text
    )
    return "".join(folded).translate(_SIGNS)
