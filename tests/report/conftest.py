"""Run folders with known contents, written without a simulator or an optimiser."""

import itertools

import pytest

from mfbo_cli.config.study import Study
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.report.record import Record
from mfbo_cli.report.sections import group_runs, make_sections
from mfbo_cli.runs.folder import Run
from mfbo_cli.runs.manifest import Manifest

# The simulator does not exist: a report must not need it.
STUDY = {
    "problem": {"kind": "command", "command": ["no-such-solver"]},
    "space": {"variables": {"x": {"low": 0, "high": 1}}},
    "fidelity": {"levels": {"coarse": {"cost": 0.25}, "fine": {"cost": 1}}},
    "objective": {"name": "y", "goal": "max"},
}


@pytest.fixture
def write_run(tmp_path):
    """Each row is (design, level, result, phase) with an optional seed, which makes it a re-test.

    A design is a number for `x` or a dict. A result is a number for `y`, a dict, or an error.
    """
    numbers = itertools.count()

    def write(rows, *, stage="optimize", status="done", name=None, error=None, **sections):
        study = Study.from_config(STUDY | sections)
        manifest = Manifest(stage, study.config.seed, status, error=error)
        run = Run.create(tmp_path / (name or f"run{next(numbers)}"), manifest, study.to_config())
        entries = []
        for number, (design, level, result, phase, *seed) in enumerate(rows):
            design = design if isinstance(design, dict) else {"x": design}
            trial = Trial(design, level, study.levels.relative_cost(level), phase, *seed)
            if isinstance(result, str):
                evaluation = Evaluation(trial, error=result)
            else:
                outputs = result if isinstance(result, dict) else {"y": result}
                evaluation = Evaluation(trial, outputs, 40.0 * trial.cost)
            entries.append(Entry(number, trial, evaluation, retest=bool(seed)))
        if entries:
            run.journal.start(entries)
        return Run(run.path)

    return write


@pytest.fixture
def write_job(write_run):
    """A short optimisation that ends at `value`."""

    def write(value, acq="logei", seed=0, kernel="matern", **sections):
        rows = [(0.1, "fine", -100.0, "initial"), (0.6, "fine", value, "optimize")]
        acq = acq if isinstance(acq, dict) else {"name": acq}
        return write_run(rows, acq=acq, kernel={"name": kernel}, seed=seed, **sections)

    return write


@pytest.fixture
def write_sweep(tmp_path):
    def write(jobs, name="sweep"):
        manifest = Manifest("optimize", status="done", jobs=[f"../{job.path.name}" for job in jobs])
        return Run.create(tmp_path / name, manifest, None)

    return write


@pytest.fixture
def sections_of():
    """A report's contents, without the time that drawing them takes."""

    def make(*runs):
        given = [(run, [Record(job) for job in run.jobs]) for run in runs]
        return make_sections(group_runs(given))

    return make


@pytest.fixture
def block():
    """The one block of a section whose title begins so."""

    def find(section, title):
        found = [b for b in section.blocks if getattr(b, "title", "").startswith(title)]
        (only,) = [b for b in found if type(b).__name__ != "Heading"]
        return only

    return find
