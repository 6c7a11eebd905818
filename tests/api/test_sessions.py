"""The first example, where users run it: in a script, and in a real Jupyter kernel."""

import subprocess
import sys
from pathlib import Path

import pytest

from mfbo_cli import load

pytestmark = pytest.mark.slow

SIMULATOR = """\
def evaluate(width, alloy, mesh):
    modulus = {"steel": 210, "aluminium": 70}[alloy]
    return {"stiffness": modulus * width * (6 - width) * (1 + 1 / mesh)}
"""
CALL = """\
from mfbo_cli import optimize

result = optimize(
    evaluate,
    variables={"width": (1, 5), "alloy": ["steel", "aluminium"]},
    levels={"coarse": {"cost": 0.1, "mesh": 10}, "fine": {"cost": 1, "mesh": 40}},
    objective={"name": "stiffness", "goal": "max"},
    budget={"initial": 6, "optimize": 20},
    seed=0,
)
"""
USE = """\
assert result.design["alloy"] == "steel" and abs(result.design["width"] - 3) < 0.2
assert result.value == result.evaluations.query("level == 'fine'").stiffness.max()
predicted = result.predict([{"width": 2, "alloy": "steel"}])
assert list(predicted) == ["width", "alloy", "stiffness", "stiffness_low", "stiffness_high"]
assert abs(predicted.stiffness[0] / evaluate(2, "steel", 40)["stiffness"] - 1) < 0.05
assert "aluminium" in result.report().read_text(encoding="utf-8")
"""


def test_the_example_runs_as_a_script():
    Path("script.py").write_text(f"{SIMULATOR}{CALL}{USE}print(result.folder)")
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert load(done.stdout.splitlines()[-1]).status == "done"


def test_the_example_notebook_runs(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(Path(__file__).parents[2] / "examples/python_function/tour.ipynb", 4)
    grid = (
        "max(throw(a, m / 200, 0.01)['distance'] for a in range(20, 50, 2) for m in range(4, 40))"
    )
    notebook.cells.append(nbformat.v4.new_code_cell(f"assert result.value > 0.98 * {grid}"))
    resources = {"metadata": {"path": tmp_path}}
    NotebookClient(notebook, startup_timeout=300, resources=resources).execute()


def test_the_example_runs_in_a_jupyter_kernel(tmp_path):
    from nbclient import NotebookClient
    from nbformat.v4 import new_code_cell, new_notebook

    again = """\
from mfbo_cli import simulate

def stiffness(**keywords):
    run = simulate(evaluate, variables={"width": (1, 5), "alloy": "steel", "mesh": 1},
                   design={"width": 3}, **keywords)
    return run.evaluations.stiffness[0]

assert stiffness() == 210 * 9 * 2
"""
    sources = [
        SIMULATOR,
        CALL.replace('"optimize": 20', '"optimize": 3'),
        "result",
        USE,
        again,
        SIMULATOR.replace("210", "100"),
        "assert stiffness() == stiffness(workers=2) == 100 * 9 * 2",
    ]
    notebook = new_notebook(cells=[new_code_cell(source) for source in sources])
    NotebookClient(
        notebook, startup_timeout=300, resources={"metadata": {"path": tmp_path}}
    ).execute()
    assert "Recommended design" in "".join(output.text for output in notebook.cells[1].outputs)
    summary = notebook.cells[2].outputs[0].data
    assert "<table>" in summary["text/html"] and "steel" in summary["text/plain"]
