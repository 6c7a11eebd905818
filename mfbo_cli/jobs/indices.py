"""What every sensitivity analysis shares: its outputs, its files, and the table on screen."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.abscissa import abscissa
from mfbo_cli.design.cases import in_every_case
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.errors import InputError, RunError, suggest
from mfbo_cli.files import write_json
from mfbo_cli.jobs.job import Job
from mfbo_cli.sensitivity.analysis import Analysis
from mfbo_cli.sensitivity.curves import SplitCurve
from mfbo_cli.sensitivity.indices import Indices
from mfbo_cli.sensitivity.levels import Agreement
from mfbo_cli.tables.write import write_table

_IDS_SHOWN = 20
_INDEX_COLUMNS = ["level", "output", "variable", "S1", "S1_conf", "ST", "ST_conf"]


def asked_outputs(study: Study) -> tuple[str, ...]:
    return study.config.sensitivity.outputs or study.goals.outputs


def found_outputs(study: Study, evaluations: Sequence[Evaluation]) -> tuple[str, ...]:
    """Those that are asked for, or else those that every result has."""
    results = [e for e in evaluations if e.ok]
    if not results:
        raise RunError("Every evaluation failed, so there are no indices. See evaluations.csv.")
    known = {name for result in results for name in result.outputs}
    if not (asked := study.config.sensitivity.outputs):
        shared = tuple(n for n in results[0].outputs if all(n in e.outputs for e in results))
        return study.goals.outputs or shared or _responses(study, results)
    if not known.issuperset(asked):
        known |= {name for result in results for name in result.curves}
    for name in (found := in_every_case(asked, study.cases, known)):
        if name not in known:
            raise InputError(f"sensitivity.outputs: no result has '{name}'. {suggest(name, known)}")
    return found


def _responses(study: Study, results: Sequence[Evaluation]) -> tuple[str, ...]:
    """The curves that all results have, but for those that are another's x."""
    names = [name for name in results[0].curves if all(name in e.curves for e in results)]
    axes = {x for name in names if (x := abscissa(name, results, study.goals)) != name}
    return tuple(name for name in names if name not in axes)


def split_curves(
    study: Study, evaluations: Sequence[Evaluation], outputs: Sequence[str], is_modelled: bool
) -> list[SplitCurve]:
    """Those of `outputs` that are curves."""
    by_level = results_by_level(study, evaluations)
    results = [e for group in by_level.values() for e in group if e.ok]
    return [
        SplitCurve(name, by_level, study.goals, is_modelled)
        for name in outputs
        if not any(name in e.outputs for e in results) and any(name in e.curves for e in results)
    ]


def results_by_level(
    study: Study, evaluations: Sequence[Evaluation]
) -> dict[str, list[Evaluation]]:
    groups = {
        level.name: [e for e in evaluations if e.trial.level == level.name]
        for level in study.chosen_levels
    }
    if not any(groups.values()):
        raise InputError(f"data: no row is of the levels {', '.join(groups)}. Change `levels`.")
    return {name: group for name, group in groups.items() if group}


def failed_ids(job: Job, level: str) -> str:
    ids = [
        str(entry.id)
        for entry in job.run.journal.entries
        if entry.trial.level == level and entry.evaluation and not entry.evaluation.ok
    ]
    more = f" and {len(ids) - _IDS_SHOWN} more" if len(ids) > _IDS_SHOWN else ""
    return f" (failed: id {', '.join(ids[:_IDS_SHOWN])}{more})" if ids else ""


def _rows(study: Study, analysis: Analysis, indices: Indices | None) -> Iterator[dict[str, object]]:
    for axis, name in enumerate(study.space.names):
        row: dict[str, object] = {"level": analysis.level, "output": analysis.output}
        row |= {"variable": name, "method": analysis.method}
        if indices is not None:
            row |= {key: float(getattr(indices, key)[axis]) for key in _INDEX_COLUMNS[3:]}
            row["designs"] = indices.designs
        yield row


def _points(analysis: Analysis) -> dict[str, object]:
    points = [{"output": p.analysis.output, "x": p.x, "std": p.std} for p in analysis.points]
    return {"x": analysis.x_name, "points": points} if points else {}


def write_indices(
    job: Job,
    analyses: Sequence[Analysis],
    agreements: Sequence[Agreement],
    advice: Sequence[str],
    budget: Mapping[str, object] | None = None,
) -> None:
    """`budget` says how one was spent."""
    study, folder = job.study, job.run.path
    along = [point.analysis for analysis in analyses for point in analysis.points]
    final = (row for a in (*analyses, *along) for row in _rows(study, a, a.indices))
    write_table(folder / "indices.csv", [*_INDEX_COLUMNS, "method"], final)
    history = (row for a in analyses for past in a.history for row in _rows(study, a, past))
    write_table(folder / "convergence.csv", ["designs", *_INDEX_COLUMNS], history)
    verdicts = [
        {key: getattr(a, key) for key in ("level", "output", "method", "dropped_blocks")}
        | {"settled": a.doubt is None, "r_squared": a.r_squared}
        | {"ranking": [[study.space.names[axis] for axis in tier] for tier in a.ranking]}
        | {"unranked": a.unranked}
        | _points(a)
        for a in analyses
    ]
    summary = {"analyses": verdicts, "levels": [asdict(a) for a in agreements], "advice": advice}
    write_json(folder / "sensitivity.json", summary | ({"budget": budget} if budget else {}))


def show_indices(
    study: Study, analyses: Sequence[Analysis], agreements: Sequence[Agreement]
) -> None:
    if study.config.sensitivity.method == "surrogate":
        display.say("These indices are those of a fitted surrogate, not of the simulator itself.")
    elif study.config.sensitivity.method == "multifidelity":
        display.say(f"The indices of level {analyses[-1].level} are from all levels together.")
    rows = [
        (row["level"], row["output"], row["variable"], _interval(row, "S1"), _interval(row, "ST"))
        for analysis in analyses
        if analysis.indices
        for row in _rows(study, analysis, analysis.indices)
    ]
    display.show_table(["level", "output", "variable", "S1 (95%)", "ST (95%)"], rows)
    for curve in {a.output: a for a in analyses if a.points and a.indices}.values():
        display.say(
            f"The indices of {curve.output} are those of the whole curve. indices.csv also has "
            f"those of {len(curve.points)} points along it, as {curve.points[-1].analysis.output}."
        )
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
    return f"{row[index]:z6.3f} ± {row[index + '_conf']:.3f}"
