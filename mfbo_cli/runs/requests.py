"""`requests/`: what `mfbo stop` and `mfbo steer` ask of a run.

They are files, so that they reach a run on any machine that shares its folder. A steering request
is numbered, holds all that it needs and is never removed: the run notes which it has taken.
"""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any, Literal

from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.files import write_json
from mfbo_cli.locks import acquired
from mfbo_cli.runs.manifest import now

Stop = Literal["soon", "now"]
_STOP_FILES: dict[Stop, str] = {"now": "stop-now", "soon": "stop"}


@dataclass(frozen=True)
class Steer:
    """`settings` are by dotted key, `trials` are to be evaluated next, and `results` are given."""

    settings: dict[str, Any] = field(default_factory=dict)
    trials: list[Trial] = field(default_factory=list)
    results: list[Evaluation] = field(default_factory=list)
    is_damaged: bool = False

    def __bool__(self) -> bool:
        return bool(self.settings or self.trials or self.results)

    def __str__(self) -> str:
        if self.is_damaged:
            return "nothing, as its file is damaged"
        parts = [f"{len(self.trials)} trial(s) to run next"] if self.trials else []
        parts += [f"{len(self.results)} result(s)"] if self.results else []
        parts += [f"{key}={setting_text(value)}" for key, value in self.settings.items()]
        return ", ".join(parts) or "nothing new"


def setting_text(value: object) -> str:
    """As in an override."""
    return value if isinstance(value, str) else json.dumps(value).removesuffix(".0")


class Requests:
    """Anyone may add to them, also while the run is held."""

    def __init__(self, run_folder: Path) -> None:
        self._folder = run_folder / "requests"
        self.stop_file = self._folder / _STOP_FILES["soon"]
        """It exists from any request to stop until the run is resumed."""
        self._claims = count()

    @property
    def stop(self) -> Stop | None:
        names = self._names()
        return next((stop for stop, name in _STOP_FILES.items() if name in names), None)

    def ask_to_stop(self, stop: Stop) -> None:
        self._folder.mkdir(exist_ok=True)
        (self._folder / _STOP_FILES[stop]).touch()
        self.stop_file.touch()

    def claim_interrupt(self) -> bool:
        """True for the first thread to ask, as a second interrupt would cut the cleanup short."""
        return next(self._claims) == 0

    def lift_stop(self) -> None:
        for name in _STOP_FILES.values():
            (self._folder / name).unlink(missing_ok=True)

    @property
    def numbers(self) -> list[int]:
        """Of the steering requests, from the oldest."""
        stems = (name.removesuffix(".json") for name in self._names() if name.endswith(".json"))
        return sorted(int(stem) for stem in stems if stem.isdecimal() and stem == str(int(stem)))

    def add(self, steer: Steer, after: int) -> None:
        """Its number is above `after`, the last that the run took, even if that file is gone."""
        self._folder.mkdir(exist_ok=True)
        record = {
            "made": now(),
            "settings": steer.settings,
            "trials": [vars(trial) for trial in steer.trials],
            "results": [_result_record(result) for result in steer.results],
        }
        lock = acquired(self._folder / ".lock")
        try:
            write_json(self._folder / f"{max([after, *self.numbers]) + 1}.json", record)
        finally:
            lock.release()

    def read(self, number: int) -> Steer:
        """A damaged one asks for nothing, as it is no reason to end a run."""
        with suppress(ValueError, LookupError, TypeError):
            record = json.loads((self._folder / f"{number}.json").read_bytes())
            return Steer(
                dict(record["settings"]),
                [Trial(**trial) for trial in record["trials"]],
                [Evaluation(**r | {"trial": Trial(**r["trial"])}) for r in record["results"]],
            )
        return Steer(is_damaged=True)

    def _names(self) -> set[str]:
        # Listing a folder makes NFS forget that a file was not there.
        with suppress(OSError):
            return {path.name for path in self._folder.iterdir()}
        return set()


def _result_record(result: Evaluation) -> dict[str, Any]:
    return {
        "trial": vars(result.trial),
        "outputs": dict(result.outputs),
        "seconds": result.seconds,
        "error": result.error,
        "rejected": dict(result.rejected),
        "curves": {name: list(map(float, points)) for name, points in result.curves.items()},
    }
