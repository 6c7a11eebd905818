import json

import numpy as np
import pytest

from mfbo_cli.report.methods import Contest
from mfbo_cli.report.record import Record


def contest_of(*runs):
    return Contest([Record(run) for run in runs])


def pairs(contest):
    return [(contest.label(p.multi), contest.label(p.single)) for p in contest.pairings]


def test_the_table_has_each_methods_median_and_spread(write_job, write_sweep, sections_of, block):
    values = {"logei": [1.0, 2.0, 9.0], "vf_logei": [3.0, 4.0, 5.0]}
    jobs = [
        write_job(value + shift, acq, seed, kernel)
        for kernel, shift in (("rbf", 0), ("matern", 10))
        for acq in values
        for seed, value in enumerate(values[acq])
    ]
    (section,) = sections_of(write_sweep(jobs))
    table = block(section, "Kernel × acquisition")
    assert table.columns == ["acquisition", "rbf", "matern"]
    texts = [[cell.text for cell in row] for row in table.rows]
    assert texts == [["logei", "2", "12"], ["vf_logei", "4", "14"]]
    assert table.rows[0][1].detail == "3 seeds\nmean 4\nquartiles 1.5 to 5.5\nrange 1 to 9"
    assert [cell.text for row in table.rows for cell in row if cell.strong] == ["14"]
    assert all("not significant" in finding for finding in section.answer.findings)
    band, *_, line, _ = block(section, "Running best").panels[0].marks
    assert (band.low[-1], line.y[-1], band.high[-1]) == (3.5, 4.0, 4.5)


def test_one_seed_each_gives_no_verdict(write_job, sections_of, block):
    (section,) = sections_of(write_job(1.0), write_job(2.0, "vf_logei"))
    assert block(section, "BO against").rows[0][1].text == "cannot be judged from one seed"


def test_a_loss_of_multi_fidelity_is_called_one(write_job, sections_of):
    jobs = [write_job(5.0 + seed, "logei", seed) for seed in range(4)]
    jobs += [write_job(4.0 + 1.01 * seed, "vf_logei", seed) for seed in range(4)]
    (section,) = sections_of(*jobs)
    assert section.answer.findings[0].startswith("vf_logei is worse than logei")


def test_methods_of_one_kind_are_compared_with_the_first(write_job, sections_of, block):
    jobs = [write_job(10.0, "logei", seed) for seed in (0, 1)]
    jobs += [write_job(11.0 + 2 * seed, "ucb", seed) for seed in (0, 1)]
    jobs += [write_job(50.0, "ei", seed, budget={"optimize": 99}) for seed in (0, 1)]
    (section,) = sections_of(*jobs)
    ((_, _, gain, interval, wins),) = block(section, "Against the first").rows
    # Student's t is 12.706 for one degree of freedom, and the standard error is 1.
    assert (gain.detail, interval.detail, wins.text) == ("+20.0%", "-107.1% to +147.1%", "2 of 2")


def test_winners_from_two_study_files_are_kept_apart(
    write_job, write_run, write_sweep, sections_of, block
):
    retests = []
    for name, fresh in (("a.yaml", 1.0), ("b.yaml", 3.0)):
        search = write_job(5.0)
        search.manifest.study_file = name
        search.save()
        rows = [(0.6, "fine", fresh, "confirm", 7)]
        retests.append(write_run(rows, stage="retest", input=str(search.path)))
        answer = {"design": {"x": 0.6}, "outputs": {"y": fresh}}
        (retests[-1].path / "recommendation.json").write_text(json.dumps(answer))
    (section,) = sections_of(write_sweep(retests))
    rows = block(section, "The winners").rows
    assert [(row[0], row[-1].text) for row in rows] == [("a.yaml", "1"), ("b.yaml", "3")]
    assert block(section, "The gain").rows[0][2].text == "+2"


def test_each_multi_fidelity_method_meets_its_own_counterpart(write_job):
    names = ("logei", "ucb", "vf_logei", "vf_ucb")
    jobs = [write_job(1.0, acq, 0, kernel) for kernel in ("rbf", "matern") for acq in names]
    assert pairs(contest_of(*jobs)) == [
        (f"vf_{acq}, {kernel}", f"{acq}, {kernel}")
        for kernel in ("rbf", "matern")
        for acq in ("logei", "ucb")
    ]


