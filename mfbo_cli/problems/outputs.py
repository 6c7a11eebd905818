"""Reading a simulator's outputs: from JSON, from a cell of a table, or by a regular expression."""

import json
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from mfbo_cli.errors import EvaluationError, InputError, suggest
from mfbo_cli.problems.base import UNNAMED_OUTPUT, Outcome
from mfbo_cli.tables.numbers import parse_number
from mfbo_cli.tables.read import read_table
from mfbo_cli.tables.settings import TableFormat
from mfbo_cli.tables.text import MAX_BYTES, marked_encoding, printable

STDOUT, STDERR = "stdout.log", "stderr.log"


@dataclass(frozen=True)
class Rule:
    """Where one output is: by `regex`, in a table's `column`, or else at a `key` of JSON.

    `pick` chooses among the matches, the rows or a list: by a word, or by a position from 1
    (negative from the end). Without a `file`, the rule reads what the command prints.
    """

    file: str | None = None
    key: str | None = None
    regex: str | None = None
    column: str | None = None
    pick: Literal["first", "last", "min", "max", "mean", "sum", "all"] | int | None = None
    decimal: Literal["point", "comma"] | None = None

    def check(self, where: str) -> None:
        if sum(way is not None for way in (self.key, self.regex, self.column)) > 1:
            raise InputError(f"{where}: give just one of `key`, `regex` and `column`.")
        if self.pick == 0:
            raise InputError(f"{where}.pick counts from 1, or from -1 at the end. It cannot be 0.")
        try:
            groups = 1 if self.regex is None else re.compile(self.regex).groups
        except re.error as error:
            raise InputError(f"{where}.regex is not a regular expression: {error}.") from None
        if groups != 1:
            raise InputError(
                f"{where}.regex needs one group around the number, as in 'mass = (\\S+)', and has "
                f"{groups}. Write any other group as (?:...)."
            )


Outputs = str | Mapping[str, Rule] | None
"""A JSON file, a rule for each output, or None for the JSON that the command prints last."""


def read_outputs(outputs: Outputs, folder: Path, wanted: Collection[str]) -> Outcome:
    files = _Files(folder)
    if outputs is None or isinstance(outputs, str):
        return to_outcome(files.json(outputs or STDOUT), wanted)
    values = {}
    for name, rule in outputs.items():
        try:
            values[name] = _apply(rule, name, files)
        except (EvaluationError, InputError) as error:
            if name in wanted or not wanted:
                reason = str(error).replace(f"{folder}/", "")
                raise EvaluationError(f"no value for '{name}': {reason}") from None
    return to_outcome(values, wanted)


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
        elif name in wanted:
            raise EvaluationError(f"'{name}' is {_show(value)}, not a finite number")
        elif isinstance(value, list) and value:
            series = [item for item in map(_finite, value) if item is not None]
            if len(series) == len(value):
                curves[name] = series
    if not outputs:
        raise EvaluationError(f"the result {_show(result)} holds no finite number")
    return Outcome(outputs, curves)


class _Files:
    """The files of one evaluation, each read once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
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
            try:
                text = data.decode(encoding or "utf-8")
            except UnicodeError:
                text = data.decode(encoding or "cp1252", errors="replace")
            text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
            self._texts[name] = printable(text)
        return self._texts[name]

    def whole_text(self, name: str) -> str:
        if self.path(name).stat().st_size > MAX_BYTES:
            raise EvaluationError(f"{name} is larger than the limit of {MAX_BYTES // 2**20} MB")
        return self.text(name)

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
    output: str

    def key(self, name: str) -> str:
        return f"problem.outputs.{self.output}.{name}" if name == "decimal" else ""


def _apply(rule: Rule, name: str, files: _Files) -> object:
    file = rule.file or STDOUT
    fmt = _OutputFormat(output=name, decimal=rule.decimal)
    if rule.regex is not None:
        matches = re.findall(rule.regex, files.whole_text(file), re.MULTILINE)
        if not matches:
            raise EvaluationError(f"nothing in {file} matches its regex")
        texts = _narrow(matches, rule.pick or "last")
        return _reduce([_parse(text, fmt.decimal_mark or ".") for text in texts], rule.pick)
    if rule.column is not None:
        table = read_table(files.path(file), [rule.column], fmt)
        column = table.require(rule.column)
        rows = _narrow(table.rows, rule.pick or "last")
        return _reduce([table.finite(row, column) for row in rows], rule.pick)
    value = _follow(files.json(file), rule.key or name, file)
    if rule.pick is None or not isinstance(value, list):
        return value
    return _reduce(_narrow(value, rule.pick), rule.pick)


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
