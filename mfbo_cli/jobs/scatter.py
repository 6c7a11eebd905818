"""What is written and shown of one design's scatter, whichever stage found it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.space import Design
from mfbo_cli.design.uncertainty import means
from mfbo_cli.errors import InputError
from mfbo_cli.files import write_json
from mfbo_cli.jobs.job import Job
from mfbo_cli.jobs.sources import one_design
from mfbo_cli.tables.write import write_table
from mfbo_cli.uncertainty.parts import Parts
from mfbo_cli.uncertainty.summary import FILE_NAME, Risk, Summary, percent, warnings

_STATISTICS = ["output", "mean", "mean_conf", "std", "q05", "q50", "q95", "method"]
_RELIABILITY = ["output", "violation", "low", "high", "min", "max", "allowed", "method"]
_INDICES = ["level", "output", "variable", "S1", "S1_conf", "ST", "ST_conf", "method"]


def check_scatter(study: Study, feature: str) -> None:
    if not (study.space.scatter or study.space.uncertain or study.problem.seeded):
        numbers = [v.name for v in study.space.variables if not v.choices and v.type != "int"]
        raise InputError(
            f"{feature} needs something that scatters. Give a variable a `scatter`, as in "
            f"'space.variables.{next(iter(numbers), 'NAME')}.scatter={{std:2%}}', or a "
            "`distribution`, or let the simulator take a `seed`."
        )
    if study.problem.candidates is not None:
        raise InputError(
            f"{feature} needs parts that lie between the designs of a table, which has no results "
            "for them. Use the simulator itself, and give the table as data=."
        )


def nominal_design(study: Study, given: Mapping[str, Any]) -> Design:
    """`given` and the usual rest. A random input may be named only at its mean, as results do."""
    for name, mean in means(study.space).items():
        if given.get(name) not in (None, mean):
            raise InputError(
                f"design.{name} is a random input, which is drawn for each part. Leave it out, or "
                f"hold it with space.variables.{name}.fixed={given[name]}."
            )
    return one_design(study, given)


def write_scatter(
    job: Job,
    summary: Summary,
    notes: Sequence[str],
    said: Sequence[str] = (),
    is_whole: bool = True,
) -> None:
    """`notes` and the summary's warnings replace those of an earlier end of the run.

    `said` are findings for the report. A summary that `is_whole` has left no part out.
    """
    folder, target = job.run.path, job.study.levels.target.name
    rows = ({"output": name, **vars(spread)} for name, spread in summary.spreads.items())
    write_table(folder / "statistics.csv", _STATISTICS, rows)
    write_table(folder / "reliability.csv", _RELIABILITY, map(_risk_row, summary.risks))
    if summary.indices or job.run.manifest.command.propagates:
        rows = ({"level": target, "method": "surrogate", **vars(row)} for row in summary.indices)
        write_table(folder / "indices.csv", _INDICES, rows)
    lines = [*warnings(summary), *notes]
    lines += _beyond_the_rules(job.study, summary.design) if is_whole else ()
    job.restate((job.run.read_json(FILE_NAME) or {}).get("warnings", ()), lines)
    write_json(folder / FILE_NAME, asdict(summary) | {"warnings": lines, "findings": list(said)})


def show_scatter(summary: Summary) -> None:
    rows = [
        (name, s.mean, s.mean_conf and float(f"{s.mean_conf:.2g}"), s.std, s.q05, s.q50, s.q95)
        for name, s in summary.spreads.items()
    ]
    display.show_table(["output", "mean", "±", "std", "5%", "50%", "95%"], rows)
    if summary.risks:
        risks = [(r.label, *map(percent, (r.violation, r.low, r.high))) for r in summary.risks]
        display.show_table(["limit", "broken by", "at least", "at most (95%)"], risks)
    for line in summary.culprits():
        display.say(line)


def reliabilities(risks: Sequence[Risk]) -> dict[str, dict[str, float | None]]:
    """For `recommendation.json`: the probability that each limit holds."""
    found: dict[str, dict[str, float | None]] = {}
    for risk in risks:
        if risk.limit:
            found[risk.label if risk.output in found else risk.output] = {
                "probability": 1 - risk.violation,
                "low": 1 - risk.high,
                "high": 1 - risk.low,
                "required": risk.limit.reliability,
            }
    return found


def _risk_row(risk: Risk) -> dict[str, Any]:
    ends = {"min": risk.limit.min, "max": risk.limit.max} if risk.limit else {}
    return vars(risk) | ends | {"allowed": risk.allowed}


def _beyond_the_rules(study: Study, design: Design) -> Iterator[str]:
    space, parts = study.space, Parts(study.space)
    if not (space.constraints or space.limits):
        return
    columns = parts.of(design, np.random.default_rng(0).normal(size=(10_000, parts.dimension)))
    if (share := float(space.breaks_a_rule(columns).mean())) >= 0.001:
        yield (
            f"{percent(share)} of the parts break space.constraints, which hold for the nominal "
            "design alone. They count like any others. To count them as bad parts, give the rule "
            "under `derived` and `constraints`."
        )
    for name, ends in space.limits.items():
        share = float(np.isin(columns[name], [end for end in ends if end is not None]).mean())
        if share >= 0.001 and name not in space.inactive(design):
            yield f"{percent(share)} of the parts are held at the `limits` of {name}."