def test_settings_of_one_acquisition_make_methods_of_their_own(write_job):
    forms = [write_job(1.0, {"name": "vf_ei", "form": form}) for form in ("default", "printed")]
    assert pairs(contest_of(write_job(1.0, "ei"), *forms)) == [
        ("vf_ei acq.form=default", "ei"),
        ("vf_ei acq.form=printed", "ei"),
    ]


def test_runs_of_unequal_budgets_are_not_paired(write_job):
    rich = write_job(2.0, "vf_logei", budget={"optimize": 99})
    assert pairs(contest_of(write_job(1.0), rich)) == []


def test_unfinished_runs_and_repeated_seeds_are_no_evidence(write_job):
    jobs = [write_job(1.0, "logei", seed) for seed in (0, 0, 1)]
    jobs += [write_job(2.0, "vf_logei", 0), write_job(2.0, "vf_logei", 1, status="interrupted")]
    (pairing,) = contest_of(*jobs).pairings
    assert (pairing.comparison.pairs, pairing.comparison.verdict) == (1, "cannot be judged")


@pytest.mark.parametrize(
    "difference",
    [
        {"space": {"variables": {"x": {"low": 0, "high": 2}}}},
        {"objective": {"name": "y", "goal": "min"}},
        {"problem": {"kind": "command", "command": ["another-solver"]}},
        {"fidelity": {"levels": {"fine": {"cost": 1, "mesh": 80}}}},
    ],
)
def test_different_problems_are_never_compared(write_job, write_sweep, sections_of, difference):
    sections = sections_of(write_sweep([write_job(1.0), write_job(2.0, **difference)]))
    assert [section.title.partition(":")[0] for section in sections] == ["Optimisation"] * 2


def test_sweeps_of_one_method_each_are_pooled_and_others_stand_alone(
    write_job, write_sweep, sections_of
):
    def sweep(name, *acqs):
        return write_sweep([write_job(1.0, acq, seed) for acq in acqs for seed in (0, 1)], name)

    sections = sections_of(sweep("a", "logei"), sweep("b", "vf_logei"), sweep("c", "ei", "ucb"))
    assert [s.title.partition(":")[0] for s in sections] == [
        "Comparison of 2 methods in 4 runs"
    ] * 2


def test_a_section_without_figures_names_all_its_runs(write_job, sections_of, monkeypatch):
    monkeypatch.setattr("mfbo_cli.report.sections.MAX_ILLUSTRATED", 0)
    jobs = [write_job(1.0), write_job(2.0, "vf_logei")]
    ((note,),) = [section.blocks for section in sections_of(*jobs)]
    assert all(job.path.name in note.text for job in jobs)


def test_an_edited_simulator_is_warned_of(write_job, sections_of):
    jobs = [write_job(1.0), write_job(2.0, "vf_logei")]
    for job, key in zip(jobs, ("before", "after"), strict=True):
        job.manifest.fingerprint = {"design": {"x": 0.1}, "keys": {"fine": key}}
    assert "The simulator changed" in sections_of(*jobs)[0].warnings[0]


def test_hypervolumes_share_one_reference_point(write_run):
    def run(shift, acq):
        results = [{"y": shift + y, "z": shift + 1 - y} for y in (0.0, 0.5, 1.0)]
        rows = [(x / 2, "fine", outputs, "initial") for x, outputs in enumerate(results)]
        return write_run(rows, objective=[{"name": "y"}, {"name": "z"}], acq={"name": acq})

    contest = contest_of(run(0.0, "ehvi"), run(0.5, "mf_ehvi"))
    behind, ahead = map(contest.score, contest.records)
    # The corner is (0.4, 0.4). Each run's own would give both fronts the same volume.
    assert np.allclose([behind, ahead], [0.1 * 0.1, 0.1 * 1.1 + 0.5 * 0.6 + 0.5 * 0.1])
