"""Columns that are set apart by spaces, where a space may also be part of a name or a vector."""

import re
import sys
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, product

from mfbo_cli.tables.headers import fold, is_unit
from mfbo_cli.tables.numbers import is_value

Split = Callable[[str], list[str]]
Span = tuple[int, int]

_FLAT = r"\([^()]*\)"
_BRACKETS = rf"\((?:[^()]|\((?:[^()]|{_FLAT})*+\))*+\)|\[[^\[\]]*\]"
# SPICE prints a complex number as its two parts, with a comma and a tab between them.
_WORD = re.compile(rf'"[^"]*",?|(?:{_BRACKETS}|(?<=\d),\t|\S)+')
_HAS_GROUPS = re.compile(r'["(\[]|,\t|[\d.]-\d*\.\d|\*\*| [!#] ')
_REMARK = re.compile(r"^(\s*[-+.\d]+\s[^!#]*)(?<=\s)[!#] +\S.*")
_WIDE_GAP = re.compile(r"\s{2,}|\t")
_AFTER_UNIT = re.compile(r"\s{2,}|\t|(?<=[)\]]) (?=\w)")
_PHRASE = re.compile(r"\S+(?: \S+)*")
_NUMBERS = re.compile(r"[\d.eEdD+-]+")
# A fixed-width field leaves no space before a minus sign, or around the stars of an overflow.
_FIELD_EDGE = re.compile(r"(?<=[\d.])(?=-\d*\.\d)|(?<=[^*])(?=\*{3})|(?<=\*{3})(?=[-\d.])")
_MOST_WORDS = 10
_LINKING_WORDS = {"and", "at", "by", "for", "from", "is", "of", "on", "the", "vs", "versus", "with"}


def words(line: str) -> list[str]:
    """The line split at every space that is outside brackets and quotes, up to a comment."""
    if not _HAS_GROUPS.search(line):
        return line.split()
    found = []
    for word in _WORD.findall(_REMARK.sub(r"\1", line)):
        if word.startswith('"'):
            found.append(word.rstrip(",").strip('"'))
        else:
            found += (
                _FIELD_EDGE.split(word) if _NUMBERS.fullmatch(word) or "***" in word else [word]
            )
    return found


def phrases(line: str) -> list[str]:
    """The words of a padded line, with text such as `mild steel` or `DP 0` as one cell."""
    chunks = _WIDE_GAP.split(_REMARK.sub(r"\1", line).strip())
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


