"""Write the reference pages of the manual from the code. A test fails if they are out of date.

python scripts/write_reference.py
"""

import ast
import inspect
import re
from collections.abc import Iterator
from dataclasses import MISSING, Field, fields, is_dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import mfbo_cli
from mfbo_cli.commands import COMMANDS
from mfbo_cli.config.compose import compose_job
from mfbo_cli.config.groups import GROUPS, group_options
from mfbo_cli.config.schema import Config
from mfbo_cli.crush import outputs
from mfbo_cli.plugins import Plugin
from mfbo_cli.problems.kinds import PROBLEM_KINDS, kind_module
from mfbo_cli.runs.released import NEW_SPINODOID
from mfbo_cli.tables.settings import TableFormat

FOLDER = Path(__file__).resolve().parent.parent / "docs" / "reference"
NOTICE = "<!-- Written by scripts/write_reference.py. Change the code, and run that. -->"
WORDS = {float: "number", int: "integer", str: "text", bool: "boolean", Any: "anything"}
WORDS |= {Plugin: "class", Path: "path"}
_MODULE_PATH = re.compile(r"\b(?:mfbo_cli|collections|typing|pathlib|numpy|torch)(?:\.\w+)*\.")


def commands_page() -> Iterator[str]:
    yield "# Commands\n\n`mfbo COMMAND --help` prints the same."
    for command in COMMANDS.values():
        yield f"## {command.name}\n\n{command.summary} It writes {command.writes}."
        yield f"```text\nmfbo {command.name} {command.usage}\n```"
        rows = [(f"`mfbo {command.name} {given}".strip() + "`", x) for given, x in command.examples]
        yield _table(("Example", "Effect"), rows)


def keys_page() -> Iterator[str]:
    yield (
        "# Config keys\n\nEvery key, with its value in a bare `mfbo optimize`. "
        "[Configuration](../config.md) explains how to set them."
    )
    groups = [(f"`{g}`", ", ".join(f"`{x}`" for x in group_options(g))) for g in GROUPS]
    yield "## Groups\n\n" + _table(("Group", "Options"), groups)
    # At the top level, a composed config has paths that are made absolute.
    composed = compose_job("optimize", {}, []).config
    yield from _sections("", Config, {k: v for k, v in composed.items() if isinstance(v, dict)})
    kinds: dict[type, list[str]] = {}
    for kind in PROBLEM_KINDS:
        kinds.setdefault(kind_module({"kind": kind}).Settings, []).append(kind)
    for settings, names in kinds.items():
        given = NEW_SPINODOID if "spinodoid" in names else {}
        yield from _sections("problem", settings, given, f", of kind {', '.join(names)}")


def _sections(path: str, section: type, given: Any, kind: str = "") -> Iterator[str]:
    """A table of the section's plain keys, and then one for each section within it."""
    hints, meanings, rows = get_type_hints(section), _meanings(section), []
    inner: list[str] = []
    given = given if isinstance(given, dict) else {}
    # Such a section says itself that it takes the keys of `table`.
    shown_elsewhere = fields(TableFormat) if "keys of `table`" in str(section.__doc__) else ()
    for field in (each for each in fields(section) if each not in shown_elsewhere):
        key, hint = f"{path}.{field.name}".lstrip("."), hints[field.name]
        if nested := _section_in(hint):
            is_named = any(get_origin(each) is dict for each in _alternatives(hint))
            values = None if is_named else given.get(field.name)
            inner += _sections(key + ".NAME" * is_named, nested, values, kind)
        if not is_dataclass(hint):
            meaning = "As in the heading." if field.name == "kind" else meanings[field.name]
            rows.append((f"`{key}`", _in_words(hint), _default(field, given), meaning))
    yield f"## {f'`{path}`' if path else 'Top level'}{kind}"
    if not (text := inspect.getdoc(section) or "").startswith(f"{section.__name__}("):
        yield text
    yield _table(("Key", "Type", "Default", "Meaning"), rows)
    yield from inner


