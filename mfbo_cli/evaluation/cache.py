"""Finished evaluations, one file each, named by a digest of all that determines the result."""

import hashlib
import json
import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from mfbo_cli.design.cases import in_case, in_words
from mfbo_cli.errors import EvaluationError, suggest
from mfbo_cli.files import write_atomically
from mfbo_cli.locks import acquired
from mfbo_cli.problems.base import UNNAMED_OUTPUT, Outcome, Problem, Request
from mfbo_cli.processes.readings import Reading
from mfbo_cli.system import patiently

CACHE_FORMAT = 1
_REASONS_GIVEN = 2
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Result:
    """What an evaluation gave. `owner` is the run that paid for it."""

    outputs: Mapping[str, float] = field(default_factory=dict)
    curves: Mapping[str, Sequence[float]] = field(default_factory=dict)
    seconds: float | None = None
    error: str | None = None
    repeatable: bool = False
    owner: str = ""
    reading: Reading | None = None

    def holds_for(self, run: str | None, wanted: Sequence[str] = ()) -> bool:
        """A crash or a missing output may be due to a licence server, so a new run tries again."""
        if self.reading and self.reading.doubt:
            return self.owner == run
        if self.repeatable or self.owner == run:
            return True
        return self.error is None and fault_in_outputs(self.named(wanted), wanted) is None

    def named(self, wanted: Sequence[str]) -> "Result":
        """A lone number takes its name here and not in the cache, which outlives the objective."""
        numbers = [name for name in wanted if name not in self.curves]
        if numbers and list(self.outputs) == [UNNAMED_OUTPUT]:
            return replace(self, outputs={numbers[0]: self.outputs[UNNAMED_OUTPUT]})
        return self


def joined(by_case: Mapping[str, Result]) -> Result:
    """The cases' results as one. It has failed if any has, and still holds what the others gave."""
    results = by_case.items()
    failed = {case: result for case, result in results if result.error}
    reasons = [in_words(case, str(result.error)) for case, result in failed.items()]
    if others := [f"'{case}'" for case in failed][_REASONS_GIVEN:]:
        reasons[_REASONS_GIVEN:] = [f"it also failed in {', '.join(others)}"]
    return Result(
        {in_case(case, name): v for case, own in results for name, v in own.outputs.items()},
        {in_case(case, name): v for case, own in results for name, v in own.curves.items()},
        seconds=sum(result.seconds or 0.0 for _, result in results),
        error="; ".join(reasons) or None,
        repeatable=any(result.repeatable for result in failed.values()),
    )


def fault_in_outputs(result: Result, wanted: Sequence[str]) -> str | None:
    for name in wanted:
        if name in result.outputs:
            if not math.isfinite(result.outputs[name]):
                return f"its output '{name}' is {result.outputs[name]}"
        elif name not in result.curves:
            advice = suggest(name, [*result.outputs, *result.curves])
            return f"it gave no output '{name}'. {advice}"
        elif not (result.curves[name] and all(map(math.isfinite, result.curves[name]))):
            return f"its curve '{name}' is empty, or has a point that is not finite"
    return None


def result_key(problem: Problem, request: Request) -> str:
    identity = json.dumps(problem.identity(request), sort_keys=True)
    return hashlib.sha256(identity.encode()).hexdigest()


@dataclass(frozen=True)
class Cache:
    """Any number of processes may share one, also across machines.

    A result that lacks one of the `wanted` outputs is served only to the run that paid for it. One
    that came from files outside its key is served while the `problem` finds those unchanged, so a
    key may have a result for each version of them. Those beyond the first are named by their owner.
    """

    directory: Path
    wanted: Sequence[str] = ()
    problem: Problem | None = None

    def get(self, key: str, run: str) -> Result | None:
        for result in map(self.reviewed, self._results(key, run)):
            if result.holds_for(run, self.wanted) and (
                result.owner == run or self._is_fresh(result)
            ):
                return result
        return None

    def put(self, key: str, result: Result) -> None:
        if (kept := self._read(key)) and (kept.outputs or kept.curves):
            # One run's failure, say from a misspelt objective, must not replace another's outputs.
            if not result.holds_for(None, self.wanted):
                key = f"{key}-{result.owner}"
            elif kept.reading:
                self._write(f"{key}-{kept.owner}", kept)
        self._write(key, result)

    def forget_failure(self, key: str, run: str) -> None:
        """For a failure of `run` that turns out to say nothing about its design."""
        for name in (key, f"{key}-{run}"):
            if (kept := self._read(name)) and kept.owner == run:
                self._path(name).unlink(missing_ok=True)

    def reviewed(self, result: Result) -> Result:
        if result.error or self.problem is None:
            return result
        try:
            outcome = self.problem.reviewed(Outcome(result.outputs, result.curves), self.wanted)
        except EvaluationError as error:
            return replace(result, error=str(error), repeatable=error.repeatable)
        return replace(result, outputs=outcome.outputs, curves=outcome.curves)

    @contextmanager
    def claim(self, key: str) -> Iterator[None]:
        """Wait until nobody else is evaluating `key`, and keep others waiting meanwhile.

        The lock comes free if its holder dies.
        """
        path = self._path(key).with_suffix(".lock")
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = acquired(path)
        try:
            yield
            # Whoever waits on the old file finds the result first thing.
            if self._path(key).exists():
                with suppress(OSError):
                    path.unlink()
        finally:
            lock.release()

    def _results(self, key: str, run: str) -> Iterator[Result]:
        first = self._read(key)
        yield from filter(None, [first, self._read(f"{key}-{run}")])
        if first and first.reading:
            others = sorted(self._path(key).parent.glob(f"{key}-*.json"))
            yield from filter(None, (self._read(path.stem) for path in others))

    def _is_fresh(self, result: Result) -> bool:
        reader = self.problem.reader if self.problem else None
        return not result.reading or (reader is not None and not reader.outdated(result.reading))

    def _write(self, key: str, result: Result) -> None:
        # Without a reading, the file is one that earlier releases can use too.
        fields = {name: value for name, value in vars(result).items() if name != "reading"}
        fields |= {"reading": vars(result.reading)} if result.reading else {}
        self._path(key).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(self._path(key), json.dumps(fields))

    def _read(self, key: str) -> Result | None:
        try:
            fields = dict(json.loads(patiently(self._path(key).read_bytes)))
            reading = fields.pop("reading", None)
            return Result(**fields, reading=Reading(**reading) if reading else None)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (ValueError, TypeError):
            log.warning("The cache file %s is damaged, and is ignored.", self._path(key))
            return None

    def _path(self, key: str) -> Path:
        return self.directory / f"v{CACHE_FORMAT}" / key[:2] / f"{key}.json"
