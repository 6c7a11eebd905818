"""A thin flat wall at an angle to the grid, under four loads whose answers have closed forms.

Each function gives the solver's answer over the exact one. The wall's ends are moved as rigid
bodies, and the rest is left to settle under damping. The wall is in plane strain, with a
Poisson's ratio of 0.3. Lengths are in cells, and E is 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mfbo_cli.crush.schemes import Scheme, make_mesh, start_crush
from mfbo_cli.crush.settings import CrushTest, Material
from mfbo_cli.design.space import Array

Placing = Callable[[Array, Array], tuple[Array, Array]]
"""From places along and across the wall to their new ones."""

_STEP, _GRIP, _YIELD, _POISSON = 0.5, 3, 0.002, 0.3
_MODULUS = 1 / (1 - _POISSON**2)


@dataclass(frozen=True)
class Wall:
    """It is one cell wide along axis 2. Its middle is `offset` from the middle of a cell."""

    degrees: float
    thickness: float
    offset: float
    scheme: Scheme = "accurate"


class _Rig:
    def __init__(self, wall: Wall, length: float, strength: float = 1e3) -> None:
        self.wall, self.length, self.side = wall, length, round(length) + 4 * _GRIP
        cos, sin = math.cos(math.radians(wall.degrees)), math.sin(math.radians(wall.degrees))
        self.axes = np.array([[sin, 0, cos], [cos, 0, -sin]])
        self.origin = self.side // 2 + 0.5 + wall.offset * self.axes[1]
        mesh = make_mesh(self, self.side, wall.scheme, footprint=(1, 1 / self.side))
        material = Material(1.0, 1.0, ((0.0, strength),), poisson_ratio=_POISSON)
        self.crush = start_crush(mesh, material, CrushTest(self.side, 1, 0.01, mass_scaling=1))
        self.along, self.across = self.axes @ (mesh.nodes - self.origin).T
        self.positions, self.forces, self.motion = (t[: len(mesh.nodes)] for t in self.crush.nodes)

    def depth(self, x: Array, y: Array, z: Array) -> Array:
        x, z = self.side * x[:, None] - self.origin[0], self.side * z - self.origin[2]
        along, across = (np.abs(x * axis[0] + z * axis[2]) for axis in self.axes)
        inside = np.minimum(self.wall.thickness / 2 - across, self.length / 2 + _GRIP - along)
        return np.repeat(inside[:, None], len(y), axis=1)

    def settle(
        self, placing: Placing, frequency: float, stages: int = 1, sliding: bool = False
    ) -> tuple[float, float]:
        """The axial force and the moment that hold one end. `frequency` is the slowest mode's.

        Ends that are `sliding` move freely along the wall, so that they bend it and nothing else.
        """
        moved = np.column_stack(placing(self.along, self.across))
        change = (moved - np.column_stack([self.along, self.across])) @ self.axes
        ends = [side * self.along >= self.length / 2 for side in (-1, 1)]
        mass, velocity, force = self.motion[:, 3:] * 2, self.motion[:, :3], self.forces[:, :3]
        for step in range(stages + round(6 / frequency / _STEP)):
            if step < stages:
                self.positions[:, :3] += change / stages
            self.forces[:] = 0
            self.crush.add_forces()
            acceleration = force / mass
            acceleration[:, 1] = 0
            for end in ends:
                pull = sliding * force[end].sum(axis=0) @ self.axes[0]
                acceleration[end] = self.axes[0] * pull / mass[end].sum()
            velocity += _STEP * (acceleration - 1.8 * frequency * velocity)
            self.positions[:, :3] += _STEP * velocity
        (along, across), (pull, shear) = self.now()[:, ends[1]], self.axes @ force[ends[1]].T
        return float(-pull.sum()), float(abs(along @ shear - across @ pull))

    def now(self) -> Array:
        return np.asarray(self.axes @ (self.positions[:, :3] - self.origin).T)

    def bend(self, curvature: float, stages: int = 1) -> float:
        def arc(along: Array, across: Array) -> tuple[Array, Array]:
            radius, angle = 1 / curvature - across, curvature * along
            return radius * np.sin(angle), 1 / curvature - radius * np.cos(angle)

        return self.settle(arc, self.flexing, stages, sliding=True)[1]

    @property
    def flexing(self) -> float:
        """The first frequency of a clamped beam, at twice its density."""
        return 22.4 * self.wall.thickness / 24**0.5 / self.length**2


def stretching(wall: Wall) -> float:
    rig, strain = _Rig(wall, 16), 0.005
    force, _ = rig.settle(lambda along, across: (along * (1 + strain), across), rig.flexing)
    return force / (_MODULUS * wall.thickness * strain)


def bending(wall: Wall) -> float:
    curvature = 0.005
    return _Rig(wall, 20).bend(curvature) / (_MODULUS * wall.thickness**3 / 12 * curvature)


def buckling(wall: Wall) -> float:
    """Euler's load for clamped ends, read where the wall has bowed by 3% of its length."""
    length = 16 + 16 * wall.thickness
    rig, bow, wave = _Rig(wall, length), 0.015 * length, 2 * math.pi / length
    euler = _MODULUS * wave**2 * wall.thickness**3 / 12

    def bowed(along: Array, across: Array) -> tuple[Array, Array]:
        s = along.clip(-length / 2, length / 2)
        slope = -bow * wave * np.sin(wave * s)
        lost = (bow * wave) ** 2 / 4 * (s - np.sin(2 * wave * s) / (2 * wave))
        lost += s * euler / (_MODULUS * wall.thickness)
        return along - lost - across * slope, across + bow * (1 + np.cos(wave * s))

    return -rig.settle(bowed, rig.flexing)[0] / euler


def plastic_moment(wall: Wall) -> float:
    """At eight times the curvature of first yield, where the moment is within 1% of its limit."""
    moment = _Rig(wall, 12, _YIELD).bend(16 * _YIELD / wall.thickness, stages=300)
    return moment / (2 / 3**0.5 * _YIELD * wall.thickness**2 / 4)


LOADS = (stretching, bending, buckling, plastic_moment)
