"""How the solver's functions are compiled and kept."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

from numba import extending, njit

from mfbo_cli.crush.fingerprint import COMPILED, fingerprint

# Without Numba's runtime there is no reference counting, and code that allocates does not compile.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INLINED: dict[str, Any] = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True}


def inlined(function: Callable[..., Any]) -> Any:
    """A piece of a kernel. It costs no call, and Python cannot call it."""
    return njit(**_INLINED)(function)


def by_class(default: Callable[..., Any]) -> Any:
    """An inlined function that a class of named tuples may replace, for its first argument.

    It is `functools.singledispatch` for compiled code: `@function.register(TheClass)` adds a body.
    """
    bodies: dict[type, Callable[..., Any]] = {}

    @extending.overload(default, jit_options=cast(Any, _INLINED), strict=False)
    def choose(first: Any, *others: Any) -> Callable[..., Any]:
        return bodies.get(first.instance_class, default)

    vars(default)["register"] = lambda kind: lambda body: bodies.setdefault(kind, body)
    return default


def kernel(function: Callable[..., Any]) -> Any:
    """A function that Python calls. Its machine code is kept on disk.

    Numba looks only at the function's own file to tell whether its cache is stale. The digest in
    the name, and so in the cache's file name, makes it notice edits to what is inlined.
    """
    function.__qualname__ += f"_{fingerprint(COMPILED)}"
    compiled = njit(**_OPTIONS, nogil=True)(function)
    # Numba tries the package's folder and then the user's cache. With neither, compile each time.
    with suppress(RuntimeError):
        compiled.enable_caching()
    return compiled
