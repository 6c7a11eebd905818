"""Snapshots of a crush, for pictures and for ParaView."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mfbo_cli.crush.element import NORMAL_STRESS, PLASTIC_STRAIN
from mfbo_cli.crush.mesh import MIN_FRACTION, Mesh
from mfbo_cli.crush.simd.memory import Floats, Indices, by_item
from mfbo_cli.crush.solver import Crush
from mfbo_cli.design.space import Array

# The corners of a cell's faces, anticlockwise from outside: low then high along each axis.
_FACES = np.array(
    [[0, 4, 6, 2], [1, 3, 7, 5], [0, 1, 5, 4], [2, 6, 7, 3], [0, 2, 3, 1], [4, 5, 7, 6]]
)


@dataclass(frozen=True)
class Frame:
    """The mesh when the plate has moved `displacement` mm.

    `positions` (nodes, 3) are in mm. `plastic_strain` and von Mises `stress` (MPa) are per cell.
    """

    displacement: float
    positions: Floats
    plastic_strain: Floats
    stress: Floats


@dataclass(frozen=True)
class Film:
    """The outer faces of a crush: `quads` (faces, 4) index the second axis of `positions`.

    `positions` is (frames, nodes, 3), `plastic_strain` and `stress` are (frames, faces), and
    `displacements` is (frames,).
    """

    quads: Indices
    displacements: Array
    positions: Floats
    plastic_strain: Floats
    stress: Floats

    def save(self, path: Path) -> None:
        """To about three digits of each field's largest value, which is enough for a picture."""
        fields = [self.positions, self.plastic_strain, self.stress]
        scales = np.array([np.abs(field).max() or 1 for field in fields], dtype=np.float32)
        shares = [(x / scale).astype(np.float16) for x, scale in zip(fields, scales, strict=True)]
        np.savez(path, self.quads, self.displacements, scales, *shares)

    @classmethod
    def load(cls, path: Path) -> "Film":
        with path.open("rb") as file, np.load(file) as arrays:
            quads, displacements, scales, *shares = arrays.values()
        fields = (x.astype(np.float32) * scale for x, scale in zip(shares, scales, strict=True))
        return cls(quads, displacements, *fields)


def record(crush: Crush, count: int) -> list[Frame]:
    """Run the test, with `count` frames at even steps from its start to its end."""
    frames = []
    for displacement in np.linspace(0, crush.test.crush_distance, count):
        crush.advance(displacement)
        frames.append(_snapshot(crush))
        if crush.displacement < displacement:
            break  # A falling mass has stopped.
    return frames


def _snapshot(crush: Crush) -> Frame:
    state, cells = crush.elements.state, len(crush.mesh.cells)
    normal, shear = np.hsplit(by_item(state, NORMAL_STRESS, 6)[:cells], 2)
    mises = np.sqrt(4.5 * normal.var(axis=1) + 3 * (shear**2).sum(axis=1))
    positions = crush.nodes.positions[: len(crush.mesh.nodes), :3] * crush.length_unit
    # A node in the void may pass a plate, but the solid that is drawn from it does not.
    positions[:, 2] = positions[:, 2].clip(0, crush.test.size - crush.displacement)
    return Frame(
        displacement=crush.displacement,
        positions=positions,
        plastic_strain=by_item(state, PLASTIC_STRAIN)[:cells, 0],
        stress=mises * crush.stress_unit,
    )


def outer_faces(mesh: Mesh) -> tuple[Indices, Indices]:
    """The nodes (faces, 4) of the faces that no two cells share, and the cell of each."""
    # Drawn as whole cells, those that hold little solid would make the walls look too thick.
    drawn = np.flatnonzero(mesh.fraction >= min(MIN_FRACTION, mesh.fraction.max()))
    faces = mesh.corners[drawn][:, _FACES].reshape(-1, 4)
    # Seen from either side, a face has the same first and third node, which identify it.
    keys = faces[:, 0].astype(np.int64) * len(mesh.nodes) + faces[:, 2]
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    outer = np.sort(first[counts == 1])
    return faces[outer], drawn[outer // len(_FACES)].astype(np.int32)


def film(mesh: Mesh, frames: list[Frame]) -> Film:
    faces, cells = outer_faces(mesh)
    nodes, quads = np.unique(faces, return_inverse=True)
    return Film(
        quads=quads.reshape(-1, 4).astype(np.int32),
        displacements=np.array([frame.displacement for frame in frames]),
        positions=np.stack([frame.positions[nodes] for frame in frames]),
        plastic_strain=np.stack([frame.plastic_strain[cells] for frame in frames]),
        stress=np.stack([frame.stress[cells] for frame in frames]),
    )
