"""`workers.json`: what a live run is waiting for, written for `mfbo status`."""

import time
from contextlib import suppress
from dataclasses import asdict, dataclass, field

from mfbo_cli.files import write_json
from mfbo_cli.runs.folder import Run

_NAME = "workers.json"
_WRITE_SECONDS = 1.0


@dataclass
class Activity:
    """`out` has the evaluations that are handed out, and `reruns` counts those that were lost."""

    workers: str = ""
    out: list[str] = field(default_factory=list)
    reruns: int = 0
    last_loss: str = ""

    @classmethod
    def read(cls, run: Run) -> "Activity":
        return cls(**run.read_json(_NAME) or {})


class ActivityFile:
    def __init__(self, run: Run) -> None:
        self._path = run.path / _NAME
        self.activity = Activity.read(run)
        self._written, self._written_at = asdict(self.activity), time.monotonic()

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._written_at >= _WRITE_SECONDS

    def write(self, workers: str = "", out: list[str] | None = None) -> None:
        self.activity.workers, self.activity.out = workers, out or []
        self._written_at = time.monotonic()
        if (data := asdict(self.activity)) != self._written:
            with suppress(OSError):  # A full disk is reported by whatever has results to write.
                write_json(self._path, data)
                self._written = data
