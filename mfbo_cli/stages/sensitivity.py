"""`mfbo sensitivity`: Sobol' indices per level, and advice for the next stage."""

import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.samplers import MAX_DESIGNS, Sampler
from mfbo_cli.design.space import Design
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.errors import InputError, RunError, suggest
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.jobs.indices import show_indices, write_indices
from mfbo_cli.jobs.job import Job, check_can_evaluate
from mfbo_cli.jobs.sources import Given, given_data, input_run, sample_designs
from mfbo_cli.problems.specimen import has_specimen
from mfbo_cli.runs.results import write_samples
from mfbo_cli.sensitivity.advice import advise, cautions
from mfbo_cli.sensitivity.analysis import (
    Analysis,
    design_point,
    from_blocks,
    from_levels,
    from_surrogate,
    point_of,
)
from mfbo_cli.sensitivity.blocks import Block, Point, find_blocks
from mfbo_cli.sensitivity.inputs import check_independent, uneven_variables
from mfbo_cli.sensitivity.levels import agreement
from mfbo_cli.sensitivity.settings import MIN_BLOCKS, MIN_CORRECTING_BLOCKS
from mfbo_cli.stages import simulate

_IDS_SHOWN = 20
# Overrides that belong to this stage alone, and are left out of the command for the next.
_OWN_KEYS = ("sampler", "sensitivity", "levels", "designs", "data", "input", "table")
_USE_SURROGATE = "or estimate the indices from a fitted model with sensitivity.method=surrogate."


def check(study: Study) -> None:
    settings = study.config.sensitivity
    for level in settings.n:
        if level not in study.levels.names:
            advice = suggest(level, study.levels.names)
            raise InputError(f"sensitivity.n: there is no level '{level}'. {advice}")
    check_independent(study.space)
    if study.config.data:
        by_level = _by_level(study, _given(study).evaluations)
        for evaluations in _sampled_levels(study, by_level):
            _blocks(study, [point_of(e, study.space) for e in evaluations])
        _check_levels(study, list(by_level))
        return
    check_can_evaluate(study)
    _check_levels(study, [level.name for level in study.chosen_levels])
    _blocks(study, _points(study, sample_designs(study)))


def _check_levels(study: Study, names: Sequence[str]) -> None:
    config = study.config
    if config.sensitivity.method != "multifidelity":
        return
    if len(names) < 2:
        raise InputError(
            f"sensitivity.method=multifidelity needs a cheaper level beside '{names[0]}'. Give one "
            "in fidelity.levels, `levels` and any data, or use sensitivity.method=saltelli."
        )
    if config.data:
        return
    sizes = config.sensitivity.blocks_at(names, _sample_size(study))
    for cheaper, level in pairwise(names):
        if not MIN_CORRECTING_BLOCKS <= sizes[level] <= sizes[cheaper]:
            raise InputError(
                f"sensitivity.method=multifidelity needs at least {MIN_CORRECTING_BLOCKS} blocks "
                f"at '{level}', and as many at '{cheaper}', not {sizes[level]} and "
                f"{sizes[cheaper]}. Change sampler.n or sensitivity.n.{level}."
            )


def _sample_size(study: Study) -> int:
    """In the units of `sampler.n`, which designs from elsewhere need not follow."""
    config = study.config
    if config.designs or config.input:
        return len(sample_designs(study)) // (study.space.dimension + 2)
    return config.sampler.n


def run(job: Job) -> None:
    study, journal = job.study, job.run.journal
    if not journal.started:
        _plan(job)
    if journal.unfinished:
        simulate.evaluate(job)
    else:
        job.write_evaluations()
    evaluations = list(map(study.completed, journal.evaluations))
    by_level = _by_level(study, evaluations)
    outputs = _found_outputs(study, evaluations)
    analyses = list(_analyse(job, by_level, outputs))
    *cheaper, top = by_level
    agreements = [
        agreement(evaluations, study.space, level, top, output)
        for level in cheaper
        for output in outputs
    ]
    if study.problem.instant:  # Its run times are the clock's noise.
        agreements = [replace(found, cost_ratio=None) for found in agreements]
    best = _best_design(study, by_level[top])
    advice = advise([a for a in analyses if a.level == top], study.space, best, _next_command(job))
    write_indices(job, analyses, agreements, advice)
    show_indices(study, analyses, agreements)
    # Under `multifidelity` the cheap levels' own indices are a by-product, and need not settle.
    judged = [a for a in analyses if a.method == study.config.sensitivity.method]
    for line in cautions(judged, agreements):
        job.note(line)
    for line in advice:
        display.say(line)


