"""Columns that are set apart by spaces, where a space may also be part of a name or a vector."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

from mfbo_cli.tables.numbers import is_value

Split = Callable[[str], list[str]]
Span = tuple[int, int]

_MARK_WIDTH = 2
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
    """The words of a padded line, with text such as `mild steel` or `DP 0` as one cell."""
    chunks = _WIDE_GAP.split(line.strip())
    if len(chunks) == 1:
        return words(line)
    found: list[str] = []
    for chunk in chunks:
        follows_text = False
        for word in words(chunk):
            if follows_text and (word.isdigit() or not is_value(word)):
                found[-1] += f" {word}"
                follows_text = not word.isdigit()
            else:
                found.append(word)
                follows_text = not is_value(word)
    return found


def unbracketed(line: str) -> list[str]:
    """The line's words, with a cell for each component of a vector such as (1 2 3)."""
    return [
        part
        for word in words(line)
        for part in (words(re.sub(r"[()]", " ", word)) if word.startswith("(") else [word])
    ]


def names_over(
    header: str, lines: Sequence[str], split: Split, *, was_marked: bool
) -> list[str] | None:
    """A name for each column that `split` finds in `lines`, if all ways to cut `header` agree.

    If it `was_marked` as a comment, the mark may have pushed its names to the right.
    """
    width, spaced = len(split(lines[0])), _WIDE_GAP.split(header.strip())
    columns = _extents(header, lines, split)
    if len(spaced) == width and '"' not in header:
        return spaced
    # A mark can push the first name off its column, which then only looks unnamed.
    may_be_unnamed = len(spaced) + 1 == len(columns) and (not was_marked or _may_count_rows(lines))
    if may_be_unnamed and _leaves_first_unnamed(header, spaced, columns):
        return ["", *spaced]
    flush = _flush_names(header, columns)
    # Over a row counter without a name, a stranded unit would make up the missing header.
    may_be_counted = _may_count_rows(lines) and not re.search(r"[(\[]", lines[0])
    opens_brackets = not may_be_counted or header.lstrip().startswith("(")
    splits = [words(header), *[unbracketed(header)] * opens_brackets]
    splits += [_AFTER_UNIT.split(header.strip()), _with_units(splits[0]), _with_units(spaced)]
    fitting = [names for names in splits if len(names) == width and not _is_prose(names)]
    if _has_index(header, lines, columns, _MARK_WIDTH * was_marked):
        fitting = []
    if columns and len(spaced) > 1 and _may_have_spare_column(header, lines, columns, split):
        fitting = [names for names in fitting if _stand_over(header, names, columns)]
    if '"' in header:
        fitting, flush = fitting[:1], []
    # Of the splits that differ, one that strands a unit gives way.
    whole = [names for names in fitting + flush if names == _with_units(names)]
    fitting = whole if whole or may_be_counted else fitting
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


def _spans(line: str, cells: Sequence[str]) -> Iterator[Span]:
    end = 0
    for cell in cells:
        start = max(line.find(cell, end), end)
        end = start + len(cell)
        yield start, end


def _extents(header: str, lines: Sequence[str], split: Split) -> list[Span]:
    """Where each column starts and ends, if the lines are padded so that they have such places."""
    if "\t" in header + lines[0] or not any("  " in line for line in (header.strip(), *lines)):
        return []
    rows = [list(_spans(line, split(line))) for line in lines]
    columns = zip(*(row for row in rows if len(row) == len(rows[0])), strict=True)
    return [(min(s for s, _ in column), max(e for _, e in column)) for column in columns]


def _has_index(header: str, lines: Sequence[str], columns: list[Span], pushed: int) -> bool:
    """Whether the header starts only after a first column of whole numbers, and over the next."""
    indent = len(header) - len(header.lstrip())
    if len(columns) < 2 or not max(pushed, columns[0][1]) < indent < columns[1][1] + _MARK_WIDTH:
        return False
    return _may_count_rows(lines)


def _may_count_rows(lines: Sequence[str]) -> bool:
    """Whether the first column holds whole numbers, but for a word such as Total further down."""
    first, *rest = (line.split()[0] for line in lines)
    return first.isdigit() and all(cell.isdigit() or not is_value(cell) for cell in rest)


def _may_have_spare_column(
    header: str, lines: Sequence[str], columns: list[Span], split: Split
) -> bool:
    """Whether a name cut at its space could find a column: a row counter, or half of `DP 0`."""
    is_torn = len(split(lines[0])) > len(phrases(lines[0]))
    return is_torn or (_may_count_rows(lines) and not header[: columns[0][1]].strip())


def _leaves_first_unnamed(header: str, names: list[str], columns: list[Span]) -> bool:
    """pandas gives its index no name."""
    return _stand_over(header, names, columns[1:]) and not header[: columns[0][1]].strip()


def _stand_over(header: str, names: list[str], columns: list[Span]) -> bool:
    """Whether each name is above its column. A comment mark may have pushed them a little."""
    places = zip(_spans(header, names), columns, strict=True)
    return all(a - _MARK_WIDTH < end and start < b for (a, b), (start, end) in places)


def _flush_names(header: str, columns: list[Span]) -> list[list[str]]:
    """The header cut where the columns start, or end, if a name starts or ends at each cut."""
    if not columns:
        return []
    starts, ends = zip(*columns, strict=True)
    word_starts, word_ends = ({w.span()[i] for w in _WORD.finditer(header)} for i in (0, 1))
    cuts = []
    if word_starts.issuperset(starts[1:]):
        cuts.append([0, *starts[1:], len(header)])
    if word_ends.issuperset(ends[1:]) and (ends[0] in word_ends or not header[: ends[0]].strip()):
        cuts.append([0, *ends[:-1], len(header)])
    found = [[header[start:end].strip() for start, end in pairwise(cut)] for cut in cuts]
    return [names for names in found if not _is_prose(names)]
