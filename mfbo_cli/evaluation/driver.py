"""Keeps the workers busy, and moves each result into the journal."""

import logging
import math
import queue
import re
import time
from collections import Counter, deque
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from mfbo_cli.design.cases import Cases, asked_of, in_words
from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.errors import InputError, LicenceUnavailable, RunError
from mfbo_cli.evaluation.backlog import Backlog, Licences, Rank
from mfbo_cli.evaluation.cache import Cache, Result, fault_in_outputs, joined, result_key
from mfbo_cli.evaluation.executor import Cause, Executor, Lost
from mfbo_cli.evaluation.journal import Entry, Journal
from mfbo_cli.evaluation.task import Task, Withdrawn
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


class Stopped(Exception):
    """The run was asked to stop, and nothing of it is running any more."""


@dataclass(frozen=True, eq=False)
class _Part:
    """One simulation: an entry, or one load case of it."""

    entry: Entry
    level: Level

    def __str__(self) -> str:
        case = f" in case '{self.level.case}'" if self.level.case else ""
        return f"Design {self.entry.id} at {self.level.name}{case}"


@dataclass
class Driver:
    """`on_result` hears of each finished entry, and whether it came from the cache.

    `complete` gets each successful evaluation on its way from the cache to the journal. It may add
    outputs, or turn it into a failure. `on_loss` hears why an entry is run again, and `on_poll`
    which entries are out, several times a second. `on_reading` hears of the files behind a result.
    Each of the `cases` is run and cached by itself, and an entry is finished when all of them are.

    `steer` is called before anything starts, and may `halt` the driver or `line_up` new entries.
    No task begins once `stop_file` exists. `on_wait` hears why a level waits for a licence, which
    it does for at most `licence_wait` seconds.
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
    cases: Cases = field(default_factory=dict)
    steer: Callable[[], None] = lambda: None
    stop_file: Path | None = None
    on_wait: Callable[[str, str], None] = lambda level, reason: None
    licence_wait: float = math.inf

    def __post_init__(self) -> None:
        self._folder = self.journal.path.parent
        self._reserve = self._folder / ".reserve"
        self._answers: queue.SimpleQueue[tuple[_Part, Result | Exception]] = queue.SimpleQueue()
        self.licences = Licences()
        self.overlap = self.is_halted = False
        self._waiting: Backlog[_Part] = Backlog()
        self._inherited: deque[_Part] = deque()
        self._losses: Counter[tuple[_Part, Cause]] = Counter()
        self._running: list[_Part] = []
        # By entry and case, each result and whether it came from the cache.
        self._gathered: dict[int, dict[str | None, tuple[Result, bool]]] = {}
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
        finished and kept before the fault is raised, and so it is after a `halt`.
        """
        self.overlap = overlap
        self._waiting = Backlog()
        self.line_up(_probes_first(self.journal.unfinished))
        self._set_room_aside()
        try:
            while True:
                try:
                    self.steer()
                    started = not self._fault and self._start_next(propose)
                except (OSError, InputError, RunError) as error:
                    self._stop_for(error)
                    started = False
                if not (started or self._running or (self._waiting and self._may_start)):
                    break
                if self.is_halted:
                    self.executor.withdraw()
                self.executor.tend()
                self._collect(wait=0 if started else _POLL_SECONDS)
                self.on_poll(self._out)
        finally:
            self._reserve.unlink(missing_ok=True)
        if self._fault:
            raise self._fault
        if self._is_broken:
            raise self._all_failed()
        if self.is_halted and (propose or self._waiting):
            raise Stopped

    def halt(self) -> None:
        """Start nothing more."""
        self.is_halted = True

    def line_up(self, entries: Sequence[Entry]) -> None:
        """Run these entries of the journal too. Those that were steered go before the others."""
        for part in (part for entry in entries for part in self._parts(entry)):
            rank = Rank.STEERED if part.entry.trial.phase == "steered" else Rank.PLANNED
            if self.problem.instant:
                self._waiting.add(part, part.level.name, rank)
            elif self.executor.has_inherited(folder := self._folder_of(part)):
                self._inherited.append(part)
            else:
                self._waiting.add(part, part.level.name, Rank.BEGUN if folder.exists() else rank)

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

    @property
    def _may_start(self) -> bool:
        return not (self._fault or self.is_halted or self._is_broken)

    def _start_next(self, propose: Propose | None) -> bool:
        """Whether anything was started or proposed."""
        if self._inherited:  # Its batch job is there, whatever the limits now are.
            self._start(self._inherited.popleft())
            return True
        if not self._may_start or len(self._running) >= self.executor.capacity:
            return False
        running = (part.level.name for part in self._running)
        open_levels = self.licences.open_levels(self.levels.names, running)
        if part := self._waiting.pop(open_levels):
            self._start(part)
            return True
        may_propose = open_levels and not self._waiting and (self.overlap or not self._running)
        if propose and may_propose and (entry := propose(self._out)):
            # It starts in the next turn, as a request may have come while it was worked out.
            self.line_up([entry])
            return True
        return False

    @property
    def _out(self) -> list[Entry]:
        return list({part.entry.number: part.entry for part in self._running}.values())

    def _parts(self, entry: Entry) -> list[_Part]:
        return [_Part(entry, own) for own in self.levels[entry.trial.level].in_cases(self.cases)]

    def _folder_of(self, part: _Part) -> Path:
        return evaluation_folder(self._folder, part.entry, part.level.case)

    def _start(self, part: _Part) -> None:
        request = Request(part.entry.trial.design, part.level, part.entry.trial.seed)
        if self.problem.instant:
            task = Task(self.problem, request, self._folder, self.run_id)
        else:
            key = result_key(self.problem, request)
            cache = replace(self.cache, wanted=asked_of(part.level.case, self.cache.wanted))
            if result := cache.get(key, self.run_id):
                self._gather(part, result, cached=True)
                return
            folder = self._folder_of(part)
            task = Task(self.problem, request, folder, self.run_id, cache, key, self.stop_file)
        try:
            self.executor.submit(task, partial(self._answer, part))
        except (LicenceUnavailable, Withdrawn) as refusal:  # From a task in this process.
            self._answer(part, refusal)
        self._running.append(part)

    def _answer(self, part: _Part, answer: Result | Exception) -> None:
        self._answers.put((part, answer))

    def _collect(self, wait: float) -> None:
        """Record all the answers that are in, after waiting up to `wait` seconds for one."""
        while True:
            try:
                part, answer = self._answers.get(timeout=wait)
            except queue.Empty:
                return
            wait = 0
            self._running.remove(part)
            if isinstance(answer, LicenceUnavailable | Withdrawn):
                self._waiting.add(part, part.level.name, Rank.BEGUN)
                if isinstance(answer, LicenceUnavailable):
                    self._wait_for_licence(part.level.name, str(answer))
                continue
            self.licences.returned(part.level.name)
            if isinstance(answer, Lost):
                if (verdict := self._verdict(part, answer)) is None:
                    self._waiting.add(part, part.level.name, Rank.BEGUN)
                    self.on_loss(part.entry, in_words(part.level.case, str(answer)))
                    continue
                answer = verdict
            if isinstance(answer, Exception):
                self._stop_for(answer)
                continue
            try:
                self._gather(part, answer, cached=answer.owner not in (self.run_id, ""))
            except OSError as error:
                self._stop_for(error)

    def _wait_for_licence(self, level: str, reason: str) -> None:
        if level not in self.licences.lacking:
            self.on_wait(level, reason)
        waited = self.licences.refused(level)
        if waited >= self.licence_wait and all(p.level.name != level for p in self._running):
            self._stop_for(
                RunError(
                    f"Level '{level}' got no licence in {self.licence_wait:g} s: {reason}. No "
                    "design is blamed or charged. Check the licence server and problem.wait_if, "
                    "or raise licence_wait, and then resume the run."
                )
            )

    def _verdict(self, part: _Part, loss: Lost) -> Result | RunError | None:
        """What comes of an evaluation that is lost again and again, or None to run it again."""
        self._losses[part, loss.cause] += 1
        times = self._losses[part, loss.cause]
        if times < _LOSS_LIMITS[loss.cause]:
            return None
        if loss.cause == "crash":
            return Result(error=f"{loss}, in each of {times} tries")
        remedy = _REMEDIES[loss.cause]
        return RunError(
            f"{part} was cut off {times} times, last because {loss}. It is not charged. "
            f"{remedy}, and then resume the run."
        )

    def _stop_for(self, fault: Exception) -> None:
        self._fault = self._fault or fault
        self._reserve.unlink(missing_ok=True)

    def _gather(self, part: _Part, result: Result, cached: bool) -> None:
        if result.reading:
            with suppress(OSError):  # A full disk is met again in `_record`, where room is made.
                self.on_reading(result.reading)
        wanted = asked_of(part.level.case, self.wanted_outputs)
        result = result.named(wanted)
        result = replace(result, error=result.error or fault_in_outputs(result, wanted))
        gathered = self._gathered.setdefault(part.entry.number, {})
        gathered[part.level.case] = result, cached
        if len(gathered) >= len(self.cases):
            del self._gathered[part.entry.number]
            if self.cases:
                result = joined({case: gathered[case][0] for case in self.cases})
            self._record(part.entry, result, all(cached for _, cached in gathered.values()))

    def _record(self, entry: Entry, result: Result, cached: bool) -> None:
        evaluation = Evaluation(entry.trial, result.outputs, result.seconds, curves=result.curves)
        evaluation = evaluation.failed(result.error) if result.error else self.complete(evaluation)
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


def evaluation_folder(run_folder: Path, entry: Entry, case: str | None = None) -> Path:
    """A case's lies beside the others, as batch jobs are named for their folders."""
    suffix = "" if case is None else "." + re.sub(r"[^\w-]", lambda c: f"%{ord(c[0]):X}", case)
    return run_folder / "evaluations" / (entry.file_name + suffix)


def _probes_first(entries: list[Entry]) -> list[Entry]:
    """A sorted table may begin where the simulator crashes, so the first trials span the plan."""
    probes = {index * (len(entries) - 1) // (PROBES - 1) for index in range(PROBES)}
    order = sorted(range(len(entries)), key=lambda index: index not in probes)
    return [entries[index] for index in order]
