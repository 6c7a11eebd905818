"""The answer of a sensitivity analysis: its files, and the table on screen."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.files import write_json
from mfbo_cli.jobs.job import Job
from mfbo_cli.sensitivity.analysis import Analysis
from mfbo_cli.sensitivity.indices import Indices
from mfbo_cli.sensitivity.levels import Agreement
from mfbo_cli.tables.write import write_table

_INDEX_COLUMNS = ["level", "output", "variable", "S1", "S1_conf", "ST", "ST_conf"]


def _rows(study: Study, analysis: Analysis, indices: Indices | None) -> Iterator[dict[str, object]]:
    for axis, name in enumerate(study.space.names):
        row: dict[str, object] = {"level": analysis.level, "output": analysis.output}
        row |= {"variable": name, "method": analysis.method}
        if indices is not None:
            row |= {key: float(getattr(indices, key)[axis]) for key in _INDEX_COLUMNS[3:]}
            row["designs"] = indices.designs
        yield row


def write_indices(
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
