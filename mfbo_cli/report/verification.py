"""What `mfbo verify` found, which a report leads with, and a sweep's winners on fresh fields."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mfbo_cli.crush.verification import Verification
from mfbo_cli.design.findings import gain_over
from mfbo_cli.errors import InputError
from mfbo_cli.report.charts import BLUE, GREY, Axis, Chart, Line, Panel, Points, colour
from mfbo_cli.report.comparison import compare_paired
from mfbo_cli.report.content import Answer, Block, Cell, Fact, Table
from mfbo_cli.report.record import Record
from mfbo_cli.report.wording import ABSENT, count, listed, number, shortened
from mfbo_cli.runs.folder import Run

_UNITS = {"energy": "N·mm", "sea": "J/g", "max_force": "N", "stroke": "mm"}


def verified(answer: Answer, record: Record | None) -> Answer:
    """The answer, led by the record's verification if it has one."""
    if not record or not (found := record.verification):
        return answer
    name, unit = found.names[0], record.study.units.get(found.names[0], "")
    titles = {"limit": "Converged", "fields": "On fresh fields", "slow": "Tested slowly"}
    facts = [
        Fact(titles[check.kind], f"{check.text(name)} {unit}".rstrip(), f"{name}; {check.label}")
        for check in found.passed(*titles)
    ]
    headline = answer.headline
    if (limit := found.passed("limit")) and not record.has_front:
        subject = "The design" if record.stage == "verify" else "The best design"
        value = f"{limit[0].text(name)} {unit}".rstrip()
        headline = f"{subject} has {name} = {value} on a converged mesh"
    findings = [*_findings(found, record), *answer.findings]
    return replace(answer, headline=headline, facts=[*facts, *answer.facts], findings=findings)


def _findings(found: Verification, record: Record) -> Iterator[str]:
    objective, target = record.goals.objectives[0], found.checks[0]
    name = objective.name
    if broken := [c.label for c in found.checks if c.kind != "core" and c.feasible is False]:
        yield f"The design breaks a constraint in these checks: {'; '.join(broken)}."
    cores = found.passed("core")
    if allowed := [core for core in cores if core.feasible]:
        rival = max(allowed, key=lambda core: objective.gain(core.outputs[name]))
        own, theirs = target.outputs[name], rival.outputs[name]
        ahead = objective.gain(theirs) > objective.gain(own)
        gain = gain_over(objective, *((theirs, own) if ahead else (own, theirs)), "")
        yield (
            f"At the same density, {found.density:.2f}, the best standard core is a {rival.label}, "
            f"with {name} = {number(theirs, 3)} against this design's {number(own, 3)} at the "
            f"target level: {'the core' if ahead else 'this design'} is {gain}. The largest "
            f"force is {number(rival.outputs.get('max_force'), 3)} N for the core, and "
            f"{number(target.outputs.get('max_force'), 3)} N for this design."
        )
    if cores and record.study.problem_settings.scheme == "original":
        yield "The cores were solved by the accurate scheme. The original one flatters this design."
    if refused := [f"the {core.label}" for core in cores if not core.feasible]:
        yield f"At this density the constraints rule out {listed(refused)}."


def verification_blocks(record: Record) -> Iterator[Block]:
    if not (found := record.verification):
        return
    name, target = found.names[0], found.checks[0]
    rows: list[list[str | Cell]] = []
    for check in found.checks:
        remark = check.error or "breaks a constraint" * (check.feasible is False)
        base, value = target.outputs[name], check.outputs.get(name)
        change = f"{value / base - 1:+.1%}" if base > 0 and value is not None else ABSENT
        figures = [check.text(output) or ABSENT for output in found.names]
        label = Cell(check.label, shortened(remark, 200), strong=check.kind == "limit")
        rows.append([label, figures[0], "" if check is target else change, *figures[1:]])
    labels = [f"{n} ({_UNITS[n]})" if n in _UNITS else record.label(n) for n in found.names]
    caption = (
        "The extrapolated value has its mesh study's uncertainty, and the mean a 95% interval. "
        f"The fresh fields, the slow test and the standard cores, of density {found.density:.2f}, "
        "are at the target level, so compare them with the first row."
    )
    yield Table("The checks", caption, ["check", labels[0], "change", *labels[1:]], rows)

    meshes, panels = found.passed("target", "mesh"), []
    for limit in found.passed("limit"):
        sizes = [1 / (mesh.resolution or 1) for mesh in meshes]
        marks = [
            Points(sizes, [mesh.outputs[name] for mesh in meshes], "meshes", GREY),
            Points(
                [0], [limit.outputs[name]], "limit", BLUE, "diamond", y_error=[limit.margins[name]]
            ),
        ]
        panels.append(Panel(Axis("cell size / height"), Axis(labels[0]), marks))
    lines = [
        Line(
            c.curve["displacement"],
            c.curve["force"],
            "this design" if c is target else c.label,
            colour(i),
        )
        for i, c in enumerate(found.passed("target", "slow", "core"))
    ]
    panels.append(Panel(Axis("displacement (mm)"), Axis("force (N)"), lines))
    caption = (
        "The objective against the mesh's cell size, and the force curves at the target level."
    )
    yield Chart("verification", "Convergence, and the standard cores", caption, panels)