def names_over(header: str, lines: Sequence[str], split: Split, push: int, rule: str) -> list[str]:
    """A name for each column that `split` finds in `lines`, or none if that is open to doubt.

    Names are counted off and, where the lines are padded, also placed over their columns. A comment
    mark may have moved them by `push`. The dashes of a `rule` show how far the columns reach.
    """
    width, spaced = len(split(lines[0])), _WIDE_GAP.split(header.strip())
    columns = _extents(header, lines, split)
    dashes = [match.span() for match in re.finditer(r"[-=]+", rule)]
    is_ruled = len(dashes) > 1 and [[*_under(d, columns)] for d in dashes] == [
        [column] for column in range(len(dashes))
    ]
    if is_ruled:
        columns[: len(dashes)] = dashes
    has_counter = _may_count_rows(lines)
    if len(spaced) == width and '"' not in header:
        return spaced
    # A mark, too, can push the first name off its column.
    counted = _cut(
        header,
        width,
        [(header.find(spaced[0]), end) for _, end in columns[:1]] + columns[1:],
        has_counter,
    )
    for side in (0, 1):  # Names that are flush with their columns were not moved.
        edges = [phrase.span()[side] for phrase in _PHRASE.finditer(header)][1 - side :]
        push *= not (edges and {*edges} <= {column[side] for column in columns})
    views = [_placed(header[shift:], columns) for shift in {0, push} if columns]
    placings = [names for names in views if names is not None]
    if len(spaced) == 1 and not is_ruled:  # Only an indent or flush names show it to be laid out.
        is_left = bool(columns) and header.find(spaced[0]) - columns[0][0] in (0, push)
        flush = [
            n
            for n in placings
            if " " in "".join(n) and all(n[:2]) and n[1:] and (is_left or any(n[2:3]))
        ]
        indented = [names for names in placings if has_counter and names[:1] == [""]]
        placings = flush + (indented if len(indented) == len(views) or not counted else [])
    if counted in placings:
        return counted
    if not placings:
        # A name that is cut at its space could find a spare column: a counter, or half of `DP 0`.
        indent = len(header) - len(header.lstrip()) - push
        is_indented = has_counter and len(columns) > 1 and indent >= columns[0][1]
        is_torn = bool(columns) and width > len(phrases(lines[0]))
        if len(spaced) == 1:
            return [] if is_indented and (is_torn or indent < columns[1][1]) else counted
        return [] if is_indented or is_torn else counted
    placed = max(placings, key=lambda names: sum(map(bool, names)))
    if not placed or any(names not in ([], placed) for names in placings):
        return []
    last = max(column for column, name in enumerate(placed) if name)
    if counted and len(spaced) > 1 and last < width - 1 and counted[:last] == placed[:last]:
        return placed
    # Names over all columns but an index are usual. Other gaps take more than chance to believe.
    is_sure = all(placed[1:]) or len(spaced) > (3 if counted or has_counter else 2)
    return placed if is_ruled or is_sure else []


def is_gainsaid(
    names: list[str], header: str, lines: Sequence[str], split: Split, push: int
) -> bool:
    """Whether the header's words line up exactly with the columns, but not as these `names`.

    A program sets all its names to the left, to the right or in the middle of their columns.
    """
    if "***" in lines[0]:  # Stars fill their field, and hide where its column is.
        if lines[1:]:
            return is_gainsaid(names, header, lines[1:], split, push)
        if [name for name in names if name] not in (words(header), _WIDE_GAP.split(header.strip())):
            return True
    own = _extents(header, lines, split)
    own = own if len(own) == len(names) else [(0, sys.maxsize)] * len(names)
    for columns in filter(None, (_extents(header, lines, way) for way in {split, phrases, words})):
        for shift, side in product(range(push + 1), ((2, 0), (0, 2), (1, 1))):
            places: dict[str, list[Span]] = {}
            for name, column in _lined_up(header[shift:], columns, side):
                places.setdefault(fold(name), []).append(column)
            pairs = zip(map(fold, names), own, strict=True)
            if places and any(n and not _under(span, places.get(n, [])) for n, span in pairs):
                return True
    return False


def _lined_up(header: str, columns: list[Span], side: Span) -> list[tuple[str, Span]]:
    """All words as two or more names, each with a column. `side` weighs their starts and ends."""
    names: dict[int, str] = {}
    for phrase in _PHRASE.finditer(header):
        spans = [word.span() for word in _WORD.finditer(header, *phrase.span())]
        while spans:
            for count in range(min(len(spans), _MOST_WORDS), 0, -1):
                start, end = spans[0][0], spans[count - 1][1]
                if len(under := _under((start, end), columns)) == 1 and under[0] not in names:
                    left, right = columns[under[0]]
                    if abs(side[0] * (start - left) + side[1] * (end - right)) <= 1:
                        break
            else:
                return []
            names[under[0]] = header[start:end]
            del spans[:count]
    return [(name, columns[column]) for column, name in names.items() if len(names) > 1]


def _spans(line: str, cells: Sequence[str]) -> Iterator[Span]:
    end = 0
    for cell in cells:
        start = max(line.find(cell, end), end)
        end = start + len(cell)
        yield start, end


