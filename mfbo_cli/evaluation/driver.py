"""Keeps the workers busy, and moves each result into the journal."""

import logging
import queue
import time
from collections import Counter, deque
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from mfbo_cli.design.levels import Levels
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.errors import RunError
from mfbo_cli.evaluation.cache import Cache, Result, fault_in_outputs, result_key
from mfbo_cli.evaluation.executor import Cause, Executor, Lost
from mfbo_cli.evaluation.journal import Entry, Journal
from mfbo_cli.evaluation.task import Task
from mfbo_cli.problems.base import Problem, Request
from mfbo_cli.processes.readings import Reading

log = logging.getLogger(__name__)

# If this many trials, spread over the whole plan, all fail, the set-up is at fault.
PROBES = 12
_RESERVE_BYTES = 256 * 1024
_POLL_SECONDS = 0.2
_LAST_CALL_SECONDS = 2.0
# At this many losses of one evaluation, crashes are blamed on its design. The others stop the run.
_LOSS_LIMITS: dict[Cause, int] = {"crash": 3, "time": 3, "memory": 2, "machine": 20}
_REMEDIES: dict[Cause, str] = {
    "time": "Raise the wall time, or set problem.timeout to fail such designs",
    "memory": "Ask for more memory, as with slurm.memory or dask.options.memory",
    "machine": "Check the machines",
}

Propose = Callable[[Sequence[Entry]], Entry | None]
"""Given the entries that are running, adds one more to the journal, or returns None."""


