"""One evaluation, as a worker runs it."""

import errno
import logging
import os
import shutil
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from mfbo_cli.errors import EvaluationError, InputError, LicenceUnavailable, RunError
from mfbo_cli.evaluation.cache import Cache, Result
from mfbo_cli.files import STORAGE_ERRORS
from mfbo_cli.problems.base import Problem, Request

log = logging.getLogger(__name__)

_FULL_DISK_BYTES = 64 * 1024


class Withdrawn(Exception):
    """The run was asked to stop before this task began."""


@dataclass(frozen=True)
class Task:
    """`run` is the id of the run that asks. An instant problem has no `cache` and no `key`.

    One that has waited in a queue does not begin if `stop_file` exists by then.
    """

    problem: Problem
    request: Request
    folder: Path
    run: str
    cache: Cache | None = None
    key: str = ""
    stop_file: Path | None = None

    def __call__(self, on_finish: Callable[[Result], None] = lambda result: None) -> Result:
        """The result is in the cache before anyone hears of it, so that no kill can lose it."""
        if self.cache is None:
            return self._evaluate()
        with self.cache.claim(self.key):
            result = self.cache.get(self.key, self.run)
            if result is None:
                if self.stop_file and self.stop_file.exists():
                    raise Withdrawn
                result = replace(self._evaluate(), reading=self.problem.last_reading())
                on_finish(result)
                try:
                    self.cache.put(self.key, result)
                except OSError as error:
                    log.warning("A result could not be cached: %s", error)
                result = self.cache.reviewed(result)
            return result

    def _evaluate(self) -> Result:
        start = time.perf_counter()
        try:
            self.problem.prepare(self.request.level)
            start = time.perf_counter()
            outcome = self.problem.evaluate(self.request, self.folder)
            result = Result(
                {name: float(value) for name, value in outcome.outputs.items()},
                {name: [float(v) for v in series] for name, series in outcome.curves.items()},
            )
        except (InputError, RunError, LicenceUnavailable):
            raise
        except EvaluationError as error:
            result = Result(error=str(error) or "failed", repeatable=error.repeatable)
        except Exception as error:
            if isinstance(error, OSError) and error.errno in STORAGE_ERRORS:
                raise
            log.exception("The evaluation of %s raised", self.request.design)
            result = Result(error=f"{type(error).__name__}: {error}")
        if result.error and not result.repeatable:
            self._blame_a_full_disk()
        return replace(result, seconds=time.perf_counter() - start, owner=self.run)

    def _blame_a_full_disk(self) -> None:
        """A simulator that could not write its files says nothing about the design."""
        folder = next(path for path in (self.folder, *self.folder.parents) if path.exists())
        if shutil.disk_usage(folder).free < _FULL_DISK_BYTES:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(folder))
