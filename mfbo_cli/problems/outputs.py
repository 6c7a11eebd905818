"""Reading a simulator's outputs: from JSON, from a cell of a table, or by a regular expression."""

import json
import math
import os
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

from mfbo_cli.checked import check_fields
from mfbo_cli.errors import EvaluationError, InputError, suggest
from mfbo_cli.problems.base import UNNAMED_OUTPUT, Outcome
from mfbo_cli.tables.grid import Row, check_lines
from mfbo_cli.tables.headers import label
from mfbo_cli.tables.numbers import components, is_blank, parse_number
from mfbo_cli.tables.read import read_column
from mfbo_cli.tables.rows import text_of
from mfbo_cli.tables.sections import sections
from mfbo_cli.tables.settings import TableFormat, check_regex
from mfbo_cli.tables.table import Table
from mfbo_cli.tables.text import MAX_BYTES, decode_log, marked_encoding, read_bytes

STDOUT, STDERR = "stdout.log", "stderr.log"

_FIRST_FIELDS = ("file", "key", "regex", "column", "pick", "decimal")
_COLUMN_KEYS = ("delimiter", "sheet", "skip", "lines_per_row", "blank")


@dataclass(frozen=True)
class Rule:
    """Where one output is: by `regex`, in a table's `column`, or else at a `key` of JSON."""

    file: str | None = None
    """In the evaluation's folder, of up to 256 MB. The default is what was printed."""
    key: str | None = None
    """A path into JSON, with lists counted from 0. The default is the output's name."""
    regex: str | None = None
    """A Python regular expression with one group around the number. `^` and `$` match at each line.
    Fortran's `1.5D+03` is understood."""
    column: str | None = None
    """A header, or a column's number from 1. A vector in brackets is one column. In a delimited
    file, a header that is that number comes first."""
    pick: Literal["first", "last", "min", "max", "absmax", "mean", "sum", "all"] | int | None = None
    """Chooses among the matches, the rows or a list, by default the last match or row. `absmax`
    drops the sign, and `all` gives a curve. A position counts from 1, or from -1 at the end."""
    decimal: Literal["point", "comma"] | None = None
    """As `table.decimal`."""
    component: Literal["x", "y", "z", "magnitude"] | int | None = None
    """Of a vector such as `(1 2 3)`, or of a complex number from SPICE. A position counts from 1,
    straight through nested brackets."""
    after: str | None = None
    """A regular expression. From each line that it matches, only the first table or match is
    read."""
    until: str | None = None
    """A regular expression for the line at which to stop looking."""
    delimiter: str | None = None
    """As `table.delimiter`."""
    sheet: str | int | None = None
    """As `table.sheet`."""
    skip: str | int | None = None
    """As `table.skip`."""
    lines_per_row: int | None = None
    """As `table.lines_per_row`."""
    blank: Literal["skip", "fail"] | None = None
    """What a row with a blank cell in the column does. By default it fails, unless the column is
    filled only at intervals."""

    def check(self, where: str) -> None:
        check_fields(self, where)
        if sum(way is not None for way in (self.key, self.regex, self.column)) > 1:
            raise InputError(f"{where}: give just one of `key`, `regex` and `column`.")
        if self.pick == 0:
            raise InputError(f"{where}.pick counts from 1, or from -1 at the end. It cannot be 0.")
        if str(self.column) == "0" or (isinstance(self.component, int) and self.component < 1):
            raise InputError(f"{where}: `column` and `component` count from 1.")
        for key in ("component", "after", "until", *_COLUMN_KEYS):
            ways = ("column",) if key in _COLUMN_KEYS else ("column", "regex")
            if getattr(self, key) is not None and all(getattr(self, way) is None for way in ways):
                raise InputError(f"{where}.{key} needs a `{'` or a `'.join(ways)}`.")
        check_regex(self.regex or "", f"{where}.regex")
        if self.regex is not None and (groups := re.compile(self.regex).groups) != 1:
            raise InputError(
                f"{where}.regex needs one group around the number, as in 'mass = (\\S+)', and has "
                f"{groups}. Write any other group as (?:...)."
            )
        _format(self, where)

    def identity(self) -> dict[str, Any]:
        """The rule for a cache key. Later fields count only where set, so that old keys hold."""
        return {k: v for k, v in asdict(self).items() if v is not None or k in _FIRST_FIELDS}