class Winners:
    """The re-tests or verifications of a sweep's jobs, by those jobs' settings and seeds."""

    def __init__(self, records: Sequence[Record]) -> None:
        self.objective, self.count = records[0].goals.objectives[0], len(records)
        origins = [_origin(record) for record in records]
        common = set.intersection(*(set(words) for words, _, _ in origins))
        self.reported: dict[str, dict[int, float]] = defaultdict(dict)
        self.fresh: dict[str, dict[int, float]] = defaultdict(dict)
        self.converged: dict[str, dict[int, float]] = defaultdict(dict)
        for record, (words, seed, reported) in zip(records, origins, strict=True):
            label = " ".join(word for word in words if word not in common)
            label = shortened(label, 80) or "the common settings"
            values = {
                "reported": reported,
                "fresh": record.value if record.stage == "retest" else None,
            }
            for check in (
                record.verification.passed("fields", "limit") if record.verification else ()
            ):
                column = "fresh" if check.kind == "fields" else "converged"
                values[column] = check.outputs[self.objective.name]
            for column, value in values.items():
                if value is not None:
                    getattr(self, column)[label][seed] = value

    def answer(self) -> Answer:
        objective, results = self.objective, self.fresh or self.converged
        if not results:
            return Answer(f"None of {count(self.count, 'winner')} has a result yet")
        where = "on fresh seeds" if self.fresh else "on a converged mesh"
        scores = {
            k: {seed: objective.gain(v) for seed, v in row.items()} for k, row in results.items()
        }
        best = max(scores, key=lambda label: _mean(scores[label]))
        baseline, *others = scores
        findings = []
        for label in others:
            pair = scores if objective.goal == "target" else results
            goal = "min" if objective.goal == "min" else "max"
            if comparison := compare_paired(pair[baseline], pair[label], goal):  # type: ignore[arg-type]
                findings.append(comparison.describe(label, baseline))
        subject = f"The winners of {best}" if others else "The winners"
        mean = number(_mean(results[best]), 3)
        return Answer(f"{subject} have a mean {objective.name} = {mean} {where}", findings=findings)

    def table(self) -> Table:
        columns = {
            "as reported": self.reported,
            "on fresh seeds": self.fresh,
            "converged": self.converged,
        }
        columns = {title: column for title, column in columns.items() if column}
        rows = [
            [
                label,
                str(max(len(column.get(label, ())) for column in columns.values())),
                *(number(_mean(c[label]), 4) if label in c else ABSENT for c in columns.values()),
            ]
            for label in dict.fromkeys(label for column in columns.values() for label in column)
        ]
        caption = (
            f"Means of {self.objective.name} over the searches' seeds. summary.csv has each run."
        )
        return Table("The winners, checked", caption, ["search", "runs", *columns], rows)


def _mean(by_seed: dict[int, float]) -> float:
    return float(np.mean(list(by_seed.values())))


def _origin(record: Record) -> tuple[list[str], int, float | None]:
    """The settings and the seed of the search that a record checks, and what that reported."""
    words, seed, reported = record.run.manifest.overrides, record.study.config.seed, None
    with suppress(InputError, IndexError):
        search = Run(record.study.inputs[0])
        words, seed = [*search.manifest.overrides, *words], search.config["seed"]
        reported = (search.read_json("recommendation.json") or {}).get("value")
    return [word for word in words if not word.startswith(("seed=", "input="))], seed, reported
