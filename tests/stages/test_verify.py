import csv
import json
from pathlib import Path

import numpy as np
import pytest

from mfbo_cli.crush.fingerprint import FAST_VERSION
from mfbo_cli.crush.verification import extrapolate

TINY = (
    *("problem=gyroid", "space.variables.cells.low=1", "space.variables.cells.fixed=1"),
    *("fidelity.levels.low.resolution=8", "fidelity.levels.high.resolution=12"),
    *("fidelity.levels.high.wall_cells=1.1", "problem.crush_distance=8", "workers=1"),
)
QUICK = (
    "verify.cells=1",
    "verify.fields=2",
    "verify.slowdown=2",
    "verify.cores=[gyroid]",
    "workers=1",
)


@pytest.mark.parametrize("resolutions", [[36, 45], [36, 45, 54], [20, 30, 36, 45]])
@pytest.mark.parametrize("order", [1.5, 2, 3])
def test_a_power_law_is_extrapolated_to_its_limit(order, resolutions):
    values = 7 + 2 * (30 / np.array(resolutions)) ** order
    limit, margin = extrapolate(resolutions, values, order)
    assert limit == pytest.approx(7)
    assert margin > 1.25 * (values[-1] - 7)


def test_values_that_do_not_settle_get_a_margin_that_spans_them():
    limit, margin = extrapolate([30, 38, 45], [10, 12, 11])
    assert limit - margin < 10 and limit + margin > 12


def test_the_uncertainty_covers_the_limit_of_noisy_sequences_of_other_orders():
    rng, resolutions, covered = np.random.default_rng(0), np.array([36, 45, 54]), 0
    for order in rng.uniform(2, 4, 400):
        values = 1 + 0.04 * (36 / resolutions) ** order + rng.normal(0, 0.007, 3)
        limit, margin = extrapolate(resolutions, values)
        covered += abs(limit - 1) <= margin
    assert covered >= 0.93 * 400


def test_the_uncertainty_covers_the_recorded_solves_on_a_mesh_twice_as_fine():
    with (Path(__file__).parents[2] / "scripts/solver_records.csv").open() as file:
        rows = [row for row in csv.reader(file) if row[:3] == [FAST_VERSION, "petg", "15"]]
    energy = {(design, int(cells)): float(value) for *_, design, cells, value, _, _ in rows}
    designs = [design for design, cells in energy if cells == 72]
    assert len(designs) >= 8
    for design in designs:
        limit, margin = extrapolate([36, 45, 54], [energy[design, n] for n in (36, 45, 54)])
        assert abs(limit - energy[design, 72]) <= margin < 0.1 * limit


@pytest.mark.slow
def test_a_winner_is_verified_and_its_report_leads_with_that(mfbo):
    search = mfbo("simulate", *TINY, "design={rho_gradient:0}", "levels=high")
    done = mfbo("verify", search.folder, *QUICK)
    found = done.json("verification.json")
    checks = {check["label"]: check["outputs"]["ea"] for check in found["checks"]}
    target, fine, finest, limit, fields, slow, core = checks.values()
    # The design is the standard core itself.
    assert target == core == pytest.approx(float(search.rows()[0]["ea"]))
    assert found["value"] == limit == extrapolate([12, 15, 18], [target, fine, finest])[0]
    assert len({target, fine, fields, slow}) == 4
    assert [fields, slow] == pytest.approx([target] * 2, rel=0.15)
    assert json.loads((search.folder / "verification.json").read_text()) == found
    assert "verify" in mfbo("status").out and mfbo("status", done.folder)
    assert "Evaluated 0" in mfbo("verify", f"resume={done.folder}").out
    page = (mfbo("report").folder / "report.html").read_text()
    assert "on a converged mesh" in page and "1-cell gyroid" in page

    limit = f"{'max' if fine > target else 'min'}:{(target + fine) / 2}"
    strict = mfbo("verify", search.folder, *QUICK, f"constraints=[{{name:ea,{limit}}}]")
    summary = (mfbo("report", strict.folder).folder / "summary.csv").read_text()
    assert "breaks a constraint in these checks: resolution 15" in summary


@pytest.mark.slow
def test_a_sweep_is_retested_and_its_searches_are_compared(mfbo):
    search = ("problem=forrester", "problem.noise=0.1", "budget.initial=3", "budget.optimize=1")
    sweep = mfbo("optimize", "-m", *search, "seed=0,1", "sampler=sobol,random")
    again = mfbo("retest", sweep.folder, "robust.finalists=1", "robust.seeds=2")
    jobs = [json.loads((again.folder / f"{n}/recommendation.json").read_text()) for n in range(4)]
    own = [json.loads((sweep.folder / f"{n}/recommendation.json").read_text()) for n in range(4)]
    assert [job["design"] for job in jobs] == [job["design"] for job in own]
    page = (mfbo("report", again.folder).folder / "report.html").read_text()
    gain = np.mean([jobs[n]["value"] - jobs[n + 1]["value"] for n in (0, 2)])
    assert f"the mean gain of sampler=random is {gain:+.3g}" in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "nothing to verify"),
        (("problem=branin",), "verify is for crush tests"),
        (("design={theta1:9}", "verify.refinements=[0.5]"), "verify.refinements must be"),
        (("design={theta1:9}", "verify.cores=[foam]"), "verify.cores"),
    ],
)
def test_bad_input_is_refused(mfbo, arguments, message):
    assert message in " ".join(mfbo("verify", *arguments, status=2).err.split())
