"""`surrogate.py`: the runtime, the modules that it imports and one description, in one file."""

import ast
import inspect
import json
from collections.abc import Iterable
from importlib import import_module

from mfbo_cli import __version__
from mfbo_cli.portable.runtime import Json

_LINE = 96
_HEAD = '''\
"""A surrogate model that mfbo {version} exported. It needs Python 3.11 or newer, and NumPy.

    from surrogate import predict
    predict(NAME=2.5, OTHER=[1, 2, 3])

Arrays are broadcast against each other. A variable that is left out has the value listed below.
Give a name that is no identifier as `predict(**{{"wall [mm]": 2}})`.
"""

{notes}

{imports}

__all__ = ["predict", "predict_curves", "predict_values"]


def predict(**design):
    """The design, and for each output NAME, with its 95% interval as NAME_low and NAME_high."""
    return _SURROGATE.predict(design)


def predict_values(**design):
    """The same without the intervals, which take most of the time."""
    return _SURROGATE.predict(design, intervals=False)


def predict_curves(**design):
    """Each curve as NAME, NAME_low and NAME_high. The last axis runs along the curve."""
    return _SURROGATE.predict_curves(design)
'''


def bundled(description: Json, notes: Iterable[str]) -> str:
    """Users' text is only ever inside a comment of one line, or a string of JSON."""
    imports, sections = {"": {"json"}}, dict[str, str]()
    _inline("mfbo_cli.portable.runtime", imports, sections)
    comments = "\n".join(f"# {_printable(line)}".rstrip() for line in notes)
    ordered = "\n".join(
        [f"import {name}" for name in sorted(imports.pop(""))]
        + [f"from {m} import {', '.join(sorted(names))}" for m, names in sorted(imports.items())]
    )
    data = json.dumps(description, separators=(",", ":"))
    lines = "".join(f"    {data[at : at + _LINE]!r}\n" for at in range(0, len(data), _LINE))
    parts = [
        _HEAD.format(version=__version__, notes=comments, imports=ordered).rstrip(),
        *(f"# From {name}\n\n{code}" for name, code in sections.items()),
        f"_SURROGATE = Surrogate(json.loads(\n{lines}))\n",
    ]
    return "\n\n\n".join(parts)


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def _inline(module: str, imports: dict[str, set[str]], sections: dict[str, str]) -> None:
    """Add the module's code after that of the package's modules which it imports."""
    source, end = inspect.getsource(import_module(module)), 0
    for node in ast.parse(source).body:
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        end, origin = node.end_lineno or end, getattr(node, "module", "")
        if not origin.startswith("mfbo_cli."):
            imports.setdefault(origin, set()).update(map(ast.unparse, node.names))
        elif origin not in sections:
            _inline(origin, imports, sections)
    sections[module] = "\n".join(source.splitlines()[end:]).strip()
