"""Finished evaluations, one file each, named by a digest of all that determines the result."""

import hashlib
import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from filelock import FileLock

from mfbo_cli.files import write_atomically
from mfbo_cli.problems.base import Problem, Request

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

    def holds_for(self, run: str) -> bool:
        """A crash may be due to a licence server or a node, so another run tries again."""
        return self.error is None or self.repeatable or self.owner == run


def result_key(problem: Problem, request: Request) -> str:
    identity = json.dumps(problem.identity(request), sort_keys=True)
    return hashlib.sha256(identity.encode()).hexdigest()


@dataclass(frozen=True)
class Cache:
    """Any number of processes may share one, also across machines."""

    directory: Path

    def get(self, key: str, run: str) -> Result | None:
        try:
            result = Result(**json.loads(self._path(key).read_bytes()))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (ValueError, TypeError):
            log.warning("The cache file %s is damaged, and is ignored.", self._path(key))
            return None
        return result if result.holds_for(run) else None

    def put(self, key: str, result: Result) -> None:
        write_atomically(self._path(key), json.dumps(vars(result)))

    @contextmanager
    def claim(self, key: str) -> Iterator[None]:
        """Wait until nobody else is evaluating `key`, and keep others waiting meanwhile.

        The operating system frees the lock if its holder dies.
        """
        lock = self._path(key).with_suffix(".lock")
        lock.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(lock):
            yield
            # Whoever waits on the old file finds the result first thing.
            if self._path(key).exists():
                with suppress(OSError):
                    lock.unlink()

    def _path(self, key: str) -> Path:
        return self.directory / f"v{CACHE_FORMAT}" / key[:2] / f"{key}.json"
