"""A report of any runs and sweeps: `report.html`, `figures/` and `summary.csv`."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from mfbo_cli.errors import InputError
from mfbo_cli.files import write_atomically
from mfbo_cli.report import what_if
from mfbo_cli.report.charts import Chart, thinned
from mfbo_cli.report.content import Block, Gallery, Note, Section, Showcase, WhatIf
from mfbo_cli.report.page import render_page
from mfbo_cli.report.record import Record, short_path
from mfbo_cli.report.sections import group_runs, make_sections
from mfbo_cli.report.static import save_chart, save_gallery
from mfbo_cli.report.summary import write_summary
from mfbo_cli.report.wording import slug
from mfbo_cli.runs.folder import Run

MAX_PAGE_BYTES = 9_800_000
_FILE_POINTS = 30_000
# The most points in one chart of the page: the first of these that keeps it within its size.
_CHART_POINTS = (10_000, 3_000, 1_000, 300)


def build_report(runs: list[Run], folder: Path, head: str = "") -> list[str]:
    """Write the report into `folder`, and return its warnings. `head` is HTML for the page's."""
    given, warnings = _read(runs)
    groups = group_runs(given)
    sections = _with_file_names(make_sections(groups))
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    for section in sections:
        for figure in _figures(section.blocks):
            stem = folder / "figures" / figure.name
            if isinstance(figure, Chart):
                save_chart(thinned(figure, _FILE_POINTS), stem)
            else:
                save_gallery(figure, stem)
    write_summary(folder / "summary.csv", groups)
    page = _page(sections, warnings).replace("</title>", f"</title>{head}", 1)
    write_atomically(folder / "report.html", page)
    for section in sections:
        prefix = f"{section.source}: " if len(sections) > 1 else ""
        warnings += [prefix + line for line in section.warnings]
    return warnings


def _read(runs: Sequence[Run]) -> tuple[list[tuple[Run, list[Record]]], list[str]]:
    """Each run's or sweep's records. One damaged job does not cost the others their report."""
    given, faults, seen = [], [], set()
    # Sweeps claim their jobs first, in case a job is also given by itself.
    in_sweeps = {(run.path / job).resolve() for run in runs for job in run.manifest.jobs or ()}
    for run in runs:
        if run.path in in_sweeps:
            continue
        records = []
        for job in run.manifest.jobs if run.manifest.jobs is not None else ["."]:
            if (path := (run.path / job).resolve()) in seen:
                continue
            seen.add(path)
            try:
                records.append(Record(Run(path)))
            except InputError as error:
                faults.append(f"{short_path(path)} is left out: {error}")
        if records:
            given.append((run, records))
    if not given:
        raise InputError(" ".join(["There is no run to report on.", *faults[:3]]))
    return given, faults


def _figures(blocks: Sequence[Block]) -> Iterator[Chart | Gallery]:
    for block in blocks:
        if isinstance(block, Showcase):
            yield from filter(None, (block.still, block.crush))
        elif isinstance(block, Chart | Gallery):
            yield block


def _with_file_names(sections: Sequence[Section]) -> list[Section]:
    """Each figure's name made safe and unique, after its section's number if there are several."""
    taken: set[str] = set()

    def unique(name: str) -> str:
        stem, copies = slug(name), 1
        while stem in taken:
            copies += 1
            stem = f"{slug(name)}-{copies}"
        taken.add(stem)
        return stem

    def renamed(block: Block, prefix: str) -> Block:
        if isinstance(block, Showcase):
            still, crush = (
                gallery and replace(gallery, name=unique(prefix + gallery.name))
                for gallery in (block.still, block.crush)
            )
            return Showcase(still or block.still, block.surface, crush)
        if isinstance(block, Chart | Gallery):
            return replace(block, name=unique(prefix + block.name))
        return block

    prefixes = [f"{n}-" for n in range(1, len(sections) + 1)] if len(sections) > 1 else [""]
    return [
        replace(section, blocks=[renamed(block, prefix) for block in section.blocks])
        for prefix, section in zip(prefixes, sections, strict=True)
    ]


def _with_few_surrogates(sections: Sequence[Section]) -> list[Section]:
    """The first what-ifs, for as long as they leave room for the charts."""
    room = what_if.MAX_BYTES

    def kept(block: Block) -> Block:
        nonlocal room
        if not isinstance(block, WhatIf):
            return block
        room -= len(json.dumps(block.description, separators=(",", ":")))
        return block if room >= 0 else Note("A report of this run alone has room for a what-if.")

    return [replace(section, blocks=list(map(kept, section.blocks))) for section in sections]


def _page(sections: Sequence[Section], warnings: Sequence[str]) -> str:
    sections = _with_few_surrogates(sections)
    for points in _CHART_POINTS:
        lighter = [
            replace(s, blocks=[thinned(b, points) if isinstance(b, Chart) else b for b in s.blocks])
            for s in sections
        ]
        page = render_page(lighter, warnings)
        if len(page.encode()) <= MAX_PAGE_BYTES:
            break
    return page
