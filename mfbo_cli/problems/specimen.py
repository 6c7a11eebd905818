"""What a problem offers if its designs are solid bodies: pictures of them, and files.

A kind declares `has_specimen = True` on its `Settings`, and its problem is then a `Specimen`. The
report reads that flag first, so it builds no other problem and runs none of a user's code.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from mfbo_cli.design.levels import Level
from mfbo_cli.design.space import Array, Design
from mfbo_cli.problems.base import Problem, Request

if TYPE_CHECKING:
    from mfbo_cli.crush.frames import Film
    from mfbo_cli.crush.settings import ExportSettings

FILM_NAME, FILM_FRAMES = "frames.npz", 9


@runtime_checkable
class Specimen(Protocol):
    def surface(
        self, design: Design, resolution: int = 60, seed: int | None = None
    ) -> tuple[Array, NDArray[np.int32]]:
        """Vertices (n, 3) in mm and triangles (m, 3), from `resolution` samples along an edge."""

    def frames(self, request: Request, count: int) -> "Film":
        """The outer faces of the mesh at `count` even steps of the test, the start included."""

    def filming(self, level: Level) -> Problem:
        """The same problem, whose evaluations at `level` leave their `Film` in their folder."""

    def usual_seconds(self, level: Level) -> float:
        """Roughly how long a solve takes. The ratio between two levels is the reliable part."""

    def cautions(self, design: Design, outputs: Mapping[str, float]) -> Iterator[str]:
        """What the reader of a report should know about this winning design."""

    def check_design(self, design: Design, key: str) -> None:
        """Raise an `InputError` that names `key`, if these values cannot be part of a body."""

    def export(self, request: Request, settings: "ExportSettings", folder: Path) -> Iterator[str]:
        """Write the files that `settings` asks for, and yield a line about each."""


def runs_unknown_code(settings: object, directory: Path) -> bool:
    """A report draws a user's own function only if this user has run it before."""
    ask = getattr(settings, "runs_unknown_code", None)
    return bool(ask and ask(directory))


def has_specimen(settings: object) -> bool:
    """Whether the kind with these settings builds a `Specimen`."""
    return getattr(settings, "has_specimen", False)