def _meanings(section: type) -> dict[str, str]:
    """The text that follows each attribute in the source, which Python itself drops."""
    found = {}
    for owner in reversed([cls for cls in section.__mro__ if cls.__module__.startswith("mfbo")]):
        (definition,) = ast.parse(inspect.getsource(owner)).body
        assert isinstance(definition, ast.ClassDef)
        for pair in pairwise(definition.body):
            match pair:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    found[name] = " ".join(text.split())
    return found


def outputs_page() -> Iterator[str]:
    yield "# Crush outputs\n\n" + (outputs.__doc__ or "").strip()
    for title, named in (
        ("Every crush problem", outputs.OUTPUTS),
        ("Thin-walled shapes and parts", outputs.WALL_OUTPUTS),
        ("A falling mass", outputs.DROP_OUTPUTS),
    ):
        yield f"## {title}"
        yield _table(("Output", "Definition"), [(f"`{name}`", x) for name, x in named.items()])


def _alternatives(hint: Any) -> list[Any]:
    options = get_args(hint) if get_origin(hint) in (Union, UnionType) else [hint]
    return [option for option in options if option is not NoneType]


def _section_in(hint: Any) -> type | None:
    if isinstance(hint, type) and is_dataclass(hint):
        return None if hint is Plugin else hint
    return next(filter(None, map(_section_in, get_args(hint))), None)


def _in_words(hint: Any) -> str:
    words = []
    for option in _alternatives(hint):
        origin, arguments = get_origin(option), get_args(option)
        if origin is Literal:
            words.append(", ".join(f"`{value}`" for value in arguments))
        elif origin in (tuple, list):
            words.append(f"list of ({_in_words(arguments[0])})")
        elif origin is dict:
            words.append(f"mapping to ({_in_words(arguments[1])})")
        else:
            words.append(WORDS.get(option, "section"))
    words = [word for word in words if word != "integer" or "number" not in words]
    return re.sub(r"\((\w+)\)", r"\1", " or ".join(words))


def _default(field: Field[Any], given: dict[str, Any]) -> str:
    if field.name not in given and field.default is field.default_factory is MISSING:
        return "required"
    value = given.get(field.name, field.default)
    if isinstance(value, list | tuple) and all(isinstance(x, str | int | float) for x in value):
        return f"`[{', '.join(f'{x:g}' if isinstance(x, float) else str(x) for x in value)}]`"
    if not isinstance(value, str | int | float) or value == "":
        return ""
    return f"`{str(value).lower() if isinstance(value, bool) else value}`"


def python_page() -> Iterator[str]:
    yield "# Python names\n\nAll that is public. [Python API](../api.md) shows how to use it."
    names = {name: getattr(mfbo_cli, name) for name in mfbo_cli.__all__}
    for name, thing in sorted(names.items(), key=lambda pair: inspect.isclass(pair[1])):
        yield f"## {name}"
        yield from _described(name, thing)
        if inspect.isclass(thing) and (meanings := _meanings(thing)):
            yield _table(("Attribute", "Meaning"), [(f"`{k}`", x) for k, x in meanings.items()])
        for member, value in vars(thing).items() if inspect.isclass(thing) else ():
            # Members without a docstring serve the package itself.
            has_text = isinstance(value, property | cached_property) or inspect.isfunction(value)
            if has_text and value.__doc__ and (member == "__call__" or member[0] != "_"):
                yield from _described(f"{name}.{member}", value)


def _described(name: str, thing: Any) -> Iterator[str]:
    is_made = not inspect.isclass(thing) or inspect.isfunction(vars(thing).get("__init__"))
    if callable(thing) and is_made and not getattr(thing, "_is_protocol", False):
        parameters = inspect.signature(thing).parameters.values()
        bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
        name += _MODULE_PATH.sub("", str(inspect.Signature(bare))).replace("<factory>", "...")
    yield f"```text\n{name}\n```"
    if (text := inspect.getdoc(thing)) and not text.startswith(f"{name.partition('(')[0]}("):
        yield text


def _table(header: tuple[str, ...], rows: list[Any]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def pages() -> dict[Path, str]:
    parts = {"commands.md": commands_page(), "keys.md": keys_page(), "python.md": python_page()}
    parts["outputs.md"] = outputs_page()
    return {FOLDER / name: "\n\n".join([*page, NOTICE]) + "\n" for name, page in parts.items()}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
