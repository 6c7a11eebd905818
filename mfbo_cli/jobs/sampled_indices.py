"""Indices of the sample that the user chose: drawn by a sampler, or given as designs or data."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import chain, pairwise

from mfbo_cli.config.study import Study
from mfbo_cli.design.samplers import Sampler, most_designs
from mfbo_cli.design.space import Design
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.errors import InputError
from mfbo_cli.jobs.indices import asked_outputs, failed_ids, results_by_level, split_curves
from mfbo_cli.jobs.job import Job, check_can_evaluate
from mfbo_cli.jobs.sources import Given, given_data, input_run, sample_designs
from mfbo_cli.sensitivity.analysis import (
    Analysis,
    design_point,
    from_blocks,
    from_levels,
    from_surrogate,
    point_of,
)
from mfbo_cli.sensitivity.blocks import Block, Point, find_blocks
from mfbo_cli.sensitivity.curves import with_numbers
from mfbo_cli.sensitivity.inputs import uneven_variables
from mfbo_cli.sensitivity.settings import MIN_BLOCKS, MIN_CORRECTING_BLOCKS

_USE_SURROGATE = "or estimate the indices from a fitted model with sensitivity.method=surrogate."


def check_sample(study: Study) -> None:
    if study.config.data:
        by_level = results_by_level(study, usable_data(study).evaluations)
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


def usable_data(study: Study) -> Given:
    """Results outside the space inform a surrogate. The other methods cannot use them."""
    given = given_data(study, asked_outputs(study) or study.declared_outputs)
    faults = [study.space.violation(e.trial.design) for e in given.evaluations]
    if not any(faults):
        return given
    count, example = sum(map(bool, faults)), next(filter(None, faults))
    said = f"{count} result(s) lie outside the space (in the first, {example})"
    if study.config.sensitivity.method == "surrogate":
        note = f"{said}. They inform the surrogate where they can; the indices are for the space."
        return replace(given, notes=[*given.notes, note])
    inside = [e for e, fault in zip(given.evaluations, faults, strict=True) if not fault]
    groups = _sampled_levels(study, results_by_level(study, inside)) if inside else []
    if not groups or not all(_found(study, [point_of(e, study.space) for e in g]) for g in groups):
        raise InputError(
            f"data: {said}, and the rest hold too few Saltelli blocks. Restore the space that they "
            f"were drawn from, {_USE_SURROGATE}"
        )
    return replace(given, evaluations=inside, notes=[*given.notes, f"{said}, and are left out."])


def level_counts(study: Study) -> dict[str, int]:
    """How many of the sample's designs each level takes, where that is not all of them."""
    settings, dimension = study.config.sensitivity, study.space.dimension
    sampler, sizes = study.config.sampler, settings.n
    if settings.method == "multifidelity":
        names = [level.name for level in study.chosen_levels]
        sampler, sizes = Sampler("saltelli"), settings.blocks_at(names, _sample_size(study))
    return {level: replace(sampler, n=n).size(dimension) for level, n in sizes.items()}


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
    size = min(2 * rows, most_designs(space.dimension))
    sampler = Sampler("saltelli", size // (space.dimension + 2) or 1)
    return _points(study, space.from_unit(sampler.draw(space.dimension, study.config.seed)))


def analyse_sample(
    job: Job, by_level: dict[str, list[Evaluation]], outputs: Sequence[str]
) -> Iterator[Analysis]:
    """A curve is analysed through its components and its points."""
    study, evaluations = job.study, list(chain(*by_level.values()))
    is_modelled = study.config.sensitivity.method != "saltelli"
    curves = {c.name: c for c in split_curves(study, evaluations, outputs, is_modelled)}
    numbers = [
        n for name in outputs for n in (curves[name].components if name in curves else [name])
    ]
    points = [point for curve in curves.values() for point in curve.points]
    by_level = {name: with_numbers(group, [*curves.values()]) for name, group in by_level.items()}
    found = list(_analyse_numbers(job, by_level, [*numbers, *points], set(points)))
    for analysis in found:
        if curve := curves.get(analysis.output):
            parts = [a for a in found if a.level == analysis.level and a.output in curve.components]
            yield curve.with_points(curve.gathered(parts, study.config.seed), found)
        elif analysis.output in outputs:
            yield analysis


def _analyse_numbers(
    job: Job, by_level: dict[str, list[Evaluation]], outputs: Sequence[str], brief: Collection[str]
) -> Iterator[Analysis]:
    """The `brief` outputs need no history of their convergence."""
    study = job.study
    space, seed, method = study.space, study.config.seed, study.config.sensitivity.method
    groups = _sampled_levels(study, by_level)
    if method == "surrogate":
        yield from (from_surrogate(g, space, output, seed) for g in groups for output in outputs)
        return
    blocks = [_noted_blocks(job, group) for group in groups]
    analyses = [
        from_blocks(group, own, space, output, seed, with_history=output not in brief)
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
                f"whole for failed or missing rows{failed_ids(job, analysis.level)}. "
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
