"""A report that follows its runs for as long as any of them goes on."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from time import monotonic, process_time, sleep

from mfbo_cli.files import write_atomically
from mfbo_cli.report.build import build_report
from mfbo_cli.runs.folder import Run
from mfbo_cli.runs.requests import Requests

RELOAD = '<meta http-equiv="refresh" content="60">'
_POLL_SECONDS = 1.0
_PAUSE_PER_SECOND_OF_WORK = 4.0


def watched_reports(runs: Sequence[Run], folder: Path) -> Iterator[list[str]]:
    """Write the report again at each change, and give its warnings. The last page stays still."""
    shown, due, page = None, 0.0, folder / "report.html"
    try:
        while Requests(folder).stop is None:
            runs = [Run(run.path) for run in runs]
            states = [_state(job) for run in runs for job in (run, *run.jobs)]
            is_live = any(status == "running" for status, *_ in states)
            if not is_live or (states != shown and monotonic() >= due):
                shown, began = states, process_time()
                yield build_report(runs, folder, head=RELOAD if is_live else "")
                # The simulators may share this machine's cores.
                due = monotonic() + _PAUSE_PER_SECOND_OF_WORK * (process_time() - began)
            if not is_live:
                return
            sleep(_POLL_SECONDS)
    finally:
        if page.exists() and RELOAD in (text := page.read_text(encoding="utf-8")):
            write_atomically(page, text.replace(RELOAD, "", 1))


def _state(run: Run) -> tuple[str, int, int]:
    journal = run.path / "journal.jsonl"
    return run.status, journal.stat().st_size if journal.exists() else 0, run.manifest.steered
