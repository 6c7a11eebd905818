"""Sorts runs into the sections of a report, and fills each section."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from mfbo_cli.phrases import count, listed
from mfbo_cli.report import answers, indices, progress, sampling, sweep
from mfbo_cli.report.calibration import fit_blocks
from mfbo_cli.report.cases import case_table
from mfbo_cli.report.content import Block, Heading, Listing, Note, Section
from mfbo_cli.report.curves import curve_chart
from mfbo_cli.report.methods import Contest, find_methods, problem_key
from mfbo_cli.report.record import Record, short_path
from mfbo_cli.report.scatter import scatter_blocks
from mfbo_cli.report.structure import has_structure, structure_blocks, structure_gallery
from mfbo_cli.report.surrogate import surrogate_blocks
from mfbo_cli.report.verification import verification_blocks
from mfbo_cli.report.what_if import what_if_blocks
from mfbo_cli.report.winners import Winners
from mfbo_cli.report.wording import shortened
from mfbo_cli.runs.folder import Run
from mfbo_cli.system import typed
from mfbo_cli.yaml_text import dump_yaml

MAX_ILLUSTRATED = 8
_MAX_SHOWCASES = 2
_MAX_LISTING = 20_000
_TITLES = {
    "sample": "Sample",
    "simulate": "Simulation",
    "sensitivity": "Sensitivity",
    "optimize": "Optimisation",
    "retest": "Re-test",
    "verify": "Verification",
    "propagate": "Scatter",
    "calibrate": "Calibration",
}


@dataclass
class Group:
    """The runs of one section, and the runs or sweeps as they were given."""

    records: list[Record]
    sources: list[Run]


def group_runs(given: Sequence[tuple[Run, list[Record]]]) -> list[Group]:
    """Optimisations of one problem go together, but a sweep over methods stands by itself."""
    groups: dict[object, Group] = {}
    for source, records in given:
        problems: dict[object, list[Record]] = {}
        for record in records:
            key: object = problem_key(record) if record.command.searches else record
            is_check = record.command.retests or record.command.verifies
            if source.is_sweep and is_check and record.study.inputs:
                key = (record.stage, record.goals.objectives[0])
            problems.setdefault(key, []).append(record)
        for key, members in problems.items():
            is_search = members[0].command.searches
            if is_search and len(members) > 1 and len(find_methods(members)) > 1:
                key = (key, source.path)
            group = groups.setdefault(key, Group([], []))
            group.records += members
            group.sources.append(source)
    return list(groups.values())


def make_sections(groups: Sequence[Group]) -> list[Section]:
    """Optimisations are the first to get figures, and the showpieces, where there are too many."""
    order = sorted(range(len(groups)), key=lambda i: not groups[i].records[0].command.searches)
    sections, showcases = {}, 0
    for rank, index in enumerate(order):
        group = groups[index]
        first = group.records[0]
        # A sample's best structure is a by-product, so beside optimisations it is only a still.
        in_full = showcases < _MAX_SHOWCASES and (first.command.searches or not rank)
        showcases += in_full and has_structure(first)
        several = _contest_section if first.command.searches else _winners_section
        make = several if len(group.records) > 1 else _run_section
        sections[index] = make(group, rank < MAX_ILLUSTRATED, in_full)
    return [sections[index] for index in range(len(groups))]


def _subject(record: Record) -> str:
    problem = record.config["problem"]
    if record.study.kind == "analytic":
        name = problem["function"]
    elif record.study.kind == "object":
        name = record.study.problem_settings.plugin.name
    elif not has_structure(record) and (path := record.run.manifest.study_file):
        name = Path(path).name
    else:
        name = record.study.kind
    return f"{shortened(name, 60)}, {count(record.space.dimension, 'variable')}"


def _without_figures(*sources: str) -> list[Block]:
    return [
        Note(
            f"A report has figures for {MAX_ILLUSTRATED} sections at most. "
            f"For this one's: `mfbo report {typed(*sources)}`"
        )
    ]


def _run_section(group: Group, illustrated: bool, in_full: bool) -> Section:
    (record,), (source,) = group.records, group.sources
    title = (
        f"{'Exploration' if record.only_explores else _TITLES[record.stage]}: {_subject(record)}"
    )
    origin = record.name
    if source.is_sweep:
        own = [o for o in record.run.manifest.overrides if o not in source.manifest.overrides]
        title += f" ({shortened(' '.join(own), 80)})" if own else ""
    blocks = list(_run_blocks(record, in_full)) if illustrated else _without_figures(origin)
    return Section(title, origin, answers.run_answer(record), answers.run_warnings(record), blocks)


def _headed(title: str, *parts: Iterator[Block]) -> list[Block]:
    blocks = [block for part in parts for block in part]
    return [Heading(title), *blocks] if blocks else []


def _run_blocks(record: Record, in_full: bool) -> Iterator[Block]:
    structure = _headed("Structure", structure_blocks(record, in_full=in_full))
    yield from _headed("Verification", verification_blocks(record))
    if record.command.verifies:
        yield from [*structure, *_headed("Repeat it", _repeat_run(record))]
        return
    yield from _headed("Scatter", scatter_blocks(record))
    yield from _headed("Fit", fit_blocks(record))
    if record.command.searches or not record.is_of_parts:
        yield from _headed("What if", what_if_blocks(record))
    if record.command.searches and not record.is_of_parts:
        yield from structure
        yield from _response_blocks(record)
        yield from _headed(
            "Search",
            progress.front_charts(record),
            progress.history_chart(record),
            progress.design_table(record),
            progress.retest_blocks(record),
        )
    if record.command.searches or record.only_explores:
        yield from _headed("Surrogate", surrogate_blocks(record))
    yield from _headed("Indices", indices.index_charts(record), indices.index_table(record))
    if record.command.retests:
        yield from _headed("Re-test", progress.retest_blocks(record))
    yield from _headed(
        "Evaluations" if record.evaluations else "Designs",
        sampling.failure_table(record),
        sampling.effect_charts(record),
        sampling.agreement_chart(record),
        sampling.run_time_chart(record),
        sampling.sample_chart(record),
    )
    if not record.command.searches:
        yield from _headed("Best designs", progress.design_table(record))
        yield from _response_blocks(record)
        yield from structure
    yield from _headed("Repeat it", _repeat_run(record))


def _response_blocks(record: Record) -> list[Block]:
    return [*_headed("Load cases", case_table(record)), *_headed("Curves", curve_chart(record))]


def _winners_section(group: Group, illustrated: bool, in_full: bool) -> Section:
    winners, first = Winners(group.records), group.records[0]
    commands = "\n".join(_as_typed(source, first.stage) for source in group.sources)
    return Section(
        f"{_TITLES[first.stage]} of {count(len(group.records), 'winner')}",
        listed([short_path(source.path) for source in group.sources], 3),
        winners.answer(),
        list(dict.fromkeys(line for r in group.records for line in answers.run_warnings(r))),
        [Heading("Comparison"), *winners.tables(), Listing("The command", commands)],
    )


def _contest_section(group: Group, illustrated: bool, in_full: bool) -> Section:
    contest, first = Contest(group.records), group.records[0]
    methods, runs = count(len(contest.methods), "method"), count(len(group.records), "run")
    paths = [short_path(source.path) for source in group.sources]
    blocks = _contest_blocks(contest, group, in_full) if illustrated else _without_figures(*paths)
    return Section(
        f"Comparison of {methods} in {runs}: {_subject(first)}",
        listed(paths, 3),
        answers.contest_answer(contest),
        answers.contest_warnings(contest),
        list(blocks),
    )


def _contest_blocks(contest: Contest, group: Group, in_full: bool) -> Iterator[Block]:
    first = group.records[0]
    best = contest.best_of(contest.records)
    if best:
        yield from _headed("Verification of the best run", verification_blocks(best))
    yield Heading("Comparison")
    yield sweep.method_table(contest)
    yield from sweep.paired_blocks(contest)
    yield from sweep.progress_chart(contest)
    yield from sweep.fronts_chart(contest)
    yield from sweep.histories_chart(contest)
    if not contest.has_front:
        winners = [(contest.label(m), contest.best_of(m.records)) for m in contest.methods]
        yield from structure_gallery([(label, record) for label, record in winners if record])
    yield sweep.run_table(contest)
    if best:
        method = contest.label(contest.method_of(best))
        yield from _headed(
            f"The best run: {method}, seed {best.study.config.seed}",
            scatter_blocks(best),
            fit_blocks(best),
            what_if_blocks(best),
            structure_blocks(best, in_full=in_full),
            case_table(best),
            curve_chart(best),
            progress.front_charts(best),
            progress.history_chart(best),
            progress.retest_blocks(best),
            surrogate_blocks(best),
        )
    # Only a multi-fidelity run has more than one level to show.
    fullest = max([best or first, *group.records], key=lambda r: len(r.by_level))
    yield from _headed(
        f"Evaluations of run {fullest.run.path.name}: {contest.label(contest.method_of(fullest))}",
        sampling.failure_table(fullest),
        sampling.effect_charts(fullest),
        sampling.agreement_chart(fullest),
        sampling.run_time_chart(fullest),
        sampling.sample_chart(fullest),
    )
    yield Heading("Repeat it")
    yield Listing(
        "The command", "\n".join(_as_typed(source, _command(first)) for source in group.sources)
    )
    yield from _config_listings(best or first)


def _command(record: Record) -> str:
    return "ask" if (record.study.kind, record.stage) == ("manual", "optimize") else record.stage


def _as_typed(run: Run, command: str) -> str:
    manifest = run.manifest
    words = [command, *([short_path(Path(manifest.study_file))] if manifest.study_file else [])]
    words += ["-m"] if run.is_sweep else []
    words += [o for o in manifest.overrides if not o.startswith(("hydra.run.", "hydra.sweep."))]
    return typed("mfbo", *words)


def _repeat_run(record: Record) -> Iterator[Block]:
    yield Listing("The command", _as_typed(record.run, _command(record)))
    yield from _config_listings(record)
    if record.status in ("interrupted", "stopped", "killed", "failed"):
        yield Listing("To carry on", typed("mfbo", _command(record), f"resume={record.name}"))


def _config_listings(record: Record) -> Iterator[Block]:
    config = short_path(record.run.path / "config.yaml")
    yield Listing(
        "From the stored config",
        typed("mfbo", _command(record), config),
    )
    text = dump_yaml(record.config)
    if len(text) > _MAX_LISTING:
        text = text[:_MAX_LISTING] + "\n# Cut short here. The file itself is whole.\n"
    yield Listing(f"{config}, which is a study file", text, folded=True)
    versions = "\n".join(f"{name} {v}" for name, v in record.run.manifest.versions.items())
    yield Listing("Versions", versions, folded=True)
