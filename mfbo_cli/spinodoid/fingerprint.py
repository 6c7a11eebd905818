"""Digests of the solver's source, so that neither compiled code nor results can go stale."""

import ast
import hashlib
from functools import cache
from pathlib import Path

COMPILED = (
    "bending",
    "compiling",
    "contact",
    "element",
    "lanes",
    "material",
    "memory",
    "search",
    "shape",
    "stepping",
    "tensors",
)
"""The modules that machine code is made from."""
NUMERICS = (*COMPILED, "crush", "field", "gibbon", "mesh", "metrics", "reference", "waves")
"""The modules that results depend on."""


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
