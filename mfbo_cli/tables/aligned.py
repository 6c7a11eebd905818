"""Columns that are set apart by spaces, where a space may also be part of a name or a vector."""

import re
from collections.abc import Sequence
from itertools import pairwise

from mfbo_cli.tables.numbers import is_value

_FLAT = r"\([^()]*\)"
_BRACKETS = rf"\((?:[^()]|\((?:[^()]|{_FLAT})*+\))*+\)|\[[^\[\]]*\]"
# SPICE prints a complex number as its two parts, with a comma and a tab between them.
_WORD = re.compile(rf'"[^"]*",?|(?:{_BRACKETS}|(?<=\d),\t|\S)+')
_HAS_GROUPS = re.compile(r'["(\[]|,\t|[\d.]-\d*\.\d')
_WIDE_GAP = re.compile(r"\s{2,}|\t")
_AFTER_UNIT = re.compile(r"\s{2,}|\t|(?<=[)\]]) (?=\w)")
_NUMBERS = re.compile(r"[\d.eEdD+-]+")
# A fixed-width field leaves no space before a minus sign.
_BEFORE_MINUS = re.compile(r"(?<=[\d.])(?=-\d*\.\d)")
_LINKING_WORDS = {"and", "at", "by", "for", "from", "is", "of", "on", "the", "vs", "versus", "with"}


def words(line: str) -> list[str]:
    """The line split at every space that is outside brackets and quotation marks."""
    if not _HAS_GROUPS.search(line):
        return line.split()
    found = []
    for word in _WORD.findall(line):
        if word.startswith('"'):
            found.append(word.rstrip(",").strip('"'))
        else:
            found += _BEFORE_MINUS.split(word) if _NUMBERS.fullmatch(word) else [word]
    return found


def phrases(line: str) -> list[str]:
    """The line split at tabs and runs of spaces, and between any two numbers."""
    found = []
    for phrase in _WIDE_GAP.split(line.strip()):
        parts = words(phrase)
        found += parts if len(parts) == 1 or all(map(is_value, parts)) else [phrase]
    return found


def unbracketed(line: str) -> list[str]:
    """The line's words, with a cell for each component of a vector such as (1 2 3)."""
    return [
        part
        for word in words(line)
        for part in (words(re.sub(r"[()]", " ", word)) if word.startswith("(") else [word])
    ]


def names_over(header: str, lines: Sequence[str], width: int) -> list[str] | None:
    """A name for each of the `width` columns of `lines`, if all ways to split `header` agree."""
    spaced = _WIDE_GAP.split(header.strip())
    flush = [names for names in _flush_names(header, lines) if len(names) == width]
    # pandas gives its index no name.
    if len(spaced) > 1 and ["", *spaced] in flush:
        return ["", *spaced]
    if len(spaced) == width and '"' not in header:
        return spaced
    splits = [words(header), unbracketed(header), _AFTER_UNIT.split(header.strip())]
    splits += [_with_units(splits[0]), _with_units(spaced)]
    fitting = [names for names in splits if len(names) == width and not _is_prose(names)]
    if '"' in header:
        fitting, flush = fitting[:1], []
    # Of the splits that differ, one that strands a unit gives way.
    fitting = [n for n in fitting + flush if n == _with_units(n)] or fitting
    return fitting[0] if fitting and all(names == fitting[0] for names in fitting) else None


def _with_units(names: list[str]) -> list[str]:
    joined: list[str] = []
    for name in names:
        if joined and name.startswith(("(", "[")):
            joined[-1] += f" {name}"
        else:
            joined.append(name)
    return joined


def _is_prose(names: list[str]) -> bool:
    return any(name in _LINKING_WORDS or name.endswith((":", "=")) for name in names)


def _flush_names(header: str, lines: Sequence[str]) -> list[list[str]]:
    """The header cut where the columns start, or end, if a name starts or ends at each cut."""
    spans = [[word.span() for word in _WORD.finditer(line)] for line in lines]
    spans = [row for row in spans if len(row) == len(spans[0])]
    if "\t" in header + lines[0] or "  " not in lines[0].strip():
        return []
    starts = [min(start for start, _ in column) for column in zip(*spans, strict=True)]
    ends = [max(end for _, end in column) for column in zip(*spans, strict=True)]
    word_starts, word_ends = ({w.span()[i] for w in _WORD.finditer(header)} for i in (0, 1))
    cuts = []
    if word_starts.issuperset(starts[1:]):
        cuts.append([0, *starts[1:], len(header)])
    if word_ends.issuperset(ends[1:]) and (ends[0] in word_ends or not header[: ends[0]].strip()):
        cuts.append([0, *ends[:-1], len(header)])
    found = [[header[start:end].strip() for start, end in pairwise(cut)] for cut in cuts]
    return [names for names in found if not _is_prose(names)]
