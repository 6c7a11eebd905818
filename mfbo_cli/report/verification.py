"""What `mfbo verify` found, which a report leads with."""

from collections.abc import Iterator
from dataclasses import replace

from mfbo_cli.crush.verification import Verification
from mfbo_cli.design.findings import gain_over
from mfbo_cli.phrases import listed
from mfbo_cli.report.charts import BLUE, GREY, Axis, Chart, Line, Panel, Points, colour
from mfbo_cli.report.content import Answer, Block, Cell, Fact, Table
from mfbo_cli.report.record import Record
from mfbo_cli.report.wording import ABSENT, number, shortened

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
        subject = "The design" if record.command.verifies else "The best design"
        value = f"{limit[0].text(name)} {unit}".rstrip()
        headline = f"{subject} has {name} = {value} on a converged mesh"
    findings = [*_findings(found, record), *answer.findings]
    return replace(answer, headline=headline, facts=[*facts, *answer.facts], findings=findings)


def verification_warnings(record: Record) -> Iterator[str]:
    checks = record.verification.checks if record.verification else ()
    if broken := [c.label for c in checks if c.kind != "core" and c.feasible is False]:
        yield f"The design breaks a constraint in these checks: {'; '.join(broken)}."


def _findings(found: Verification, record: Record) -> Iterator[str]:
    objective, target = record.goals.objectives[0], found.checks[0]
    name = objective.name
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