Outputs = str | Mapping[str, Rule] | None
"""A JSON file, a rule for each output, or None for the JSON that the command prints last."""


def read_outputs(outputs: Outputs, folder: Path, wanted: Collection[str]) -> Outcome:
    files = _Files(folder, outputs)
    if outputs is None or isinstance(outputs, str):
        return to_outcome(files.json(outputs or STDOUT), wanted)
    values = {}
    for name, rule in outputs.items():
        try:
            values[name] = _apply(rule, name, files).value
        except (EvaluationError, InputError) as error:
            if name in wanted or not wanted:
                reason = str(error).replace(f"{folder}{os.sep}", "")
                raise EvaluationError(f"no value for '{name}': {reason}") from None
    return to_outcome(values, wanted)


def find_evidence(outputs: Outputs, folder: Path) -> dict[str, str]:
    """For each output that `folder` gives, the file and the line that it is read from."""
    files, found = _Files(folder, outputs), {}
    if outputs is None or isinstance(outputs, str):
        names: Collection[str] = ()
        with suppress(EvaluationError):
            names = read_outputs(outputs, folder, ()).outputs
        return {name: files.line_of_key(outputs or STDOUT, name) for name in names}
    for name, rule in outputs.items():
        with suppress(EvaluationError, InputError):
            found[name] = _apply(rule, name, files).source()
    return found


def to_outcome(result: object, wanted: Collection[str]) -> Outcome:
    """Numbers become outputs and lists of them curves. A bare number is named by the driver."""
    if not isinstance(result, Mapping):
        if not isinstance(result, int | float):
            raise EvaluationError(f"the result is {_show(result)}, not a mapping or a number")
        result = {UNNAMED_OUTPUT: result}
    outputs, curves = {}, {}
    for name, value in _flatten(result).items():
        # A script may quote a number, but text such as a version is no output.
        number = None if isinstance(value, str) and name not in wanted else _finite(value)
        if number is not None:
            outputs[name] = number
        elif isinstance(value, list) and value:
            series = [item for item in map(_finite, value) if item is not None]
            if len(series) == len(value):
                curves[name] = series
            elif name in wanted:
                place = [*map(_finite, value)].index(None)
                raise EvaluationError(
                    f"'{name}' has {_show(value[place])} at point [{place}], not a finite number"
                )
        elif name in wanted:
            raise EvaluationError(f"'{name}' is {_show(value)}, not a finite number")
    if not (outputs or curves):
        raise EvaluationError(f"the result {_show(result)} holds no finite number")
    return Outcome(outputs, curves)


