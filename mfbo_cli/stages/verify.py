"""`mfbo verify`: a winner on finer meshes, on fresh fields, in a slow test and beside cores."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.crush.verification import FILE_NAME, ORDERS, Check, Verification, extrapolate
from mfbo_cli.design.levels import Levels
from mfbo_cli.design.repeats import mean_interval
from mfbo_cli.design.retest import retest_trials
from mfbo_cli.design.space import Design
from mfbo_cli.design.trials import Trial
from mfbo_cli.errors import EvaluationError, InputError, RunError
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.files import write_json
from mfbo_cli.jobs.fingerprints import unchanged_levels
from mfbo_cli.jobs.job import Job, check_can_evaluate
from mfbo_cli.jobs.sources import input_run, one_design
from mfbo_cli.problems.base import Request
from mfbo_cli.problems.crushing import CrushProblem
from mfbo_cli.problems.variations import Variation, Variations
from mfbo_cli.runs.results import write_samples
from mfbo_cli.stages import retest, simulate

_ALWAYS_SHOWN = ("energy", "sea", "max_force", "peak_g", "stroke")
# A robust search chose its winner on the seeds of its first few rounds of re-tests.
_FRESH_ROUND = 10**6


@dataclass(frozen=True)
class _Varied(Study):
    variations: Variations

    @cached_property
    def problem(self) -> Variations:
        return self.variations


def check(study: Study) -> None:
    check_can_evaluate(study)
    _crush_problem(study).check_design(_winner(study), "design")


def run(job: Job) -> None:
    study, journal, settings = job.study, job.run.journal, job.study.config.verify
    problem, target = _crush_problem(study), study.levels.target
    design = journal.entries[0].trial.design if journal.started else _winner(study)
    request = Request(design, target)
    try:
        density = problem.requested_density(design) or problem.mesh(request).density / problem.area
        variations = Variations(problem, request, settings, round(density, 4))
    except EvaluationError as error:
        raise RunError(f"The design cannot be meshed: {error}.") from None
    levels = Levels(variation.request.level for variation in variations.by_level.values())
    varied = _Varied(
        study.config, study.problem_settings, study.space, levels, study.goals, variations
    )
    if not journal.started:
        write_samples(job.run.path / "samples.csv", study.space, [(0, design)])
        trials = [Trial(design, name, v.cost, "confirm") for name, v in variations.by_level.items()]
        count = settings.fields * problem.seeded
        trials += retest_trials([design], target.name, count, study.config.seed, _FRESH_ROUND)
        job.start(
            [Entry(n, trial, retest=trial.seed is not None) for n, trial in enumerate(trials)]
        )
    simulate.evaluate(replace(job, study=varied))

    checks = list(_checks(job, variations.by_level))
    if not checks[0].outputs:
        raise RunError(f"The design failed at the target level: {checks[0].error}.")
    names = [
        n for n in dict.fromkeys([*study.goals.outputs, *_ALWAYS_SHOWN]) if n in checks[0].outputs
    ]
    _conclude(job, Verification(design, density, names, checks))


def _crush_problem(study: Study) -> CrushProblem:
    if not isinstance(study.problem, CrushProblem):
        raise InputError(
            f"problem.kind is {study.kind}, and verify is for crush tests. "
            "`mfbo retest` tries any run's best designs on fresh seeds."
        )
    if study.cases:
        raise InputError("verify checks one specimen. Give it as design={...}, with no `cases`.")
    return study.problem


def _winner(study: Study) -> Design:
    if study.config.designs:
        raise InputError("verify checks one design. Give design={...} in place of designs=.")
    if study.config.design is not None or not study.space.dimension:
        return one_design(study, study.config.design or {})
    if (earlier := input_run(study)) is None:
        raise InputError("There is nothing to verify. Give a run's folder, or design={...}.")
    recommended = (earlier.read_json("recommendation.json") or {}).get("design")
    if not (designs := [recommended] if recommended else retest.best_designs(study, earlier)):
        raise InputError(f"input: {earlier.path} has no feasible result at the target level.")
    return designs[0]


def _checks(job: Job, variations: Mapping[str, Variation]) -> Iterator[Check]:
    entries, goals = job.run.journal.entries, job.study.goals
    solved = [_solved(job, e, variations[e.trial.level]) for e in entries if not e.retest]
    order = ORDERS[_crush_problem(job.study).settings.scheme]
    meshes = [check for check in solved if check.kind in ("target", "mesh")]
    fresh = [entry.evaluation for entry in entries if entry.retest and entry.evaluation]
    for check in [
        *meshes,
        *_limit([check for check in meshes if check.outputs], order),
        *_mean([e.outputs for e in fresh if e.ok], [e.error for e in fresh if e.error]),
        *solved[len(meshes) :],
    ]:
        yield replace(check, feasible=goals.feasible(check.outputs) if check.outputs else None)


def _solved(job: Job, entry: Entry, variation: Variation) -> Check:
    assert entry.evaluation is not None
    check = Check(variation.kind, variation.label, error=entry.evaluation.error)
    if check.error:
        return check
    scales = dict.fromkeys(("force", "max_force", "energy", "mass"), variation.scale)
    outputs = {
        name: value * scales.get(name, 1) for name, value in entry.evaluation.outputs.items()
    }
    curves = {
        name: [point * scales.get(name, 1) for point in entry.evaluation.curves[name]]
        for name in variation.problem.curves
    }
    scaled = job.study.completed(replace(entry.evaluation, outputs=outputs, curves=curves))
    return replace(
        check,
        outputs=dict(scaled.outputs),
        resolution=variation.problem.resolution(variation.request),
        curve={name: [float(f"{p:.5g}") for p in points] for name, points in curves.items()},
    )


def _columns(results: Sequence[Mapping[str, float]]) -> dict[str, list[float]]:
    shared = [name for name in results[0] if all(name in result for result in results)]
    return {name: [result[name] for result in results] for name in shared}


def _limit(meshes: Sequence[Check], order: float) -> Iterator[Check]:
    if len(meshes) > 1:
        resolutions = [mesh.resolution or 0 for mesh in meshes]
        columns = _columns([mesh.outputs for mesh in meshes])
        # These describe the mesh, or are a verdict, and have no limit.
        finest = {
            name: (columns[name][-1], 0.0) for name in {"wall_cells", "densified"} & {*columns}
        }
        found = {
            name: extrapolate(resolutions, values, order) for name, values in columns.items()
        } | finest
        limits, margins = ({name: pair[i] for name, pair in found.items()} for i in (0, 1))
        yield Check("limit", "extrapolated to a converged mesh", limits, margins)


def _mean(results: Sequence[Mapping[str, float]], errors: Sequence[str]) -> Iterator[Check]:
    if results or errors:
        found = {n: mean_interval(v) for n, v in (_columns(results) if results else {}).items()}
        yield Check(
            "fields",
            f"mean of {len(results)} fresh field{'s' * (len(results) != 1)}",
            {name: mean for name, (mean, _) in found.items()},
            {name: half for name, (_, half) in found.items() if half is not None},
            error=f"{len(errors)} failed, as in: {errors[0]}" if errors else None,
        )


def _conclude(job: Job, verification: Verification) -> None:
    study, names = job.study, verification.names
    best = (verification.passed("limit") or verification.checks)[0]
    data = {"objective": names[0], "value": best.outputs[names[0]]}
    data |= {"uncertainty": best.margins.get(names[0]), **asdict(verification)}
    write_json(job.run.path / FILE_NAME, data)
    # The run's own report leads with it, unless it is of another design or another test.
    earlier = input_run(study) if study.config.design is None else None
    if earlier and study.levels.target.name in unchanged_levels(study, earlier):
        with suppress(OSError):
            write_json(earlier.path / FILE_NAME, data)

    shown = names[: max(2, len(study.goals.outputs))]
    rows = [
        [
            check.label,
            *(check.text(name) for name in shown),
            "breaks a limit" * (check.feasible is False),
        ]
        for check in verification.checks
    ]
    display.show_table(["check", *shown, ""], rows)