def _next_command(job: Job) -> str | None:
    """None without an objective, or for a study that only a Python call describes."""
    study, manifest = job.study, job.run.manifest
    by_key = {text: re.split(r"[.=]", text.lstrip("+~"))[0] for text in manifest.overrides}
    is_built_in = has_specimen(study.problem_settings) or "problem" in by_key.values()
    is_named = manifest.study_file or is_built_in
    if not (study.goals.objectives and is_named):
        return None
    words = ["mfbo", "ask" if study.kind == "manual" else "optimize"]
    words += [manifest.study_file] if manifest.study_file else []
    words += [text for text, key in by_key.items() if key not in _OWN_KEYS]
    return shlex.join([*words, f"data={job.run.path}"])


def _outputs(study: Study) -> tuple[str, ...]:
    return study.config.sensitivity.outputs or study.goals.outputs


def _found_outputs(study: Study, evaluations: Sequence[Evaluation]) -> tuple[str, ...]:
    """Those that are asked for, or else those that every result has."""
    results = [e.outputs for e in evaluations if e.ok]
    if not results:
        raise RunError("Every evaluation failed, so there are no indices. See evaluations.csv.")
    known = {name for result in results for name in result}
    for name in study.config.sensitivity.outputs or ():
        if name not in known:
            raise InputError(f"sensitivity.outputs: no result has '{name}'. {suggest(name, known)}")
    return _outputs(study) or tuple(n for n in results[0] if all(n in other for other in results))


def _given(study: Study) -> Given:
    """Results outside the space inform a surrogate. The other methods cannot use them."""
    given = given_data(study, _outputs(study) or study.problem.outputs or ())
    faults = [study.space.violation(e.trial.design) for e in given.evaluations]
    if not any(faults):
        return given
    count, example = sum(map(bool, faults)), next(filter(None, faults))
    said = f"{count} result(s) lie outside the space (in the first, {example})"
    if study.config.sensitivity.method == "surrogate":
        note = f"{said}. They inform the surrogate where they can; the indices are for the space."
        return replace(given, notes=[*given.notes, note])
    inside = [e for e, fault in zip(given.evaluations, faults, strict=True) if not fault]
    groups = _sampled_levels(study, _by_level(study, inside)) if inside else []
    if not groups or not all(_found(study, [point_of(e, study.space) for e in g]) for g in groups):
        raise InputError(
            f"data: {said}, and the rest hold too few Saltelli blocks. Restore the space that they "
            f"were drawn from, {_USE_SURROGATE}"
        )
    return replace(given, evaluations=inside, notes=[*given.notes, f"{said}, and are left out."])


def _plan(job: Job) -> None:
    study = job.study
    if study.config.data:
        data = _given(study)
        for note in data.notes:
            job.note(note)
        given = data.evaluations
        designs = {study.space.key(e.trial.design): e.trial.design for e in given}
        ids = {key: label for label, key in enumerate(designs)}
        write_samples(job.run.path / "samples.csv", study.space, enumerate(designs.values()))
        job.start([Entry(ids[study.space.key(e.trial.design)], e.trial, e) for e in given])
        return
    settings, dimension = study.config.sensitivity, study.space.dimension
    sampler, sizes = study.config.sampler, settings.n
    if settings.method == "multifidelity":
        names = [level.name for level in study.chosen_levels]
        sampler, sizes = Sampler("saltelli"), settings.blocks_at(names, _sample_size(study))
    counts = {level: replace(sampler, n=n).size(dimension) for level, n in sizes.items()}
    simulate.plan(job, sample_designs(study), counts)


def _by_level(study: Study, evaluations: Sequence[Evaluation]) -> dict[str, list[Evaluation]]:
    groups = {
        level.name: [e for e in evaluations if e.trial.level == level.name]
        for level in study.chosen_levels
    }
    if not any(groups.values()):
        raise InputError(f"data: no row is of the levels {', '.join(groups)}. Change `levels`.")
    return {name: group for name, group in groups.items() if group}