def _cut(text: str, count: int, columns: list[Span], has_counter: bool) -> list[str]:
    """`text` as `count` names, if all ways to get so many agree."""
    plain, spaced = words(text), _WIDE_GAP.split(text.strip())
    cuts = [plain, *[unbracketed(text)] * (not has_counter or text.lstrip().startswith("("))]
    cuts += [_AFTER_UNIT.split(text.strip()), _with_units(plain), _with_units(spaced)]
    cuts += [] if '"' in text else _flush(text, columns)
    fitting = [names for names in cuts if len(names) == count and not _is_prose(names)]
    if '"' in text:
        return fitting[0] if fitting else []
    # A cut that strands a unit gives way. Over a row counter, the unit would make up its header.
    whole = [names for names in fitting if names == _with_units(names)]
    fitting = whole if whole or has_counter or ", " in text else fitting
    return fitting[0] if fitting and all(names == fitting[0] for names in fitting) else []


def _placed(header: str, columns: list[Span]) -> list[str] | None:
    """The name over each column. None if the header is not laid out so, and empty if in doubt."""
    found = list(_PHRASE.finditer(header))
    groups = [_under(phrase.span(), columns) for phrase in found]
    if not all(groups) or any(a[-1] >= b[0] for a, b in pairwise(groups)):
        return None
    names = [""] * len(columns)
    for phrase, group in zip(found, groups, strict=True):
        own = slice(group[0], group[-1] + 1)
        text = " " * phrase.start() + phrase[0]
        cut = _cut(text, len(group), columns[own], True) if group[1:] else [phrase[0].strip('"')]
        if not cut and (" " in phrase[0] or len(found) < 4):
            return []
        names[own] = cut or [""] * len(group)  # One word over two cells names neither.
    return [] if _is_prose(names) or not any(names) else names


def _under(span: Span, columns: list[Span]) -> range:
    first = bisect_right(columns, span[0], key=lambda column: column[1])
    return range(first, bisect_left(columns, span[1], key=lambda column: column[0]))


def _flush(text: str, columns: list[Span]) -> list[list[str]]:
    """`text` cut where the columns start, or end, if a name starts or ends at each cut."""
    starts, ends = ([column[i] for column in columns] for i in (0, 1))
    word_starts, word_ends = ({w.span()[i] for w in _WORD.finditer(text)} for i in (0, 1))
    cuts = [starts[1:]] * word_starts.issuperset(starts)
    cuts += [ends[:-1]] * word_ends.issuperset(ends)
    found = [[text[a:b].strip() for a, b in pairwise([0, *cut, len(text)])] for cut in cuts]
    return [names for names in found if columns and all(names) and "  " not in "|".join(names)]


def _with_units(names: list[str]) -> list[str]:
    joined: list[str] = []
    for name in names:
        if joined and (name.startswith(("(", "[")) or (joined[-1].endswith(",") and is_unit(name))):
            joined[-1] += f" {name}"
        else:
            joined.append(name)
    return joined


def _is_prose(names: list[str]) -> bool:
    return any(name in _LINKING_WORDS or name == "/" or name.endswith((":", "=")) for name in names)


def _extents(header: str, lines: Sequence[str], split: Split) -> list[Span]:
    """Where each column starts and ends, if the lines are padded so that they have such places."""
    if "\t" in header + lines[0] or not any("  " in line for line in (header.strip(), *lines)):
        return []
    rows = [list(_spans(line, split(line))) for line in lines]
    places = zip(*(row for row in rows if len(row) == len(rows[0])), strict=True)
    columns = [(min(s for s, _ in column), max(e for _, e in column)) for column in places]
    return columns if all(a[1] <= b[0] for a, b in pairwise(columns)) else []


def _may_count_rows(lines: Sequence[str]) -> bool:
    """Whether the first column holds whole numbers, but for a word such as Total further down."""
    first, *rest = (words(line)[0] for line in lines)
    return first.isdigit() and all(cell.isdigit() or not is_value(cell) for cell in rest)
