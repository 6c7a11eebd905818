"""Placeholders such as `{width}` and `{width:10.4f}`, in arguments and template files."""

import json
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Self

from mfbo_cli.errors import EvaluationError, InputError, suggest
from mfbo_cli.processes import shell
from mfbo_cli.tables.text import MAX_BYTES, marked_encoding, read_bytes

BRACES = ("{", "}")

# With so few, a file is damaged text, whose placeholders must not pass unseen.
_STRAY_NULS = 4
_PYTHON_FORMAT = re.compile(r"""\b(?:r?f|fr)["']|["']\.format\(""")
_SPEC = re.compile(
    r"(?:.?[<>=^])?[-+ ]?z?#?0?(?P<width>\d{1,4})?[,_]?(?:\.\d{1,3})?[bdeEfFgGosxX%]?"
)


@dataclass(frozen=True)
class Field:
    """`quotes` is given in a script in a shell's `language`, where text has to be quoted."""

    name: str
    spec: str
    where: str
    quotes: shell.Quotes | None = None
    language: str = "sh"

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
        if self.quotes is not None and isinstance(value, str):
            return shell.LANGUAGES[self.language].quote(text, self.quotes)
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

    @property
    def is_one_field(self) -> bool:
        return len(self.fields) == 1 == sum(map(bool, self.parts))

    def fill(self, values: Mapping[str, object]) -> str:
        return "".join(part if isinstance(part, str) else part.fill(values) for part in self.parts)

    def fill_except(self, names: Collection[str], values: Mapping[str, object]) -> Self:
        """The template that is left when only the fields of `names` stay open."""
        parts = [p if isinstance(p, str) or p.name in names else p.fill(values) for p in self.parts]
        return type(self)(tuple(parts))

    def find_all(self, regex: str) -> list[Self]:
        """The pieces that the group of `regex` matches. A field counts as one NUL character."""
        text = "".join(part if isinstance(part, str) else "\0" for part in self.parts)
        fields, pieces = self.fields, []
        for match in re.finditer(regex, text):
            first, *rest = match[1].split("\0")
            parts: list[str | Field] = [first]
            passed = text.count("\0", 0, match.start(1)) if rest else 0
            for field, after in zip(fields[passed:], rest, strict=False):
                parts += [replace(field, quotes=None), after]
            pieces.append(type(self)(tuple(parts)))
        return pieces

    def for_shell(self, names: Collection[str], language: str = "sh") -> Self:
        """As a shell's script, in which the text of `names` stays one literal piece."""
        parts, script = [], ""
        for part in self.parts:
            if isinstance(part, Field) and part.name in names:
                quotes = shell.LANGUAGES[language].quotes_at_end(script)
                part = replace(part, quotes=quotes, language=language)
            parts.append(part)
            script += part if isinstance(part, str) else "_"
        return type(self)(tuple(parts))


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


def placeholders_in(path: Path, names: Collection[str], markers: tuple[str, ...]) -> list[Field]:
    """The first place of each name that stands between `markers` in a text file."""
    text, found = _text_of(path, markers[0]), {}
    for match in _pattern(names, *markers).finditer(text):
        name, spec = match["name"], match["spec"] or ""
        escaped = match["before"] == "$" or match["after"]
        if name in found or escaped or (name not in names and _is_other_syntax(match)):
            continue
        if path.suffix == ".py" and markers == BRACES:
            start = text.rfind("\n", 0, match.start()) + 1
            if _PYTHON_FORMAT.search(text[start : match.end() + 200].partition("\n")[0]):
                continue
        line = text.count("\n", 0, match.start()) + 1
        found[name] = Field(name, spec, f"{path}, line {line}")
    return list(found.values())


def holds_placeholders(path: Path, names: Collection[str], markers: tuple[str, ...]) -> bool:
    """Whether a file has a placeholder for one of `names`, even a misspelt one."""
    fields = placeholders_in(path, names, markers)
    return any(get_close_matches(field.name, names, n=1, cutoff=0.8) for field in fields)


def _text_of(path: Path, opening: str) -> str:
    """Nothing for what cannot be a template."""
    with suppress(OSError, UnicodeError), path.open("rb") as file:
        start = file.read(4096)
        encoding = marked_encoding(start)
        if (encoding or start.count(0) <= _STRAY_NULS) and path.stat().st_size <= MAX_BYTES:
            text = (start + file.read()).decode(encoding or "utf-8", errors="surrogateescape")
            # A mesh is long and has few markers, and none need be sought past the last.
            return "" if text.count("\0") > _STRAY_NULS else text[: text.rfind(opening) + 256]
    return ""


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