def _sampled_levels(study: Study, by_level: dict[str, list[Evaluation]]) -> list[list[Evaluation]]:
    """Those analysed alone. `multifidelity` takes the target's blocks from the cheapest."""
    groups = list(by_level.values())
    return groups[:-1] if study.config.sensitivity.method == "multifidelity" else groups


def _points(study: Study, designs: Sequence[Design]) -> list[Point]:
    return [design_point(design, study.space) for design in designs]


def _blocks(study: Study, points: Sequence[Point]) -> list[Block]:
    """The Saltelli blocks among `points`; none are needed for the surrogate."""
    config = study.config
    if config.sensitivity.method == "surrogate":
        return []
    if blocks := _found(study, points):
        return blocks
    if source := config.data or config.designs or config.input:
        raise InputError(
            f"The designs in {source} are not a Saltelli design of {MIN_BLOCKS} blocks or more. "
            "If they are one, keep the rows in the order in which they were drawn, or give the "
            "seed= or input=DIR of the run that drew them. Otherwise draw them with "
            f"`mfbo sample sampler=saltelli`, {_USE_SURROGATE}"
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


def _found(study: Study, points: Sequence[Point]) -> list[Block] | None:
    config = study.config
    if config.data:
        return find_blocks(points, _known_sample(study, len(points)))
    is_drawn_here = config.sampler.name == "saltelli" and not (config.designs or config.input)
    return find_blocks(points, points if is_drawn_here else ())


def _known_sample(study: Study, rows: int) -> list[Point]:
    """What `mfbo sample` would have given the user to evaluate, with room for lost rows."""
    if input_run(study):
        return _points(study, sample_designs(study))
    space = study.space
    sampler = Sampler("saltelli", min(2 * rows, MAX_DESIGNS) // (space.dimension + 2) or 1)
    return _points(study, space.from_unit(sampler.draw(space.dimension, study.config.seed)))


def _analyse(
    job: Job, by_level: dict[str, list[Evaluation]], outputs: Sequence[str]
) -> Iterator[Analysis]:
    study = job.study
    space, seed, method = study.space, study.config.seed, study.config.sensitivity.method
    groups = _sampled_levels(study, by_level)
    if method == "surrogate":
        yield from (from_surrogate(g, space, output, seed) for g in groups for output in outputs)
        return
    blocks = [_noted_blocks(job, group) for group in groups]
    analyses = [
        from_blocks(group, own, space, output, seed)
        for group, own in zip(groups, blocks, strict=True)
        for output in outputs
    ]
    if method == "multifidelity":
        levels = list(by_level.values())
        analyses += [from_levels(levels, blocks[0], space, output, seed) for output in outputs]
    for analysis in analyses:
        if dropped := analysis.dropped_blocks:
            whole = analysis.indices.designs // (space.dimension + 2) if analysis.indices else 0
            job.note(
                f"At level '{analysis.level}', {dropped} of {dropped + whole} blocks were dropped "
                f"whole for failed or missing rows{_failed_ids(job, analysis.level)}. "
                "The indices describe the rest of the space only."
            )
        yield analysis


def _noted_blocks(job: Job, evaluations: Sequence[Evaluation]) -> list[Block]:
    study, level = job.study, evaluations[0].trial.level
    points = [point_of(evaluation, study.space) for evaluation in evaluations]
    blocks = _blocks(study, points)
    if strays := len(set(points) - {point for block in blocks for point in block}):
        job.note(f"At level '{level}', {strays} design(s) are in no whole block and are left out.")
    designs = {point: e.trial.design for point, e in zip(points, evaluations, strict=True)}
    drawn = [designs[end] for block in blocks for end in (block[0], block[-1]) if end in designs]
    if uneven := uneven_variables(study.space, drawn):
        message = (
            f"At level '{level}', the designs do not spread {', '.join(uneven)} as "
            "space.variables does, so the indices are those of the sample's own ranges."
        )
        if study.config.sensitivity.method == "multifidelity":
            raise InputError(f"{message} Give the bounds that they were drawn from.")
        job.note(message)
    return blocks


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
    judged = [e for e in judged if not study.space.violation(e.trial.design)]
    if not judged:
        return study.space.centre
    first = goals.objectives[0]
    best = max(judged, key=lambda e: (goals.feasible(e.outputs), first.gain(e.outputs[first.name])))
    return best.trial.design