class _Files:
    """The files of one evaluation, each read once."""

    def __init__(self, folder: Path, outputs: Outputs) -> None:
        self._folder = folder
        rules = outputs.values() if isinstance(outputs, Mapping) else ()
        self._names = [str(rule.column) for rule in rules]
        self._texts: dict[str, str] = {}

    def path(self, name: str) -> Path:
        path = self._folder / name
        if not path.is_file():
            raise EvaluationError(f"the command did not write {name}")
        return path

    def text(self, name: str) -> str:
        """Unlike a user's input, a log may hold any bytes, and only its end need be read."""
        if name not in self._texts:
            path = self.path(name)
            with path.open("rb") as file:
                encoding = marked_encoding(file.read(4096))
                file.seek(max(0, path.stat().st_size - MAX_BYTES) // 4 * 4)
                data = file.read()
            self._texts[name] = decode_log(data, encoding, self._names)
        return self._texts[name]

    def whole_text(self, name: str) -> str:
        if self.path(name).stat().st_size > MAX_BYTES:
            raise EvaluationError(f"{name} is larger than the limit of {MAX_BYTES // 2**20} MB")
        return self.text(name)

    def is_workbook(self, name: str) -> bool:
        with self.path(name).open("rb") as file:
            return file.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

    def line_of_key(self, name: str, key: str) -> str:
        """The line of the JSON that has a key such as `tip.u`, or else its last line."""
        text = self.text(name).rstrip()
        above, lines = text.count("\n", 0, text.rfind("\n{") + 1), text.split("\n")
        found = None
        for step in [key] if json.dumps(key) in text else key.split("."):
            below = range(above if found is None else found, len(lines))
            having = (i for i in below if json.dumps(step) in lines[i])
            found = min(having, key=lambda i: lines[i].find('"'), default=found)
        number = len(lines) if found is None else found + 1
        return _quote(name, number, lines[number - 1])

    def json(self, name: str) -> Any:
        """The JSON object that ends the file, or a number alone on its last line."""
        text = self.text(name).strip()
        if not text:
            raise EvaluationError(
                "the command printed nothing" if name == STDOUT else f"{name} is empty"
            )
        last_line = text.rpartition("\n")[2].strip()
        candidates = [last_line, text]
        if text.endswith("}"):  # An indented object that follows other output.
            candidates.insert(1, text[text.rfind("\n{") + 1 :])
        # In Shift JIS and its like, the second byte of a letter may be that of a backslash.
        for candidate in (*candidates, *(re.sub(r"(?<=[^\0-~])\\", "", c) for c in candidates)):
            try:
                return json.loads(candidate)
            except (ValueError, RecursionError):
                continue
        place = "the last line printed" if name == STDOUT else f"the end of {name}"
        raise EvaluationError(f"{place} is not a JSON object: {_show(last_line)}")


@dataclass(frozen=True, kw_only=True)
class _OutputFormat(TableFormat):
    where: str

    def key(self, name: str) -> str:
        return "" if name == "columns" else f"{self.where}.{name}"

    def edit(self, advice: str) -> str:
        return ""


def _format(rule: Rule, where: str) -> _OutputFormat:
    keys = ("decimal", "delimiter", "sheet", "after", "until", "skip", "lines_per_row")
    return _OutputFormat(where=where, **{key: getattr(rule, key) for key in keys})


class _Found(NamedTuple):
    value: object
    source: Callable[[], str]


def _apply(rule: Rule, name: str, files: _Files) -> _Found:
    file = rule.file or STDOUT
    if rule.regex is None and rule.column is None:
        value = _follow(files.json(file), rule.key or name, file)
        if rule.pick is not None and isinstance(value, list):
            value = _reduce(_narrow(value, rule.pick), rule.pick)
        return _Found(value, partial(files.line_of_key, file, rule.key or name))
    fmt = _format(rule, f"problem.outputs.{name}")
    if rule.regex is not None:
        rows = _narrow(_matches(rule, _text(rule, files, file), file, fmt), rule.pick or "last")
        values = [_component(row, 0, rule, fmt) for row in rows]
    else:
        table, column = _table(rule, files, file, fmt)
        rows = _narrow(table.rows, rule.pick or "last")
        values = [_component(row, column, rule, fmt, table) for row in rows]
    value = _reduce(values, rule.pick)
    if rule.pick in ("mean", "sum", "all"):
        span = f"lines {rows[0].number} to {rows[-1].number}"
        return _Found(value, lambda: f"{file}, {span}: {rule.pick} of {len(rows)} values")
    sizes: list[object] = [abs(v) if rule.pick == "absmax" else v for v in values]
    row = rows[sizes.index(value)]
    return _Found(value, partial(_quote, file, row.number, text_of(row)))


def _quote(file: str, number: int, line: str) -> str:
    text = " ".join(line[:2000].split())
    return f"{file}, line {number}: {text if len(text) <= 120 else text[:119] + '…'}"


def _matches(rule: Rule, text: str, file: str, fmt: TableFormat) -> list[Row]:
    """What the regex catches, as rows of one cell. With `after`, the first in each section."""
    parts, rows = [(0, text)], []
    if rule.after is not None or rule.until is not None:
        lines = (Row(i, [], line) for i, line in enumerate(text.split("\n"), start=1))
        found = map(list, sections(lines, fmt, []))
        parts = [(part[0].number - 1, "\n".join(map(text_of, part))) for part in found]
    for index, part in parts:
        place = 0
        for match in re.finditer(rule.regex or "", part, re.MULTILINE):
            start = max(match.start(1), match.start(), place)
            index, place = index + part.count("\n", place, start), start
            before, rest = part[max(0, start - 100) : start], part[start : start + 200]
            line = before.rpartition("\n")[2] + rest.partition("\n")[0]
            rows.append(Row(index + 1, [match[1] or ""], line))
            if rule.after is not None:
                break
    if not rows:
        raise EvaluationError(f"nothing in {file} matches its regex")
    return rows


def _text(rule: Rule, files: _Files, file: str) -> str:
    text = files.whole_text(file)
    if rule.after and not any(re.search(rule.after, line) for line in text.split("\n")):
        raise EvaluationError(f"no line of {file} matches its `after`")
    return text


def _table(rule: Rule, files: _Files, file: str, fmt: _OutputFormat) -> tuple[Table, int]:
    path, text = files.path(file), None
    if not files.is_workbook(file):
        check_lines(path, read_bytes(path))
        text = _text(rule, files, file)
    # A position counts every row, unless the rule says otherwise.
    blank = rule.blank or ("fail" if isinstance(rule.pick, int) else None)
    return read_column(path, text, str(rule.column), fmt, blank)


def _component(
    row: Row, column: int, rule: Rule, fmt: TableFormat, table: Table | None = None
) -> float:
    """The number in a cell, or the part of its vector that the rule asks for."""
    cell, key, wanted = row.cell(column), fmt.key("component"), rule.component
    parts = components(cell)
    if parts is None and wanted is None:
        if table is None:
            return _parse(label(cell), fmt.decimal_mark or ".")
        if is_blank(cell):
            raise EvaluationError(
                f"{table.where(row, column)} is empty. {fmt.key('blank')}=skip leaves it out."
            )
        return table.finite(row, column)
    where = f"line {row.number} of {rule.file or STDOUT} has {_show(cell)}"
    if parts is None:
        raise EvaluationError(f"{where}, which is not a vector. Remove {key}.")
    if isinstance(wanted, int) and wanted <= len(parts):
        return parts[wanted - 1]
    if wanted == "magnitude" and len(parts) <= 3:
        return math.hypot(*parts)
    if wanted in ("x", "y", "z")[: len(parts)] and len(parts) <= 3:
        return parts["xyz".index(str(wanted))]
    words = ", to x, y or z, or to magnitude" if len(parts) <= 3 else ""
    raise EvaluationError(
        f"{where}, which is not a plain number but {len(parts)}. Set {key} to a position from "
        f"1 to {len(parts)}{words}."
    )


def _follow(data: Any, key: str, file: str) -> Any:
    """The value at a path such as `results.modes.0`."""
    while not (isinstance(data, dict) and key in data):
        step, _, key = key.partition(".")
        try:
            data = data[int(step)] if isinstance(data, list) else data[step]
        except (LookupError, TypeError, ValueError):
            hint = f" {suggest(step, data)}" if isinstance(data, dict) and data else ""
            raise EvaluationError(f"the JSON in {file} has no '{step}'.{hint}") from None
        if not key:
            return data
    return data[key]


def _narrow(items: list[Any], pick: str | int) -> list[Any]:
    position = {"first": 1, "last": -1}.get(pick) if isinstance(pick, str) else pick
    if len(items) < abs(position or 1):
        raise EvaluationError(f"pick: {pick} needs more than the {len(items)} values found")
    return items if position is None else [items[position - 1 if position > 0 else position]]


def _reduce(values: list[Any], pick: str | int | None) -> object:
    numbers = []
    for value in values:
        if (number := _finite(value)) is None:
            raise EvaluationError(f"{_show(value)} is not a finite number")
        numbers.append(number)
    match pick:
        case "all":
            return numbers
        case "min":
            return min(numbers)
        case "max":
            return max(numbers)
        case "absmax":
            return max(map(abs, numbers))
        case "mean":
            return sum(numbers) / len(numbers)
    return sum(numbers)


def _parse(text: str, decimal: str) -> float:
    # A program that prints 1,234 has a decimal comma far more often than a thousands mark.
    number = None if decimal == "." and "," in text else parse_number(text.strip(), decimal)
    if number is None:
        hint = " If its comma is the decimal mark, add `decimal: comma`." if "," in text else ""
        raise EvaluationError(f"its regex caught {_show(text)}, which is not a number.{hint}")
    return number


def _flatten(mapping: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in mapping.items():
        flat[f"{prefix}{key}"] = value
        if isinstance(value, Mapping) and prefix.count(".") < 8:
            flat |= _flatten(value, f"{prefix}{key}.")
    return flat


def _finite(value: object) -> float | None:
    try:
        number = float(value) if isinstance(value, int | float | str) else math.nan
    except (OverflowError, ValueError):
        return None
    return number if math.isfinite(number) else None


def _show(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 120 else text[:119] + "…"
