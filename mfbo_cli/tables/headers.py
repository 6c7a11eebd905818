"""Matching the names of a study to the headers that people give their columns."""

import ast
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from itertools import accumulate

from mfbo_cli.tables.workbook import Cell

_SYMBOL = (
    r"(?:[pnuµμmckMG]?(?:m|s|g|N|Pa|Hz|J|W|V|A|K|L|l|mol|bar|Ohm|ohm|Ω|eV|Nm|Nmm|Wh)|[pnuµμm][FHM]"
    r"|°[CF]?|deg[CF]?|degrees?|rad|%|[wav]\w{1,2}%|rpm|dB|ppm|psi|ksi|lbf?|in|ft|sec|min|hr?|USD"
    r"|EUR|tonne|1)"
)
_POWER = r"(?:\^?-?\d|[²³])?"
_UNIT = re.compile(rf"-+|\(.*\)|\[.*\]|{_SYMBOL}{_POWER}(?:[/*·. ]{_SYMBOL}{_POWER})*")
_SUFFIX = re.compile(r"(?:\([^()]*\)|\[[^\[\]]*\])$|(?:\s/|\sin\s|,)\s*([^\s,]+(?: \w{1,3})?)$")
_SPREAD = re.compile(r"\W(?:std?|sd|stde?v|sem|var|err|error|ci|predicted)\W", re.IGNORECASE)
# Optuna, MLflow, Ray Tune, ANSYS Workbench and Design-Expert put these before the user's names.
_PREFIX = re.compile(r"(?:params?|config|metrics?|values|user_attrs)[_./]|P\d+ - |[A-Z]: ?(?=\w)")
_SIGNS = re.compile(r"^-|[+'′|]")
_BYTES_LITERAL = re.compile(r"b'(?:[ -&(-\[\]-~]|\\x[0-9a-f]{2})*'")
_NOT_ALPHANUMERIC = re.compile(r"[^a-z0-9]+")
_GREEK = re.compile(r"GREEK SMALL LETTER (\w+)$")


def label(cell: Cell) -> str:
    """A cell as a name. Python programs sometimes save the repr of bytes, b'name'."""
    if not isinstance(cell, str):
        return f"{cell:.15g}"
    if cell.startswith("b'") and _BYTES_LITERAL.fullmatch(cell):
        return str(ast.literal_eval(cell).decode(errors="replace"))
    return cell


def fold(name: str) -> str:
    """What is left of a name without case, spaces and punctuation: Theta_1 and θ₁ are theta1."""
    if name.isascii():
        return _NOT_ALPHANUMERIC.sub("", name.lower())
    return "".join(map(_letter, unicodedata.normalize("NFKC", name).casefold()))


def mentioned(names: Iterable[str], text: str) -> list[str]:
    """The names that whole words of `text` spell. It is much quicker than finding their columns."""
    folded = fold(text)
    if not (names := [name for name in names if fold(name) in folded]):
        return []
    words = list(map(fold, re.split(r"[\W_]+", unicodedata.normalize("NFKC", text))))
    joined, edges = "".join(words), {0, *accumulate(map(len, words))}
    return [
        name
        for name, own in zip(names, map(fold, names), strict=True)
        if any(joined.startswith(own, edge) and edge + len(own) in edges for edge in edges)
    ]


@cache
def _letter(character: str) -> str:
    if not character.isalnum():
        return ""
    greek = _GREEK.match(unicodedata.name(character, ""))
    return greek[1].lower().replace("lamda", "lambda") if greek else character


def spelling(text: str) -> str:
    """What stays the same when a word is typed in another case, or saved by another system."""
    return unicodedata.normalize("NFKC", text).casefold().strip()


def is_unit(text: str) -> bool:
    return len(text) < 40 and bool(_UNIT.fullmatch(text))


def plain_name(header: str) -> str:
    """A header without the prefix that another tool gave it."""
    prefix = _PREFIX.match(header)
    return header[prefix.end() :] if prefix else header


def stated_unit(header: str) -> str:
    return header[len(_unitless(header)) :].strip(" ,/()[]").removeprefix("in ")


def _unitless(text: str) -> str:
    """`mass / kg` and `mass (kg)` are a mass. `mass / volume` and `mass (std)` are not."""
    suffix = _SUFFIX.search(text)
    if not suffix or _SPREAD.search(suffix[0]):
        return text
    if suffix[1] and not is_unit(suffix[1]) and suffix[1] not in ("t", "d", "C", "F", "T"):
        return text
    return text[: suffix.start()].rstrip()


def _caseless(text: str) -> str:
    return text.casefold().replace(" ", "").replace("_", "")


@lru_cache(maxsize=4096)
def _loose(text: str) -> str:
    """The folded name, with the signs that make y+ and |y| other quantities than y."""
    return fold(text) + "".join(_SIGNS.findall(text))


class Headers:
    """A row of headers. One that is exactly one of the `names` answers to no other name."""

    def __init__(self, cells: Sequence[Cell], names: Iterable[str] = ()) -> None:
        self.labels = [label(cell) for cell in cells]
        self._columns: dict[tuple[str, str], list[int]] = {}
        taken = set(names)
        for column, text in enumerate(self.labels):
            keys = {("exact", text)}
            if text not in taken and 0 < len(text) < 200:
                bare = _unitless(text)
                keys |= {("bare", bare), ("case", _caseless(text))}
                keys |= {("loose", _loose(text)), ("loose", _loose(bare))}
                keys |= {("prefixed", _loose(plain_name(form))) for form in (text, bare)}
            for key in keys:
                self._columns.setdefault(key, []).append(column)

    def matching(self, name: str) -> list[int]:
        """The columns that match `name` best.

        That is exactly; or but for its case or a unit such as (mm); or but for both and for
        punctuation; or behind a prefix.
        """
        ranks = [[("exact", name)]]
        if _loose(name).strip("-+'′|"):
            ranks += [[("bare", name), ("case", _caseless(name))]]
            ranks += [[("loose", _loose(name))], [("prefixed", _loose(name))]]
        for keys in ranks:
            if columns := {column for key in keys for column in self._columns.get(key, ())}:
                return sorted(columns)
        return []
