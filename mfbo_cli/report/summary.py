"""`summary.csv`: one row for each run."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from mfbo_cli.report.answers import run_warnings
from mfbo_cli.report.indices import index_rows
from mfbo_cli.report.methods import Contest, acquisition
from mfbo_cli.report.record import Record
from mfbo_cli.report.sections import Group
from mfbo_cli.tables.write import write_table

COLUMNS = (
    *("run", "section", "stage", "status", "overrides", "kernel", "acq", "seed"),
    *("objective", "goal", "value", "level", "initial_best", "hypervolume"),
    *("cost_spent", "evaluations", "target_evaluations", "failed", "warnings"),
)
Row = dict[str, object]


def write_summary(path: Path, groups: Sequence[Group]) -> None:
    rows = [row for place, group in enumerate(groups, start=1) for row in _rows(group, place)]
    write_table(path, list(dict.fromkeys([*COLUMNS, *(key for row in rows for key in row)])), rows)


def _rows(group: Group, section: int) -> Iterator[Row]:
    contest = Contest(group.records) if group.records[0].has_front else None
    for record in group.records:
        volume = contest.score(record) if contest else None
        yield {"section": section, "hypervolume": volume} | _run(record) | _named(record)


def _run(record: Record) -> Row:
    row: Row = {
        "run": record.name,
        "stage": record.stage,
        "status": record.status,
        "overrides": " ".join(record.run.manifest.overrides),
        "seed": record.study.config.seed,
        "value": record.value,
        "level": record.target,
        "cost_spent": record.cost,
        "evaluations": len(record.evaluations),
        "target_evaluations": sum(e.trial.level == record.target for e in record.evaluations),
        "failed": len(record.failures),
        "warnings": " | ".join(run_warnings(record)),
    }
    if record.goals.objectives:
        first = record.goals.objectives[0]
        row |= {"objective": first.name, "goal": first.goal}
    if record.command.searches:
        row |= {"kernel": record.study.config.kernel.label, "acq": acquisition(record).label}
        row["initial_best"] = record.initial_best and record.initial_best.outputs[first.name]
    return row


def _named(record: Record) -> Row:
    """The columns with users' names in them. A prefix keeps each clear of all the others."""
    row: Row = {}
    if best := record.best:
        row |= {f"design.{name}": value for name, value in record.space.shown(best.design).items()}
        row |= {f"output.{name}": best.outputs[name] for name in record.goals.outputs}
    for check in (
        record.verification.passed("limit", "fields", "slow") if record.verification else ()
    ):
        row |= {f"{check.kind}.{name}": check.outputs.get(name) for name in record.goals.outputs}
    for output, levels in index_rows(record).items():
        for index in list(levels.values())[-1]:
            for kind in ("S1", "ST"):
                row[f"{kind}.{output}.{index['variable']}"] = float(index[kind])
    return row
