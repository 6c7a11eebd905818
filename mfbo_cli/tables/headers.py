"""Matching the names of a study to the headers that people give their columns."""

import ast
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

from mfbo_cli.tables.workbook import Cell

_UNIT = re.compile(r"\s*(?:\([^()]*\)|\[[^\[\]]*\])$|\s+/\s*\S+$|\s+in\s+\S+$|,\s*[^\s,]+$")
_BYTES_LITERAL = re.compile(r"b'(?:[ -&(-\[\]-~]|\\x[0-9a-f]{2})*'")
_GREEK = re.compile(r"GREEK SMALL LETTER (\w+)$")


def label(cell: Cell) -> str:
    """A cell as a name. Python programs sometimes save the repr of bytes, b'name'."""
    if not isinstance(cell, str):
        return f"{cell:.15g}"
    if cell.startswith("b'") and _BYTES_LITERAL.fullmatch(cell):
        return str(ast.literal_eval(cell).decode(errors="replace"))
    return cell


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """What is left of a name without case, spaces and punctuation: Theta_1 and θ₁ are theta1."""
    letters = []
    for character in unicodedata.normalize("NFKC", name).casefold():
        if not character.isalnum():
            continue
        greek = None if character.isascii() else _GREEK.match(unicodedata.name(character, ""))
        letters.append(greek[1].lower().replace("lamda", "lambda") if greek else character)
    return "".join(letters)


class Headers:
    """A row of headers. One that is exactly one of the `names` answers to no other name."""

    def __init__(self, cells: Sequence[Cell], names: Iterable[str] = ()) -> None:
        self.labels = [label(cell) for cell in cells]
        self._exact: dict[str, list[int]] = {}
        self._folded: dict[str, list[int]] = {}
        self._unitless: dict[str, list[int]] = {}
        taken = set(names)
        for column, text in enumerate(self.labels):
            self._exact.setdefault(text, []).append(column)
            if text not in taken and len(text) < 200:
                self._folded.setdefault(fold(text), []).append(column)
                self._unitless.setdefault(fold(_UNIT.sub("", text)), []).append(column)

    def matching(self, name: str) -> list[int]:
        """The columns that match `name` best: exactly, loosely, or without a unit such as (mm)."""
        if name in self._exact or not fold(name):
            return self._exact.get(name, [])
        return self._folded.get(fold(name)) or self._unitless.get(fold(name), [])
