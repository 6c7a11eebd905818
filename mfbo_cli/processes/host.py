"""The program in which a user's Python function is loaded once and called many times.

It reads requests and writes answers as lines of JSON, on the pipes whose numbers are its
arguments. It imports nothing from this package, so it runs under any Python 3 interpreter.
"""

from __future__ import annotations

import ctypes
import importlib
import importlib.util
import inspect
import json
import os
import sys
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any

_IS_WINDOWS = sys.platform == "win32"
_C_LIBRARY = ctypes.CDLL("ucrtbase" if _IS_WINDOWS else None)


def main() -> None:
    answers, requests = _inherited(sys.argv.pop(), "wb"), _inherited(sys.argv.pop(), "rb")
    if sys.path and Path(sys.path[0]) == Path(__file__).resolve().parent:
        del sys.path[0]
    function, watch, home = None, _new_watch(), Path.cwd()
    with requests, answers:
        for line in requests:
            request = json.loads(line)
            try:
                with watch.watching(request.get("folder")):
                    if function is None:
                        function, answer = _load(**request)
                    else:
                        answer = _call(function, **request)
            except BaseException as error:  # The function may well call sys.exit.
                traceback.print_exc()
                answer = {"error": describe(error)}
                if isinstance(error, OSError):
                    answer.update(errno=error.errno, filename=error.filename)
            _flush()
            if _IS_WINDOWS and "folder" in request:  # Or it could not be emptied or removed.
                _enter(str(home), [os.devnull, os.devnull])
            answer["report"] = watch.report()
            answers.write(json.dumps(answer, default=repr).encode() + b"\n")
            answers.flush()


def _inherited(number: str, mode: str) -> IO[bytes]:
    descriptor = int(number)
    if sys.platform == "win32":
        import msvcrt

        descriptor = msvcrt.open_osfhandle(descriptor, 0)
    os.set_inheritable(descriptor, False)
    return os.fdopen(descriptor, mode)


def _new_watch() -> Any:
    """Its module is loaded by path, so that it hides none of the user's."""
    spec = importlib.util.spec_from_file_location(
        "watching", Path(__file__).with_name("watching.py")
    )
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.Watch(str(Path.cwd()))


def _load(module: str, name: str, root: str, file: str | None) -> tuple[Any, dict[str, Any]]:
    sys.path[:0] = [root, str(Path.cwd())]
    if file is None:
        loaded = importlib.import_module(module)
    else:
        # A file named like a module that is already loaded must not replace it.
        module = f"study_{module}" if module in sys.modules else module
        spec = importlib.util.spec_from_file_location(module, file)
        assert spec is not None and spec.loader is not None
        loaded = sys.modules[module] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(loaded)
    function: Any = loaded
    for part in name.split("."):
        function = getattr(function, part, None)
    if not callable(function):
        choices = [key for key, value in vars(loaded).items() if inspect.isfunction(value)]
        return None, {"choices": choices}
    file = getattr(loaded, "__file__", None)
    return function, {"parameters": parameters_of(function), "file": file}


def parameters_of(function: Callable[..., Any]) -> list[dict[str, Any]]:
    try:
        return [
            {"name": p.name, "kind": p.kind.name, "required": p.default is p.empty}
            for p in inspect.signature(function).parameters.values()
        ]
    except (TypeError, ValueError):  # A compiled function may not tell.
        return [{"name": "keywords", "kind": "VAR_KEYWORD", "required": False}]


def _call(
    function: Callable[..., Any], keywords: dict[str, Any], folder: str, logs: list[str]
) -> dict[str, Any]:
    _enter(folder, logs)
    return {"result": plain(function(**keywords))}


def _enter(folder: str, logs: list[str]) -> None:
    os.chdir(folder)
    flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)
    # Redirecting the descriptors catches what compiled code and child processes print, too.
    for target, name in enumerate(logs, start=1):
        descriptor = os.open(name, flags, 0o666)
        os.dup2(descriptor, target)
        os.close(descriptor)


def plain(value: Any) -> Any:
    """NumPy, PyTorch and pandas values, named tuples and dataclasses as JSON data."""
    if isinstance(value, (str, int, float)) or value is None:
        return value
    if hasattr(value, "_asdict"):
        value = value._asdict()
    elif hasattr(value, "__dataclass_fields__"):
        value = {name: getattr(value, name) for name in value.__dataclass_fields__}
    elif hasattr(value, "tolist"):
        value = value.tolist()
        while isinstance(value, list) and len(value) == 1:
            value = value[0]
        if not hasattr(value, "tolist"):  # NumPy's long double has no Python type to become.
            return plain(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    try:
        return float(value)
    except (TypeError, ValueError):
        return repr(value)


def describe(error: BaseException) -> str:
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.filename != __file__ and not frame.filename.startswith("<")
    ]
    own = [
        frame for frame in frames if not frame.filename.startswith(str(Path(os.__file__).parent))
    ]
    own = [frame for frame in own if "-packages" not in frame.filename] or frames
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:400]}{place}"


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        if not getattr(stream, "closed", True):
            stream.flush()
    _C_LIBRARY.fflush(None)


if __name__ == "__main__":
    main()
