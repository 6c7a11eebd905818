"""Finished evaluations, one file each, named by a digest of all that determines the result."""

import hashlib
import json
import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from mfbo_cli.errors import suggest
from mfbo_cli.files import write_atomically
from mfbo_cli.locks import acquired
from mfbo_cli.problems.base import UNNAMED_OUTPUT, Problem, Request

CACHE_FORMAT = 1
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

    def holds_for(self, run: str | None, wanted: Sequence[str] = ()) -> bool:
        """A crash or a missing output may be due to a licence server, so a new run tries again."""
        if self.repeatable or self.owner == run:
            return True
        return self.error is None and fault_in_outputs(self.named(wanted), wanted) is None

    def named(self, wanted: Sequence[str]) -> "Result":
        """A lone number takes its name here and not in the cache, which outlives the objective."""
        numbers = [name for name in wanted if name not in self.curves]
        if numbers and list(self.outputs) == [UNNAMED_OUTPUT]:
            return replace(self, outputs={numbers[0]: self.outputs[UNNAMED_OUTPUT]})
        return self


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

    A result that lacks one of the `wanted` outputs is served only to the run that paid for it.
    """

    directory: Path
    wanted: Sequence[str] = ()

    def get(self, key: str, run: str) -> Result | None:
        for name in (key, f"{key}-{run}"):
            if (result := self._read(name)) and result.holds_for(run, self.wanted):
                return result
        return None

    def put(self, key: str, result: Result) -> None:
        # One run's failure, say from a misspelt objective, must not replace another's outputs.
        kept = None if result.holds_for(None, self.wanted) else self._read(key)
        if kept and (kept.outputs or kept.curves):
            key = f"{key}-{result.owner}"
        self._path(key).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(self._path(key), json.dumps(vars(result)))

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

    def _read(self, key: str) -> Result | None:
        try:
            return Result(**json.loads(self._path(key).read_bytes()))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (ValueError, TypeError):
            log.warning("The cache file %s is damaged, and is ignored.", self._path(key))
            return None

    def _path(self, key: str) -> Path:
        return self.directory / f"v{CACHE_FORMAT}" / key[:2] / f"{key}.json"
