"""The versions of the solver's results and of its machine code, so that neither can go stale."""

import ast
import hashlib
from functools import cache
from pathlib import Path

COMPILED = (
    *("bending", "contact", "element", "material", "neighbours", "shape_functions", "stepping"),
    *(
        f"cut/{name}"
        for name in ("bending", "contact", "edges", "element", "pieces", "sweep", "tasks")
    ),
    *(f"simd/{name}" for name in ("compiling", "lanes", "memory", "team", "tensors", "wide")),
)
"""The modules that machine code is made from."""
NUMERICS = (
    *COMPILED,
    "cut/mesh",
    "cut/numerics",
    "cut/solver",
    "mesh",
    "metrics",
    "reference",
    "solution",
    "solver",
)
"""The modules of this package that results depend on."""
NUMERICS_VERSION = "be42e9fc3a73969c"
"""Part of every cache key. `tests/formats` holds results of this version, and fails if the solver
no longer gives them. Other results need another version, or users' runs would mix the two."""
VERSIONS = {"original": NUMERICS_VERSION, "accurate": "accurate-2"}
"""That of each scheme. `tests/crush` holds results of the accurate one, to the same end."""
FAST_VERSION = "accurate-3"
"""That of the accurate scheme with `stepping: fast`."""


def version(scheme: str, stepping: str) -> str:
    return FAST_VERSION if (scheme, stepping) == ("accurate", "fast") else VERSIONS[scheme]


@cache
def fingerprint(modules: tuple[str, ...], folder: Path = Path(__file__).parent) -> str:
    """A digest of the modules' code. Comments, docstrings, types and messages do not count."""
    digest = hashlib.sha256()
    for name in modules:
        tree = ast.parse((folder / f"{name}.py").read_text(encoding="utf-8"))
        digest.update(ast.unparse(_WithoutProse().visit(tree)).encode())
    return digest.hexdigest()[:16]


class _WithoutProse(ast.NodeTransformer):
    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else node

    def visit_Raise(self, node: ast.Raise) -> ast.AST:
        return ast.Raise()

    def visit_arg(self, node: ast.arg) -> ast.AST:
        node.annotation = None
        return node

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns = None
        return self.generic_visit(node)
