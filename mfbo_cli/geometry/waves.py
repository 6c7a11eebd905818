"""The random waves of a spinodoid: directions inside three cones, and their phases."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from mfbo_cli.design.space import Array
from mfbo_cli.errors import EvaluationError
from mfbo_cli.geometry.gibbon import MatlabStream

Angles = tuple[float, float, float]
"""The half-angles, in degrees, of the cones about the three axes."""
FieldKind = Literal["smooth", "gibbon"]

# The lengths of stream that are searched in turn. Cones too narrow for the last are drawn directly.
_STREAM_LENGTHS = {"smooth": (2**13, 2**17), "gibbon": (2**13, 2**17, 2**20)}


@dataclass(frozen=True)
class Waves:
    """Unit `directions` of shape (n, 3) and `phases` of shape (n,)."""

    directions: Array
    phases: Array

    def correlation(self, other: "Waves") -> float:
        """The correlation of two fields. Only waves of the same direction contribute."""
        mine = dict(zip(map(bytes, self.directions), self.phases, strict=True))
        shifts = [
            phase - mine[key]
            for key, phase in zip(map(bytes, other.directions), other.phases, strict=True)
            if key in mine
        ]
        return float(np.cos(shifts).sum() / len(self.phases))


def canonical(angles: Angles) -> Angles:
    """The same angles, or three right angles if the cones cover the sphere.

    A direction outside every cone has n_k² ≤ cos² θ_k on each axis, so Σ cos² θ_k ≥ 1.
    """
    covered = max(angles) >= 90 or np.sum(np.cos(np.radians(angles)) ** 2) < 1
    return (90.0, 90.0, 90.0) if covered else angles


def draw_waves(kind: FieldKind, seed: int, angles: Angles, count: int) -> Waves:
    """The first `count` waves of the seed's stream that the cones admit."""
    if max(angles) <= 0:
        raise EvaluationError(
            "all three angles are zero, so the cones admit no wave", repeatable=True
        )
    for length in _STREAM_LENGTHS[kind]:
        if kind == "smooth":
            directions, phases = _smooth_stream(seed, length)
        else:
            directions, stream = _gibbon_stream(seed, length, count)
        admitted = _admitted(directions, angles)[:count]
        if len(admitted) == count:
            break
    phases = phases[admitted] if kind == "smooth" else _gibbon_phases(stream, admitted)
    extra = _draw_in_cones(seed, angles, count - len(admitted))
    return Waves(
        np.concatenate([directions[admitted], extra.directions]),
        np.concatenate([phases, extra.phases]),
    )


def _admitted(directions: Array, angles: Angles) -> NDArray[np.intp]:
    return np.flatnonzero((np.abs(directions) > np.cos(np.radians(angles))).any(axis=1))


def _on_sphere(height: Array, turn: Array) -> Array:
    radius, azimuth = np.sqrt(1 - height**2), 2 * np.pi * turn
    return np.stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height], axis=1)


@lru_cache(maxsize=4)
def _smooth_stream(seed: int, length: int) -> tuple[Array, Array]:
    height, turn, phase = np.random.default_rng(seed).random((length, 3)).T
    return _on_sphere(2 * height - 1, turn), 2 * np.pi * phase


@lru_cache(maxsize=3)
def _gibbon_stream(seed: int, length: int, count: int) -> tuple[Array, MatlabStream]:
    stream = MatlabStream(seed, normals=3 * length, uniforms=3 * count)
    normals = stream.normals.reshape(-1, 3)
    return normals / np.linalg.norm(normals, axis=1, keepdims=True), stream


def _gibbon_phases(stream: MatlabStream, admitted: NDArray[np.intp]) -> Array:
    """A phase in the first quadrant, mirrored at random into the others."""
    candidates = int(admitted.max(initial=-1)) + 1
    size, left, below = stream.uniforms_after(3 * candidates, 3 * len(admitted)).reshape(3, -1)
    phases = size * np.pi / 2
    phases = np.where(left >= 0.5, np.pi - phases, phases)
    return np.where(below >= 0.5, 2 * np.pi - phases, phases)


def _draw_in_cones(seed: int, angles: Angles, count: int) -> Waves:
    """Waves uniform over cones that are too narrow to overlap."""
    cone, depth, turn, phase = np.random.default_rng([seed, 1]).random((count, 4)).T
    # 1 − cos θ, which is in proportion to a cone's area; the floor keeps the total above zero.
    caps = 2 * np.sin(np.radians(angles) / 2) ** 2 + 1e-300 * (np.array(angles) > 0)
    axes = np.searchsorted(np.cumsum(caps)[:2] / caps.sum(), cone, side="right")
    about_third_axis = _on_sphere(1 - depth * caps[axes], turn)
    columns = (np.arange(3) + 2 - axes[:, None]) % 3
    return Waves(np.take_along_axis(about_third_axis, columns, axis=1), 2 * np.pi * phase)
