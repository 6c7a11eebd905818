"""Imports point one way. Those inside functions count too, as they are no less a dependency."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

PACKAGE = Path(__file__).parent.parent / "mfbo_cli"


def imports(file):
    """The dotted names that the file imports."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{file} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def dependencies():
    """For each package or top-level module, the others that it imports."""
    files = [file for file in PACKAGE.rglob("*.py") if file != PACKAGE / "__init__.py"]
    graph = {file.relative_to(PACKAGE).parts[0].removesuffix(".py"): set() for file in files}
    for file in files:
        own = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        used = {name.split(".")[1] for name in imports(file) if name.startswith("mfbo_cli.")}
        graph[own] |= used & graph.keys() - {own}
    return graph


def test_no_packages_import_each_other_in_a_circle():
    graph = dependencies()
    order = list(TopologicalSorter(graph).static_order())  # It raises, and names any circle.
    assert order.index("design") < order.index("config") < order.index("launching")


def modules_imported(file):
    """The files of the package that it imports."""
    for name in imports(file):
        path = PACKAGE.parent.joinpath(*name.split("."))
        yield from (
            f for f in (path.with_suffix(".py"), path.parent.with_suffix(".py")) if f.exists()
        )


def test_the_optimisers_files_import_each_other_one_way():
    root = PACKAGE / "optimization"
    graph = {file: set(modules_imported(file)) for file in root.rglob("*.py")}
    TopologicalSorter(graph).prepare()
    layers = [root / name for name in ("surrogate", "acquisition", "policy")]
    for rank, layer in enumerate(layers):
        used = {other.parent for file in layer.glob("*.py") for other in graph[file]}
        assert layers[rank - 1] in used or not rank
        assert not used & set(layers[rank + 1 :])
    for name in ("settings", "model_settings", "history", "domain"):
        assert not {other.parent for other in graph[root / f"{name}.py"]} & set(layers)


def test_the_numerical_packages_know_nothing_of_runs_or_configs():
    graph = dependencies()
    for package in ("design", "optimization", "sensitivity", "uncertainty", "geometry", "crush"):
        assert not graph[package] & {"config", "runs", "evaluation", "problems", "jobs"}, package


def test_no_private_name_of_another_library_is_imported():
    private = [
        name
        for file in PACKAGE.rglob("*.py")
        for name in imports(file)
        if any(part.startswith("_") and not part.endswith("__") for part in name.split("."))
    ]
    assert private == []
