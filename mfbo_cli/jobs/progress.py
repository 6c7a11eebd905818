"""What the screen, `workers.json` and `evaluations.csv` show of a run while it evaluates."""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.evaluation.driver import evaluation_folder
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.runs.activity import ActivityFile
from mfbo_cli.runs.films import keep_if_best
from mfbo_cli.runs.folder import Run
from mfbo_cli.runs.tally import Tally

_TABLE_REFRESH_SECONDS = 5.0
_FAILURES_SHOWN = 3
_LOSSES_SHOWN = 100


class Progress:
    """It hears a driver's events. `total` is the cost at which the run will end."""

    def __init__(
        self, study: Study, run: Run, total: float, write_table: Callable[[], None], films: bool
    ) -> None:
        self.total = total
        self._run, self._write_table, self._films = run, write_table, films
        self._tally = Tally.new(run, study.goals, study.levels.target.name, study.may_recommend)
        self._tally.add(run.journal.evaluations)
        self._file = ActivityFile(run)
        self._evaluated = self._cached = 0
        self._remote = ""
        self._levels_that_waited: set[str] = set()
        self._refresh_at = time.monotonic() + _TABLE_REFRESH_SECONDS

    @contextmanager
    def shown(self) -> Iterator[None]:
        try:
            with display.progress(self.total, self._tally.spent) as self._advance:
                yield
        finally:
            self._file.write()

    @property
    def summary(self) -> str:
        tally = self._tally
        return (
            f"Evaluated {self._evaluated} ({self._cached} from the cache). The run has "
            f"{tally.finished}, of which {tally.failed} failed, at a cost of {tally.spent:.6g}."
        )

    @property
    def is_due(self) -> bool:
        return self._file.is_due

    def on_poll(self, out: Collection[Entry], remote: str, unlicensed: Sequence[str]) -> None:
        """`remote` is the state of workers on other machines, and `unlicensed` are levels."""
        self._remote = remote
        names = [evaluation_folder(self._run.path, entry).name for entry in out]
        waits = [f"'{level}' waits for a licence" for level in unlicensed]
        self._file.write("; ".join([remote or f"workers: {len(out)} busy", *waits]), names)
        if remote:
            self._show()

    def on_wait(self, level: str, reason: str) -> None:
        tell = display.log.info if level in self._levels_that_waited else display.say
        tell(f"Level '{level}' waits for a licence, uncharged: {reason}")
        self._levels_that_waited.add(level)

    def on_loss(self, entry: Entry, reason: str) -> None:
        activity = self._file.activity
        activity.reruns, activity.last_loss = activity.reruns + 1, reason
        tell = display.say if activity.reruns <= _LOSSES_SHOWN else display.log.info
        tell(f"Design {entry.id} at {entry.trial.level} is run again, uncharged: {reason}")

    def on_given(self, results: Sequence[Evaluation]) -> None:
        if results:
            self._tally.add(results)
            self._write_table()

    def on_result(self, entry: Entry, from_cache: bool) -> None:
        assert entry.evaluation is not None
        tally, best_before = self._tally, self._tally.best
        tally.add([entry.evaluation])
        if self._films:
            keep_if_best(self._run.path, entry, tally.best != best_before)
        self._evaluated += 1
        self._cached += from_cache
        if entry.evaluation.error:
            tell = display.say if tally.failed <= _FAILURES_SHOWN else display.log.info
            tell(f"Design {entry.id} failed at {entry.trial.level}: {entry.evaluation.error}")
        self._show()
        if (began := time.monotonic()) > self._refresh_at:
            self._write_table()
            # A long table is rewritten less often, which keeps the whole run linear.
            self._refresh_at = began + _TABLE_REFRESH_SECONDS + 50 * (time.monotonic() - began)

    def _show(self) -> None:
        tally = self._tally
        best = "" if tally.best is None else f"best {tally.best_text}"
        remarks = (f"{tally.finished} evaluated", best, self._remote)
        self._advance(tally.spent, ", ".join(filter(None, remarks)), self.total)
