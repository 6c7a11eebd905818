"""Fronts, constraints, three levels, grading and robust designs together, on tiny meshes."""

import pytest

GRADED_THREE_LEVELS = (
    *("space=graded", "space.variables.rho.fixed=0.4", "problem.wave_number=4", "problem.waves=50"),
    *("problem.scheme=original", "fidelity=three_level", "fidelity.levels.low.resolution=6"),
    *("fidelity.levels.high.resolution=8", "fidelity.levels.fine.resolution=10"),
    *("constraints=[{name:peak_force,max:0.25}]", "budget.initial=6", "budget.optimize=8"),
)
ROBUST = ("robust.enabled=true", "robust.finalists=2", "robust.seeds=2")


@pytest.mark.slow
@pytest.mark.parametrize("options", [ROBUST, ("experiment=energy_vs_peak",)])
def test_options_combine_with_workers_multirun_and_resume(mfbo, options):
    sweep = mfbo("optimize", "-m", "seed=0,1", "workers=2", *GRADED_THREE_LEVELS, *options)
    before = [sweep.rows(f"{job}/evaluations.csv") for job in (0, 1)]
    mfbo("optimize", f"resume={sweep.folder}", "budget.optimize=15")
    for job, earlier in enumerate(before):
        rows, answer = (
            sweep.rows(f"{job}/evaluations.csv"),
            sweep.json(f"{job}/recommendation.json"),
        )
        assert rows[: len(earlier)] == earlier
        assert {row["level"] for row in rows} == {"low", "high", "fine"}
        assert 18 < answer["cost_spent"] <= 21
        assert (answer["level"], answer["design"]["rho"]) == ("fine", 0.4)
        assert answer["outputs"]["peak_force"] <= 0.25
        if options == ROBUST:
            assert answer["seeds"] == 2
        else:
            front = sweep.rows(f"{job}/pareto.csv")
            assert {(row["level"], float(row["peak_force"]) <= 0.25) for row in front} == {
                ("fine", True)
            }


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (("experiment=energy_vs_peak", *ROBUST), "robust.enabled takes one objective"),
        (("experiment=energy_vs_peak", "acq=vf_logei"), "takes one objective, not 2"),
        (("acq=mf_ehvi",), "needs several objectives"),
        (("acq=vf_ucb",), "cannot weigh constraints"),
        (("robust.enabled=true",), "after the 15 kept for re-testing"),
    ],
)
def test_what_does_not_combine_is_refused_before_any_folder_is_made(
    mfbo, tmp_path, options, reason
):
    assert (
        reason in mfbo("optimize", "-m", "seed=0,1", *GRADED_THREE_LEVELS, *options, status=2).err
    )
    assert not (tmp_path / "outputs").exists()
