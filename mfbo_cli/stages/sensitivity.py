"""`mfbo sensitivity`: Sobol' indices per level, and advice for the next stage."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.samplers import MAX_DESIGNS, Sampler
from mfbo_cli.design.space import Design
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.errors import InputError, RunError, suggest
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.files import write_json
from mfbo_cli.jobs.job import Job, check_can_evaluate
from mfbo_cli.jobs.sources import given_results, input_run, sample_designs
from mfbo_cli.runs.results import write_samples
from mfbo_cli.sensitivity.advice import advise, cautions
from mfbo_cli.sensitivity.analysis import Analysis, from_blocks, from_surrogate, point_of
from mfbo_cli.sensitivity.blocks import Block, Point, find_blocks
from mfbo_cli.sensitivity.indices import Indices
from mfbo_cli.sensitivity.levels import Agreement, agreement
from mfbo_cli.sensitivity.settings import MIN_BLOCKS
from mfbo_cli.stages import simulate
from mfbo_cli.tables.write import write_table

_INDEX_COLUMNS = ["level", "output", "variable", "S1", "S1_conf", "ST", "ST_conf"]
_IDS_SHOWN = 20
_USE_SURROGATE = "or estimate the indices from a fitted model with sensitivity.method=surrogate."


def check(study: Study) -> None:
    settings = study.config.sensitivity
    for level in settings.n:
        if level not in study.levels.names:
            advice = suggest(level, study.levels.names)
            raise InputError(f"sensitivity.n: there is no level '{level}'. {advice}")
    if study.config.data:
        for evaluations in _by_level(study, _given(study)).values():
            _blocks(study, [point_of(e, study.space) for e in evaluations])
        return
    check_can_evaluate(study)
    if study.chosen_levels:
        _blocks(study, _points(study, sample_designs(study)))


def run(job: Job) -> None:
    study, journal = job.study, job.run.journal
    if not journal.started:
        _plan(job)
    if journal.unfinished:
        simulate.evaluate(job)
    else:
        job.write_evaluations()
    by_level = _by_level(study, journal.evaluations)
    outputs = _outputs(study) or _common_outputs(journal.evaluations)
    analyses = [a for group in by_level.values() for a in _analyse(job, group, outputs)]
    *cheaper, top = by_level
    agreements = [
        agreement(journal.evaluations, study.space, level, top, output)
        for level in cheaper
        for output in outputs
    ]
    if study.problem.instant:  # Its run times are the clock's noise.
        agreements = [replace(found, cost_ratio=None) for found in agreements]
    advice = advise(
        [a for a in analyses if a.level == top], study.space, _best_design(study, by_level[top])
    )
    _write(job, analyses, agreements, advice)
    _show(study, analyses, agreements)
    for line in cautions(analyses, agreements):
        job.note(line)
    for line in advice:
        display.say(line)


def _outputs(study: Study) -> tuple[str, ...]:
    return study.config.sensitivity.outputs or study.goals.outputs


def _common_outputs(evaluations: Sequence[Evaluation]) -> tuple[str, ...]:
    results = [e.outputs for e in evaluations if e.ok]
    if not results:
        raise RunError("Every evaluation failed, so there are no indices. See evaluations.csv.")
    return tuple(name for name in results[0] if all(name in other for other in results))


def _given(study: Study) -> list[Evaluation]:
    return given_results(study, _outputs(study) or study.problem.outputs or ())


def _plan(job: Job) -> None:
    study = job.study
    if study.config.data:
        given = _given(study)
        designs = {study.space.key(e.trial.design): e.trial.design for e in given}
        ids = {key: label for label, key in enumerate(designs)}
        write_samples(job.run.path / "samples.csv", study.space, enumerate(designs.values()))
        job.start([Entry(ids[study.space.key(e.trial.design)], e.trial, e) for e in given])
        return
    counts = {
        level: replace(study.config.sampler, n=n).size(study.space.dimension)
        for level, n in study.config.sensitivity.n.items()
    }
    simulate.plan(job, sample_designs(study), counts)


def _by_level(study: Study, evaluations: Sequence[Evaluation]) -> dict[str, list[Evaluation]]:
    groups = {
        level.name: [e for e in evaluations if e.trial.level == level.name]
        for level in study.chosen_levels
    }
    if not any(groups.values()):
        raise InputError(f"data: no row is of the levels {', '.join(groups)}. Change `levels`.")
    return {name: group for name, group in groups.items() if group}


def _points(study: Study, designs: Sequence[Design]) -> list[Point]:
    return [tuple(design[name] for name in study.space.names) for design in designs]


def _blocks(study: Study, points: Sequence[Point]) -> list[Block]:
    """The Saltelli blocks among `points`; none are needed for the surrogate."""
    config = study.config
    if config.sensitivity.method == "surrogate":
        return []
    if blocks := find_blocks(points, _known_sample(study, len(points)) if config.data else ()):
        return blocks
    if source := config.data or config.designs or config.input:
        raise InputError(
            f"The designs in {source} are not a Saltelli design of {MIN_BLOCKS} blocks or more. "
            f"Draw them with `mfbo sample sampler=saltelli`, {_USE_SURROGATE}"
        )
    if study.problem.candidates is not None:
        raise InputError(
            f"A table's rows are no Saltelli design. Use a simulator, {_USE_SURROGATE}"
        )
    raise InputError(
        f"Sobol' indices need sampler=saltelli with sampler.n of {MIN_BLOCKS} or more, not "
        f"sampler={config.sampler.name} with sampler.n={config.sampler.n}. Use that, "
        + _USE_SURROGATE
    )


def _known_sample(study: Study, rows: int) -> list[Point]:
    """What `mfbo sample` would have given the user to evaluate, with room for lost rows."""
    if input_run(study):
        return _points(study, sample_designs(study))
    space = study.space
    sampler = Sampler("saltelli", min(2 * rows, MAX_DESIGNS) // (space.dimension + 2) or 1)
    return _points(study, space.from_unit(sampler.draw(space.dimension, study.config.seed)))


def _analyse(
    job: Job, evaluations: Sequence[Evaluation], outputs: Sequence[str]
) -> Iterator[Analysis]:
    space, seed, level = job.study.space, job.study.config.seed, evaluations[0].trial.level
    points = [point_of(evaluation, space) for evaluation in evaluations]
    blocks = _blocks(job.study, points)
    if blocks and (strays := len(set(points) - {point for block in blocks for point in block})):
        job.note(f"At level '{level}', {strays} design(s) are in no whole block and are left out.")
    for output in outputs:
        if not blocks:
            yield from_surrogate(evaluations, space, output, seed)
            continue
        analysis = from_blocks(evaluations, blocks, space, output, seed)
        if analysis.dropped_blocks:
            job.note(
                f"At level '{level}', {analysis.dropped_blocks} of {len(blocks)} blocks were "
                f"dropped whole for failed or missing rows{_failed_ids(job, level)}. "
                "The indices describe the rest of the space only."
            )
        yield analysis


def _failed_ids(job: Job, level: str) -> str:
    ids = [
        str(entry.id)
        for entry in job.run.journal.entries
        if entry.trial.level == level and entry.evaluation and not entry.evaluation.ok
    ]
    more = f" and {len(ids) - _IDS_SHOWN} more" if len(ids) > _IDS_SHOWN else ""
    return f" (failed: id {', '.join(ids[:_IDS_SHOWN])}{more})" if ids else ""


def _best_design(study: Study, evaluations: Sequence[Evaluation]) -> Design:
    """The best design seen, or the centre of the space if there is no objective to judge by."""
    goals = study.goals
    judged = [e for e in evaluations if goals.objectives and set(goals.outputs) <= set(e.outputs)]
    if not judged:
        return study.space.centre
    first = goals.objectives[0]
    best = max(
        judged, key=lambda e: (goals.feasible(e.outputs), first.sign * e.outputs[first.name])
    )
    return best.trial.design


def _rows(study: Study, analysis: Analysis, indices: Indices | None) -> Iterator[dict[str, object]]:
    for axis, name in enumerate(study.space.names):
        row: dict[str, object] = {"level": analysis.level, "output": analysis.output}
        row |= {"variable": name, "method": analysis.method}
        if indices is not None:
            row |= {key: float(getattr(indices, key)[axis]) for key in _INDEX_COLUMNS[3:]}
            row["designs"] = indices.designs
        yield row


def _write(
    job: Job, analyses: Sequence[Analysis], agreements: Sequence[Agreement], advice: Sequence[str]
) -> None:
    study, folder = job.study, job.run.path
    final = (row for a in analyses for row in _rows(study, a, a.indices))
    write_table(folder / "indices.csv", [*_INDEX_COLUMNS, "method"], final)
    history = (row for a in analyses for past in a.history for row in _rows(study, a, past))
    write_table(folder / "convergence.csv", ["designs", *_INDEX_COLUMNS], history)
    verdicts = [
        {key: getattr(a, key) for key in ("level", "output", "method", "dropped_blocks")}
        | {"settled": a.doubt is None, "r_squared": a.r_squared}
        for a in analyses
    ]
    write_json(
        folder / "sensitivity.json",
        {"analyses": verdicts, "levels": [asdict(a) for a in agreements], "advice": advice},
    )


def _show(study: Study, analyses: Sequence[Analysis], agreements: Sequence[Agreement]) -> None:
    if study.config.sensitivity.method == "surrogate":
        display.say("These indices are those of a fitted surrogate, not of the simulator itself.")
    rows = [
        (row["level"], row["output"], row["variable"], _interval(row, "S1"), _interval(row, "ST"))
        for analysis in analyses
        if analysis.indices
        for row in _rows(study, analysis, analysis.indices)
    ]
    display.show_table(["level", "output", "variable", "S1 (95%)", "ST (95%)"], rows)
    for found in agreements:
        facts = []
        if found.correlation is not None:
            facts.append(f"r = {found.correlation:.3f} over {found.shared_designs} designs")
        if found.cost_ratio is not None:
            stated = study.levels[found.level].cost / study.levels[found.target].cost
            facts.append(f"measured cost ratio {found.cost_ratio:.3g} (config: {stated:.3g})")
        if facts:
            display.say(
                f"{found.level} against {found.target}, {found.output}: {'; '.join(facts)}."
            )


def _interval(row: dict[str, object], index: str) -> str:
    return f"{row[index]:6.3f} ± {row[index + '_conf']:.3f}"
