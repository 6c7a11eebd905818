"""Print what a checkout offers to programs, for `tests/released` to hold later versions to.

Usage: python scripts/pin_release.py CHECKOUT [--declared] > tests/released/COMMIT.json
Run it with the Python in which that checkout is installed. With --declared, it records only the
names in `mfbo_cli.__all__` and their members, in place of every name without an underscore.
"""

import argparse
import ast
import importlib
import inspect
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mfbo_cli
from mfbo_cli.commands import COMMANDS
from mfbo_cli.config.changes import flatten
from mfbo_cli.config.compose import compose_job
from mfbo_cli.config.groups import GROUPS, group_options
from mfbo_cli.config.study import Study


def defined_names(body: list[ast.stmt]) -> Iterator[tuple[str, ast.stmt]]:
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names = [node.name]
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            names = [n.id for t in targets for n in ast.walk(t) if isinstance(n, ast.Name)]
        else:
            continue
        yield from ((name, node) for name in names if not name.startswith("_"))


def arguments(value: Any) -> list[str] | None:
    """Each as KIND:NAME, with a closing `=` if it may be left out."""
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return None
    return [f"{p.kind.value}:{p.name}{'' if p.default is p.empty else '='}" for p in parameters]


def python_names(root: Path) -> dict[str, list[str] | None]:
    found: dict[str, list[str] | None] = {}
    for path in sorted(root.glob("mfbo_cli/**/*.py")):
        if not (path.parent / "__init__.py").exists() or path.stem == "__main__":
            continue
        dotted = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
        module = importlib.import_module(dotted)
        found[f"{dotted}:"] = None
        for name, node in defined_names(ast.parse(path.read_bytes()).body):
            value = getattr(module, name)
            is_code = isinstance(node, ast.FunctionDef | ast.ClassDef)
            found[f"{dotted}:{name}"] = arguments(value) if is_code else None
            for member, part in defined_names(node.body if isinstance(node, ast.ClassDef) else []):
                is_method = isinstance(part, ast.FunctionDef) and callable(getattr(value, member))
                found[f"{dotted}:{name}.{member}"] = (
                    arguments(getattr(value, member)) if is_method else None
                )
    return found


def declared_names(root: Path) -> dict[str, list[str] | None]:
    """The public names, each with the members that it defines or inherits."""
    every, found = python_names(root), {}
    for name in mfbo_cli.__all__:
        value = getattr(mfbo_cli, name)
        found[f"mfbo_cli:{name}"] = arguments(value)
        for owner in reversed(getattr(value, "__mro__", ())):
            home = f"{owner.__module__}:{owner.__name__}."
            members = {key.removeprefix(home): every[key] for key in every if key.startswith(home)}
            found |= {f"mfbo_cli:{name}.{member}": call for member, call in members.items()}
    return found


def main(root: Path, declared: bool = False) -> None:
    config = Study.from_config(compose_job("export", {}, []).config).to_config()
    pins = {
        "commands": list(COMMANDS),
        "options": [f"{group}={option}" for group in GROUPS for option in group_options(group)],
        "keys": list(flatten(config)),
        "scripts": {
            path.name: sorted(set(re.findall(r'"(--[a-z-]+)"', path.read_text(encoding="utf-8"))))
            for path in sorted(root.glob("scripts/*.*"))
        },
    }
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in pins.items()]
    offered = declared_names(root) if declared else python_names(root)
    names = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in offered.items()]
    print("{\n" + ",\n".join(lines) + ',\n"names": {\n' + ",\n".join(names) + "\n}\n}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--declared", action="store_true")
    given = parser.parse_args()
    main(given.checkout, given.declared)
