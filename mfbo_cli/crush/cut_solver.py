"""The crush test on a `CutMesh`. A large solve shares each step among the cores that it may use."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np

from mfbo_cli.crush.cut_element import assemble, deform, make_cut_elements, respond_all
from mfbo_cli.crush.lanes import WIDTH
from mfbo_cli.crush.memory import aligned_zeros
from mfbo_cli.crush.mesh import CutMesh
from mfbo_cli.crush.settings import CrushTest, Material
from mfbo_cli.crush.solver import Crush
from mfbo_cli.crush.stepping import Nodes

Slab = tuple[int, int]
"""The first of a range of blocks of elements, and its end."""

_SLAB_ELEMENTS, _MOST_SLABS = 8000, 32
# A rectangle is fully plastic when its root-mean-square elastic stress is 2/√3 of the yield stress.
_PLASTIC_BENDING = 4 / 3


class CutCrush(Crush):
    """`threads` defaults to OMP_NUM_THREADS, or else to all cores. It does not alter the result."""

    def __init__(
        self, mesh: CutMesh, material: Material, test: CrushTest, threads: int | None = None
    ) -> None:
        super().__init__(mesh, material, test)
        self.law = self.law._replace(
            bending_weight=np.float32(self.law.bending_weight * _PLASTIC_BENDING)
        )
        self.elements = make_cut_elements(mesh, self.law, self.elements)
        self.nodes.positions[: len(mesh.nodes), 3] = mesh.clearance
        self.contacts.facing = mesh.facing
        self.ellipsoids = Nodes(*(aligned_zeros(4, len(self.elements.balls), 4) for _ in range(3)))
        self._slabs = _slabs(mesh)
        threads = min(threads or _allowed_threads(), len(self._slabs) // 2)
        # The threads end when the pool is collected.
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None
        self._each(self._slabs, deform, self.nodes.positions, self.ellipsoids.positions)
        self._ignore_overlaps_at_rest()

    def _ignore_overlaps_at_rest(self) -> None:
        """Across a gap far narrower than a cell, two ellipsoids can start inside each other."""
        contacts, shapes = self.contacts, self.ellipsoids.positions
        self._add_contact(self.ellipsoids._replace(motion=shapes))
        cells, friction = (table[: contacts.count] for table in contacts.pairs)
        key = [len(self.mesh.cells), 1]
        apart = ~np.isin(contacts.facing @ key, cells[friction[:, 3] > 0, :2] @ key)
        contacts.facing, contacts.count = contacts.facing[apart], 0
        self.ellipsoids.forces[:] = 0
        self._drift = math.inf

    def add_forces(self) -> float:
        before, pushes, now = self.ellipsoids
        self.ellipsoids = Nodes(now, pushes, before)
        self._each(self._slabs, deform, self.nodes.positions, now)
        contact = self._pool and self._pool.submit(self._add_contact, self.ellipsoids)
        self._count(*np.sum(self._by_turns(respond_all, self.law, self._last_step), axis=0))
        stiffness = contact.result() if contact else self._add_contact(self.ellipsoids)
        self.energies.plastic_bending += sum(self._by_turns(assemble, pushes, self.nodes.forces))
        return stiffness

    def _by_turns(self, kernel: Callable[..., Any], *arguments: Any) -> list[Any]:
        """The even slabs and then the odd, so that no two threads add to the same row."""
        even = self._each(self._slabs[::2], kernel, *arguments)
        return even + self._each(self._slabs[1::2], kernel, *arguments)

    def _each(self, slabs: list[Slab], kernel: Callable[..., Any], *arguments: Any) -> list[Any]:
        apply = self._pool.map if self._pool else map
        return list(apply(lambda slab: kernel(self.elements, *arguments, *slab), slabs))


def _slabs(mesh: CutMesh) -> list[Slab]:
    """Slabs across axis 1. They depend on the mesh alone, and so does the order of every sum."""
    layers, blocks = mesh.cells[:, 0], -(-len(mesh.cells) // WIDTH)
    count = min(4 * (len(layers) // (4 * _SLAB_ELEMENTS)), _MOST_SLABS)
    starts = [0]
    for start in (blocks * slab // count for slab in range(1, count)):
        # An element reaches one layer each way, so a slab keeps its two neighbours three apart.
        if layers[start * WIDTH] - layers[starts[-1] * WIDTH] >= 3:
            starts.append(start)
    return list(pairwise([*starts, blocks]))


def _allowed_threads() -> int:
    given = os.environ.get("OMP_NUM_THREADS", "")
    if given.isdecimal():
        return int(given)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