@dataclass
class Driver:
    """`on_result` hears of each finished entry, and whether it came from the cache.

    `complete` gets each successful evaluation on its way from the cache to the journal. It may add
    outputs, or turn it into a failure. `on_loss` hears why an entry is run again, and `on_poll`
    which entries are out, several times a second. `on_reading` hears of the files behind a result.
    """

    problem: Problem
    levels: Levels
    wanted_outputs: Sequence[str]
    journal: Journal
    executor: Executor
    cache: Cache
    run_id: str
    on_result: Callable[[Entry, bool], None] = lambda entry, cached: None
    complete: Callable[[Evaluation], Evaluation] = lambda evaluation: evaluation
    on_loss: Callable[[Entry, str], None] = lambda entry, reason: None
    on_poll: Callable[[Collection[Entry]], None] = lambda entries: None
    on_reading: Callable[[Reading], None] = lambda reading: None

    def __post_init__(self) -> None:
        self._folder = self.journal.path.parent
        self._reserve = self._folder / ".reserve"
        self._answers: queue.SimpleQueue[tuple[Entry, Result | Exception]] = queue.SimpleQueue()
        self._waiting: deque[Entry] = deque()
        self._losses: Counter[tuple[int, Cause]] = Counter()
        self._running: dict[int, Entry] = {}
        self._fault: Exception | None = None
        # Results of zero cost were imported, and show nothing about the simulator.
        own = [evaluation for evaluation in self.journal.evaluations if evaluation.trial.cost]
        self._has_worked = any(evaluation.ok for evaluation in own)
        self._failures = Counter(evaluation.error for evaluation in own if evaluation.error)
        self._failure_limit = PROBES
        if all(entry.trial.cost for entry in self.journal.entries):
            self._failure_limit = max(1, min(PROBES, len(self.journal.entries)))

    def run(self, propose: Propose | None = None, *, overlap: bool = False) -> None:
        """Finish the journal's trials, and then those that `propose` adds.

        With `overlap`, proposals are made while others run. After a fault, what is running is
        finished and kept before the fault is raised.
        """
        entries = _probes_first(self.journal.unfinished)
        if not self.problem.instant:
            inherits = self.executor.has_inherited
            entries.sort(key=lambda entry: not inherits(evaluation_folder(self._folder, entry)))
        self._waiting = deque(entries)
        self._set_room_aside()
        try:
            while True:
                try:
                    started = not self._fault and self._start_next(propose, overlap)
                except (OSError, RunError) as error:
                    self._stop_for(error)
                    started = False
                if not started and not self._running:
                    break
                self.executor.tend()
                self._collect(wait=0 if started else _POLL_SECONDS)
                self.on_poll(self._running.values())
        finally:
            self._reserve.unlink(missing_ok=True)
        if self._fault:
            raise self._fault
        if self._is_broken:
            raise self._all_failed()

    def close(self) -> None:
        """Give what is running a moment to finish, and then end it."""
        deadline = time.monotonic() + _LAST_CALL_SECONDS
        try:
            while self._running and (left := deadline - time.monotonic()) > 0:
                self._collect(wait=left)
        finally:
            self.executor.close()

    def _set_room_aside(self) -> None:
        """It holds the last results, should the disk fill up."""
        try:
            self._reserve.write_bytes(bytes(_RESERVE_BYTES))
        except OSError:
            self._reserve.unlink(missing_ok=True)

    @property
    def _is_broken(self) -> bool:
        return not self._has_worked and self._failures.total() >= self._failure_limit

    def _start_next(self, propose: Propose | None, overlap: bool) -> bool:
        if self._is_broken or len(self._running) >= self.executor.capacity:
            return False
        if self._waiting:
            entry: Entry | None = self._waiting.popleft()
        elif propose and (overlap or not self._running):
            entry = propose(list(self._running.values()))
        else:
            entry = None
        if entry is not None:
            self._start(entry)
        return entry is not None

    def _start(self, entry: Entry) -> None:
        trial = entry.trial
        request = Request(trial.design, self.levels[trial.level], trial.seed)
        if self.problem.instant:
            task = Task(self.problem, request, self._folder, self.run_id)
        else:
            key = result_key(self.problem, request)
            if result := self.cache.get(key, self.run_id):
                self._record(entry, result, cached=True)
                return
            folder = evaluation_folder(self._folder, entry)
            task = Task(self.problem, request, folder, self.run_id, self.cache, key)
        self.executor.submit(task, partial(self._answer, entry))
        self._running[entry.number] = entry

    def _answer(self, entry: Entry, answer: Result | Exception) -> None:
        self._answers.put((entry, answer))

    def _collect(self, wait: float) -> None:
        """Record all the answers that are in, after waiting up to `wait` seconds for one."""
        while True:
            try:
                entry, answer = self._answers.get(timeout=wait)
            except queue.Empty:
                return
            wait = 0
            del self._running[entry.number]
            if isinstance(answer, Lost):
                if (verdict := self._verdict(entry, answer)) is None:
                    self._waiting.appendleft(entry)
                    self.on_loss(entry, str(answer))
                    continue
                answer = verdict
            if isinstance(answer, Exception):
                self._stop_for(answer)
                continue
            try:
                self._record(entry, answer, cached=answer.owner not in (self.run_id, ""))
            except OSError as error:
                self._stop_for(error)

    def _verdict(self, entry: Entry, loss: Lost) -> Result | RunError | None:
        """What comes of an evaluation that is lost again and again, or None to run it again."""
        self._losses[entry.number, loss.cause] += 1
        times = self._losses[entry.number, loss.cause]
        if times < _LOSS_LIMITS[loss.cause]:
            return None
        if loss.cause == "crash":
            return Result(error=f"{loss}, in each of {times} tries")
        remedy = _REMEDIES[loss.cause]
        return RunError(
            f"Design {entry.id} at {entry.trial.level} was cut off {times} times, last because "
            f"{loss}. It is not charged. {remedy}, and then resume the run."
        )

    def _stop_for(self, fault: Exception) -> None:
        self._fault = self._fault or fault
        self._reserve.unlink(missing_ok=True)

    def _record(self, entry: Entry, result: Result, cached: bool) -> None:
        if result.reading:
            with suppress(OSError):  # A full disk is met again below, where room is made.
                self.on_reading(result.reading)
        result = result.named(self.wanted_outputs)
        error = result.error or fault_in_outputs(result, self.wanted_outputs)
        evaluation = Evaluation(entry.trial, result.outputs, result.seconds, curves=result.curves)
        evaluation = evaluation.failed(error) if error else self.complete(evaluation)
        store = partial(self.journal.finish, entry, evaluation, sync=not self.problem.instant)
        try:
            store()
        except OSError as fault:
            self._stop_for(fault)
            store()
        if evaluation.error and not result.repeatable:
            self._failures[evaluation.error] += 1
        self._has_worked |= evaluation.ok
        self.on_result(entry, cached)

    def _all_failed(self) -> RunError:
        reasons = [f"  {count} × {reason}" for reason, count in self._failures.most_common(3)]
        return RunError(
            f"The first {self._failures.total()} evaluation(s) all failed, so the run stopped:\n"
            + "\n".join(reasons)
            + "\nMend that, try it with `mfbo check`, and start again."
        )


def evaluation_folder(run_folder: Path, entry: Entry) -> Path:
    return run_folder / "evaluations" / entry.file_name


def _probes_first(entries: list[Entry]) -> list[Entry]:
    """A sorted table may begin where the simulator crashes, so the first trials span the plan."""
    probes = {index * (len(entries) - 1) // (PROBES - 1) for index in range(PROBES)}
    order = sorted(range(len(entries)), key=lambda index: index not in probes)
    return [entries[index] for index in order]
