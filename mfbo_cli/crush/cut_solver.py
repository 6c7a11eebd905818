"""The crush test on a `CutMesh`. A large solve shares each step among the cores that it may use."""

import math
import os
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mfbo_cli.crush.cut_edges import curve_edges, load_nodes
from mfbo_cli.crush.cut_element import assemble, deform, make_cut_elements, make_terms, respond_all
from mfbo_cli.crush.element import LEVER
from mfbo_cli.crush.lanes import WIDTH
from mfbo_cli.crush.memory import Floats, Indices, aligned_zeros, set_items
from mfbo_cli.crush.mesh import CutMesh
from mfbo_cli.crush.settings import CrushTest, Material
from mfbo_cli.crush.solver import Crush
from mfbo_cli.crush.stepping import Nodes
from mfbo_cli.crush.turns import Turns, results
from mfbo_cli.design.space import Array

_SLAB_ELEMENTS, _MOST_SLABS = 8000, 32
_EVEN, _ODD, _BOTH = (0,), (1,), (0, 1)
# Where a face moves alone, its edges bulge, and each of its two axes adds 1/12 to the mean strain.
_BULGING = (7 / 6) ** 2


class Slab(NamedTuple):
    """A range of blocks of elements, a range of edges, and the work space for them."""

    blocks: tuple[int, int]
    edges: tuple[int, int]
    terms: Floats


class CutCrush(Crush):
    """`threads` defaults to OMP_NUM_THREADS, or else to all cores. It does not alter the result."""

    def __init__(
        self, mesh: CutMesh, material: Material, test: CrushTest, threads: int | None = None
    ) -> None:
        super().__init__(mesh, material, test)
        self.elements, self._edges = make_cut_elements(mesh, self.law, self.elements)
        set_items(self.elements.state, LEVER, np.resize(_levers(mesh), len(self.elements.balls)))
        self.nodes.positions[: len(mesh.nodes), 3] = mesh.clearance
        self.contacts.facing = mesh.facing
        self.ellipsoids = Nodes(*(aligned_zeros(4, len(self.elements.balls), 4) for _ in range(3)))
        slabs = _slabs(mesh, mesh.nodes[self._edges.lines[:, 1], 0])
        self._turns = Turns(slabs, min(threads or _allowed_threads(), len(slabs) // 2))
        results(self._turns.take(self._deform, _BOTH))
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
        turns = self._turns
        deformed = turns.take(self._deform, _BOTH)
        responses = turns.take(self._respond, _EVEN)
        contact = turns.start(partial(self._add_contact, self.ellipsoids), after=deformed)
        responses += turns.take(self._respond, _ODD)
        results(turns.take(self._assemble, _BOTH, after=[contact]))
        self.energies.plastic_bending += sum(results(deformed))
        self._count(*map(sum, zip(*results(responses), strict=True)))
        # At first all of the stiffness is new.
        return contact.result() if self.steps else math.inf

    def _deform(self, slab: Slab) -> Any:
        curve_edges(self._edges, self.nodes.positions, *slab.edges)
        return deform(self.elements, self.nodes.positions, self.ellipsoids.positions, *slab.blocks)

    def _respond(self, slab: Slab) -> Any:
        step = self._last_step
        return respond_all(
            self.elements, self._edges, self.law, self.nodes, step, slab.terms, *slab.blocks
        )

    def _assemble(self, slab: Slab) -> None:
        load_nodes(self._edges, self.nodes.forces, *slab.edges)
        assemble(self.elements, self.ellipsoids.forces, self.nodes.forces, *slab.blocks)


def _levers(mesh: CutMesh) -> Array:
    """How much stiffer each element can be than a full cell with straight edges, per volume."""
    # Slivers can take the solid beyond its cell, where the shape functions go on rising.
    beyond = np.maximum(mesh.covariance.diagonal(axis1=1, axis2=2) - 1 / 12, 0)
    return _BULGING * (1 + 4 * (mesh.centroid - 0.5) ** 2 + 12 * beyond).prod(axis=1)


def _slabs(mesh: CutMesh, edge_layers: Indices) -> list[Slab]:
    """Slabs across axis 1. They depend on the mesh alone, and so does the order of every sum."""
    layers, blocks = mesh.cells[:, 0], -(-len(mesh.cells) // WIDTH)
    count = min(4 * (len(layers) // (4 * _SLAB_ELEMENTS)), _MOST_SLABS)
    starts = [0]
    for start in (blocks * slab // count for slab in range(1, count)):
        # An edge reaches one layer past its ends, so a slab keeps its two neighbours three apart.
        if layers[start * WIDTH] - layers[starts[-1] * WIDTH] >= 3:
            starts.append(start)
    edges = [0, *edge_layers.searchsorted(layers[::WIDTH][starts[1:]]).tolist(), len(edge_layers)]
    ranges = zip(pairwise([*starts, blocks]), pairwise(edges), strict=True)
    return [Slab(*both, make_terms()) for both in ranges]


def _allowed_threads() -> int:
    given = os.environ.get("OMP_NUM_THREADS", "")
    if given.isdecimal():
        return int(given)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
