"""Placeholders such as `{width}` and `{width:10.4f}`, in arguments and template files."""

import json
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from mfbo_cli.errors import EvaluationError, InputError, suggest
from mfbo_cli.tables.text import marked_encoding, read_bytes

BRACES = ("{", "}")

_SPEC = re.compile(
    r"(?:.?[<>=^])?[-+ ]?z?#?0?(?P<width>\d{1,4})?[,_]?(?:\.\d{1,3})?[bdeEfFgGosxX%]?"
)


@dataclass(frozen=True)
class Field:
    name: str
    spec: str
    where: str

    def fill(self, values: Mapping[str, object]) -> str:
        value = values[self.name]
        if isinstance(value, bool | list | tuple | dict):
            value = json.dumps(value)
        try:
            text = format(value, self.spec)
        except (ValueError, TypeError):
            raise EvaluationError(
                f"{self.where}: the format '{self.spec}' does not suit {self.name} = {value!r}. "
                "Use one such as .6g or 10.4f for a number, and 5d for an integer.",
                repeatable=True,
            ) from None
        parts = _SPEC.fullmatch(self.spec)
        if parts and parts["width"] and len(text) > int(parts["width"]):
            # A solver that reads by column would take the overflow for the next field.
            raise EvaluationError(
                f"{self.where}: {self.name} = {text} is wider than its field '{self.spec}'. "
                "Give it fewer digits or more room.",
                repeatable=True,
            )
        return text


@dataclass(frozen=True)
class Template:
    """Text with fields. Markers around anything but a name are plain text, as in JSON.

    `{{name}}` gives a literal `{name}`, and a shell's `${name}` is left as it is.
    """

    parts: tuple[str | Field, ...]

    @classmethod
    def parse(
        cls, text: str, names: Collection[str], where: str, markers: tuple[str, ...] = BRACES
    ) -> Self:
        parts: list[str | Field] = []
        position = line = counted = 0
        left, right = markers
        for match in _pattern(names, left, right).finditer(text):
            parts.append(text[position : match.start()])
            position = match.end()
            before, after = match["before"] or "", match["after"] or ""
            inner = match[0][len(before) : len(match[0]) - len(after)]
            name, spec = match["name"], match["spec"] or ""
            if before == left and after:
                parts.append(inner)
            elif before == "$" or (name not in names and _is_other_syntax(match)):
                parts.append(match[0])
            else:
                line += text.count("\n", counted, match.start())
                counted = match.start()
                place = f"{where}, line {line + 1}" if "\n" in text else where
                if name not in names:
                    raise InputError(
                        f"{place}: {inner} is not a variable or a level's setting. "
                        f"{suggest(name, names)} To keep it as text, write {left}{inner}{right}."
                    )
                parts += [before, Field(name, spec, place), after]
        return cls((*parts, text[position:]))

    @property
    def fields(self) -> list[Field]:
        return [part for part in self.parts if isinstance(part, Field)]

    def fill(self, values: Mapping[str, object]) -> str:
        return "".join(part if isinstance(part, str) else part.fill(values) for part in self.parts)


@dataclass(frozen=True)
class TemplateFile:
    """Filling it changes the placeholders alone: encoding and line endings stay as they are."""

    template: Template
    encoding: str

    @classmethod
    def read(cls, path: Path, names: Collection[str], markers: tuple[str, ...]) -> Self:
        data = read_bytes(path)
        encoding = marked_encoding(data) or "utf-8"
        try:
            text = data.decode(encoding, errors="surrogateescape")
        except UnicodeError:
            text = "\0"
        if "\0" in text:
            raise InputError(f"{path} is not a text file. List it in problem.files instead.")
        if not text.strip("\ufeff \r\n"):
            raise InputError(f"The template {path} is empty. Save or export it again.")
        for name in names:
            if not name.isascii() and re.search("[\udc80-\udcff]", text) and name not in text:
                raise InputError(f"{path} is not UTF-8, which '{name}' needs. Save it as UTF-8.")
        return cls(Template.parse(text, names, str(path), markers), encoding)

    def fill(self, values: Mapping[str, object]) -> bytes:
        return self.template.fill(values).encode(self.encoding, errors="surrogateescape")


def _pattern(names: Collection[str], left: str, right: str) -> re.Pattern[str]:
    known = "".join(f"{re.escape(name)}|" for name in sorted(names, key=len, reverse=True))
    before = f"{re.escape(left)}|\\$" if (left, right) == BRACES else re.escape(left)
    left, right = re.escape(left), re.escape(right)
    return re.compile(
        rf"(?P<before>{before})?{left}(?P<pad>[ \t]{{0,8}})(?P<name>{known}[^\W\d]\w*)"
        rf"(?::(?P<spec>[^\s{{}}\"']{{0,24}}?))?[ \t]{{0,8}}{right}"
        rf"(?(before)(?P<after>{right})?)"
    )


def _is_other_syntax(match: re.Match[str]) -> bool:
    """Such as `{ print }` or `{color:red}`, which nobody means as a placeholder."""
    return bool(match["pad"]) or not _SPEC.fullmatch(match["spec"] or "")
