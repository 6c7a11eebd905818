"""The accurate scheme's long steps, and the threads that share them."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mfbo_cli.crush import solution
from mfbo_cli.crush.cut import element, sweep
from mfbo_cli.crush.cut.numerics import NUMERICS
from mfbo_cli.crush.cut.solver import CutCrush
from mfbo_cli.crush.metrics import finish
from mfbo_cli.crush.settings import builtin_material
from mfbo_cli.crush.simd.memory import padded
from mfbo_cli.design.levels import Level
from mfbo_cli.errors import EvaluationError
from mfbo_cli.problems.base import Request
from mfbo_cli.problems.spinodoid import Settings, Spinodoid

FAST, SAFE = NUMERICS["fast"], NUMERICS["safe"]


def sample(resolution, rho=0.4, angles=(40, 30, 20), **settings):
    settings = Settings(**{"scheme": "accurate", "stepping": "fast", "wave_number": 6} | settings)
    design = dict(zip(("theta1", "theta2", "theta3"), angles, strict=True), rho=rho)
    request = Request(design, Level("any", 1, {"resolution": resolution}))
    return Spinodoid(settings, builtin_material()), request


def started(problem, request, numerics=FAST, threads=lambda: 1):
    return CutCrush(problem.mesh(request), problem.material, problem.test, numerics, threads)


@pytest.mark.parametrize("seed", range(2))
def test_long_steps_are_nearer_than_safe_ones_to_the_result_of_very_short_steps(seed):
    study = sample(12, seed=seed)
    short = replace(SAFE, element_share=12.0, contact_share=12.0)
    fast, safe, exact = (started(*study, numerics) for numerics in (FAST, SAFE, short))
    errors = [finish(crush).energy / finish(exact).energy - 1 for crush in (fast, safe)]
    assert abs(errors[0]) < 0.015 < errors[1]
    assert fast.steps < 0.75 * safe.steps


def test_nodes_that_ring_are_calmed_where_the_solve_would_fail(monkeypatch):
    monkeypatch.setattr(element, "_least_share", lambda law: 0)
    study, daring = sample(14), replace(FAST, element_share=0.4)
    expected = finish(started(*study)).energy
    assert finish(started(*study, daring)).energy == pytest.approx(expected, rel=0.01)
    monkeypatch.setattr(CutCrush, "_ringing_speed", lambda self: np.inf)
    with pytest.raises(EvaluationError):
        finish(started(*study, daring))


def test_a_solve_whose_steps_prove_too_long_is_repeated_with_bounded_ones(monkeypatch):
    monkeypatch.setattr(element, "_least_share", lambda law: 0)
    (problem, request), reckless = sample(10), replace(FAST, element_share=0.05)
    with pytest.raises(EvaluationError):
        finish(started(problem, request, reckless))
    mesh = problem.mesh(request)
    found = solution.solve(mesh, problem.material, problem.test, reckless, frames=3)
    assert found.result.energy == finish(started(problem, request, FAST.bounded())).energy
    assert [round(frame.displacement) for frame in found.frames] == [0, 10, 20]


@pytest.mark.slow
def test_a_shell_whose_contacts_are_found_too_late_is_solved_again(mfbo):
    design = "design={theta1:0,theta2:0,theta3:21}"
    (row,) = mfbo("simulate", "experiment=measured_shells", design, "levels=high").rows()
    # The value is that of problem.stepping=safe.
    assert float(row["energy"]) == pytest.approx(20252, rel=0.03)


def test_threads_that_come_and_go_do_not_change_the_result(monkeypatch):
    monkeypatch.setattr(sweep, "_SLAB_LAYERS", 4)
    study, allowed = sample(18), itertools.cycle([2, 4, 1, 3])
    one, many = started(*study), started(*study, threads=lambda: next(allowed))
    assert len(many._sweep.slabs) == 5
    np.testing.assert_array_equal(finish(one).force, finish(many).force)
    assert one.energies == many.energies and one.energies.overlap > 0


@pytest.mark.parametrize("seed", range(4))
def test_slabs_that_share_a_table_share_no_node(monkeypatch, seed):
    monkeypatch.setattr(sweep, "_SLAB_LAYERS", 2)
    monkeypatch.setattr(sweep, "_SLAB_ELEMENTS", 100)
    problem, request = sample(22, angles=np.random.default_rng(seed).uniform(15, 60, 3), seed=seed)
    mesh = problem.mesh(request)
    plan, _ = sweep.plan_sweep(
        mesh, np.arange(padded(len(mesh.cells))).clip(max=len(mesh.cells) - 1)
    )
    offsets = plan.joints.lines.reshape(-1, 16)[:, [3, *range(7, 16)]]
    touched = [set(x.ravel()) for x in np.split(offsets, plan.batches[plan.slabs[1:-1], 1])]
    assert len(touched) > 3
    assert all(a & b for a, b in itertools.pairwise(touched[1:]))
    for parity in (0, 1):
        assert not any(a & b for a, b in itertools.combinations(touched[parity::2], 2))


def test_filming_does_not_change_the_result(tmp_path):
    problem, request = sample(10)
    filmed = problem.filming(request.level)
    assert filmed.evaluate(request, tmp_path) == problem.evaluate(request, Path("unused"))
    assert filmed.identity(request) == problem.identity(request)
    assert not Path("unused").exists() and (tmp_path / "frames.npz").exists()
