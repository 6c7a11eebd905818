"""The two evaluators of a description, against the formulas and the torch models themselves."""

import ctypes
import json
import shutil
import subprocess
import sys
from importlib.resources import files

import numpy as np
import pytest
import torch

from mfbo_cli.design.curves import REDUCTIONS, Curve
from mfbo_cli.design.goals import Goals
from mfbo_cli.design.operations import FUNCTION_NAMES
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.optimization.observations import Observations
from mfbo_cli.optimization.surrogate import processes
from mfbo_cli.optimization.surrogate.covariance import Family
from mfbo_cli.optimization.surrogate.gp import LevelGP
from mfbo_cli.optimization.surrogate.output_model import Fit
from mfbo_cli.portable.describe import describe_space
from mfbo_cli.portable.programs import Compiler
from mfbo_cli.portable.runtime import Plain, Posterior, run

NUMBERS = {"x": 0.3, "alloy": "tin", "on": True, "hot.s": 2.5, "cold.s": -4.0}
CURVES = {"t": [0.0, 0.2, 0.7, 1.0], "hot.f": [1.0, 3.0, 2.0, -1.0], "cold.f": [0.0, 5.0, 1.0, 2.0]}
UNARY = "abs sqrt cbrt exp log10 log2 ln sin cos tan sinh cosh tanh asin acos atan sign radians"
FORMULAS = [
    *(f"{name}(x)" for name in [*UNARY.split(), "degrees", "log"]),
    *(f"{name}(hot.f) + {name}(s)" for name in REDUCTIONS),
    *("atan2(x, cold.s)", "hypot(x, 2)", "pow(x, 3) - x^2", "log(x, 3)", "pi * e + on + +x"),
    *("floor(x / 0.1)", "ceil(-x / 0.1)", "round(hot.s)", "round(-hot.s)", "round(x / 4, 2)"),
    *("x % 0.1", "x // 0.1", "cold.s % 3", "cold.s // 3", "7 % cold.s", "0.1 + 0.2 - x"),
    *("min(x, hot.s, 1)", "max(max(hot.f, x))", "max(max(f))", "sum(first(f) * s)", "s[1]"),
    *("integral(hot.f, t)", "interp(x, t, cold.f)", "sum(interp(t^2, t, hot.f))", "t[-2]"),
    *("sum(t[1:]) + sum(t[:-1]) + sum(t[1:2])", "sum(hot.f if t > x else 0)", "cold.each"),
    *("0 < x <= 0.1 + 0.2 < 1", "x >= 1 or not on", "x != 0.3 and on", "alloy == 'tin'"),
    *("alloy in ['tin', 3]", "x not in [0.3]", "2 if ('a' if on else 'b') == 'a' else 3"),
]
IN_JAVASCRIPT = """
const { description, given } = JSON.parse(require("fs").readFileSync(0));
const surrogate = loadSurrogate(description);
const design = surrogate.design(new Map(Object.entries(given)));
for (const entry of Object.entries(given)) design.values.set(...entry);
console.log(JSON.stringify(description.outputs.map((model) => surrogate.prepare(model)(design))));
"""


def in_javascript(space, given, models, shared):
    if sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version"):
        pytest.skip("Node.js cannot reserve its memory under Wine")
    if not (node := shutil.which("node")):
        playwright = pytest.importorskip("playwright")
        node = files(playwright) / "driver" / "node"
    code = (files("mfbo_cli.report") / "templates" / "surrogate.js").read_text(encoding="utf-8")
    description = {"space": describe_space(space, given), "outputs": models, "shared": shared}
    data = json.dumps({"description": description, "given": given})
    command = [node, "-e", code + IN_JAVASCRIPT]
    return np.array(json.loads(subprocess.check_output(command, input=data, text=True)))


def test_programs_give_what_their_formulas_give_in_numpy_and_in_javascript():
    assert all(any(f"{name}(" in text for text in FORMULAS) for name in FUNCTION_NAMES)
    derived = {f"d{number}": text for number, text in enumerate(FORMULAS)}
    goals = Goals((), derived=derived | {"each": "s * x"}, cases=("hot", "cold"))
    values = NUMBERS | {name: Curve(points) for name, points in CURVES.items()}
    expected = [float(goals.with_derived(values)[name]) for name in derived]
    compiler = Compiler(NUMBERS, CURVES)
    compiler.derive(goals)
    programs = [compiler.program_of(name) for name in derived]
    assert [float(run(program, values)[0][1]) for program in programs] == expected
    models = [{"kind": "exact", "program": program} for program in programs]
    found = in_javascript(Space((Variable("x", 0, 1),)), NUMBERS | CURVES, models, {})[:, 0]
    assert dict(zip(FORMULAS, found, strict=True)) == pytest.approx(
        dict(zip(FORMULAS, expected, strict=True)), rel=1e-12, abs=0
    )


@pytest.mark.parametrize("kernel", ["matern", "rbf"])
@pytest.mark.parametrize("most_rows", [1000, 25])
def test_a_described_process_is_the_gp_that_it_describes(kernel, most_rows, monkeypatch):
    monkeypatch.setattr(processes, "ROWS_FOR_VARIANCE", most_rows)
    space = Space(
        (Variable("a", 1, 9, "log"), Variable("c", choices=(1, "x", 3)), Variable("b", 0, 1))
    )
    rng, family = np.random.default_rng(0), Family(kernel, 3, 3, choices=(0, 3, 0), trend=True)
    vector = family.start(np.ones(3)) + rng.normal(0, 0.3, len(family.parameters))
    points, new = (space.snap(rng.random((count, 3))) for count in (40, 9))
    columns = points, np.arange(40) % 3, np.sin(4 * points).sum(axis=1), rng.random(40) / 20
    gp = LevelGP(family.covariance(torch.tensor(vector)), Observations(*map(torch.tensor, columns)))
    described = processes.described_posterior(
        gp, family, Fit(vector.tolist(), 40, 40), shared := {}
    )
    mean, variance = Posterior(described | {"plausible": []}, shared).moments(new)
    exact_mean, exact_variance = processes.OwnProcess(gp).moments(new)
    np.testing.assert_allclose(mean, exact_mean, atol=1e-7)
    if most_rows > 40:
        np.testing.assert_allclose(variance, exact_variance, rtol=1e-6)
    else:
        assert (variance > exact_variance).all()

    model = described | {"kind": "plain", "quantile": 2, "results": None}
    model |= {"centre": 1, "spread": 2, "warp": {"tail": -1, "anchor": 5, "width": 0.5}}
    (found,) = in_javascript(space, space.from_unit(new)[0], [model], shared)
    np.testing.assert_allclose(found, Plain(model, shared).at(new, {}, True)[:, 0], rtol=1e-6)
