import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from mfbo_cli import InputError, load, optimize

EXAMPLE = Path(__file__).parents[2] / "examples" / "plugins"
MARKED = """\
from pathlib import Path
from gpytorch.kernels import RQKernel as Kernel
from botorch.models import SingleTaskGP as Model
from botorch.acquisition import LogExpectedImprovement as Rule
Path(__file__).with_name("mark").touch()
def bowl(x, centre): return {"y": (x - centre) ** 2}
"""
STUDY = """\
problem: {_target_: marked.bowl, centre: 0.3}
kernel: {_target_: marked.Kernel}
surrogate: {_target_: marked.Model}
acq: {_target_: marked.Rule}
space: {variables: {x: {low: 0, high: 1}}}
objective: {name: y, goal: min}
budget: {initial: 4, optimize: 1}
workers: 1
"""


@pytest.mark.slow
def test_the_examples_study_proposes_with_the_parts_that_it_names(mfbo, monkeypatch):
    from botorch.models import SingleTaskMultiFidelityGP

    models, forward = [], SingleTaskMultiFidelityGP.forward
    monkeypatch.setattr(
        SingleTaskMultiFidelityGP,
        "forward",
        lambda self, x: models.append(self) or forward(self, x),
    )
    short = ("budget.initial=3", "budget.iterations=1", "workers=1")
    result = load(mfbo("optimize", EXAMPLE / "study.yaml", *short).folder)
    assert "optimize" in set(result.evaluations.phase)
    assert "RQKernel" in repr(models[-1].covar_module)
    assert result.config["acq"]["plugin"] == {"_target_": "parts.Optimism", "width": 1.5}


@pytest.mark.slow
def test_the_examples_script_finds_the_optimum(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLE)
    result = runpy.run_path(str(EXAMPLE / "in_python.py"))["result"]
    beam = sys.modules.pop("parts").Cantilever(400)
    grid = [(h, t) for h in np.linspace(15, 50, 20) for t in np.linspace(0, 0.8, 20)]
    assert result.value < 1.02 * min(beam(h, t, 200)["penalised_mass"] for h, t in grid)


@pytest.mark.slow
def test_opening_listing_and_reporting_import_nothing_that_a_config_names(mfbo):
    Path("marked.py").write_text(MARKED)
    Path("study.yaml").write_text(STUDY)
    folder = mfbo("optimize", "study.yaml").folder
    Path("mark").unlink()
    # Changed, so that the module which this process has loaded would not serve.
    Path("marked.py").write_text(MARKED + "\n")
    mfbo("status")
    mfbo("status", folder)
    mfbo("optimize", f"resume={folder}", "--cfg", "job")
    assert "Rule" in (mfbo("report", folder).folder / "report.html").read_text(encoding="utf-8")
    assert load(folder).design and "optimize: done" in repr(load(folder))
    assert not Path("mark").exists()
    mfbo("optimize", f"resume={folder}", status=2)
    assert Path("mark").exists()


def test_a_run_with_a_live_kernel_resumes_only_with_it(mfbo):
    from gpytorch.kernels import RQKernel

    run = optimize(problem="forrester", kernel=RQKernel, budget={"initial": 3, "optimize": 1})
    before = run.config
    refused = mfbo("optimize", f"resume={run.folder}", "budget.optimize=2", status=2)
    assert "kernel was a Python object" in refused.err
    assert (run.status, run.config) == ("done", before)
    with pytest.raises(InputError, match="Repeat the call in Python"):
        optimize(resume=run)
    longer = optimize(resume=run, kernel=RQKernel, budget={"optimize": 2})
    assert longer.recommendation["cost_spent"] > 4
