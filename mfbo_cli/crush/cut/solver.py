"""The crush test on a `CutMesh`. Each step is shared among the cores that the solve may use."""

import math
from collections.abc import Callable

import numpy as np

from mfbo_cli.crush.cut import tasks
from mfbo_cli.crush.cut.element import make_cut_elements
from mfbo_cli.crush.cut.numerics import NUMERICS, Numerics
from mfbo_cli.crush.cut.sweep import plan_sweep
from mfbo_cli.crush.cut.tasks import MOVE, PRESS, RESPOND, SUM
from mfbo_cli.crush.mesh import CutMesh
from mfbo_cli.crush.neighbours import SKIN
from mfbo_cli.crush.settings import CrushTest, Material
from mfbo_cli.crush.simd.lanes import WIDTH
from mfbo_cli.crush.simd.memory import Floats, aligned_zeros
from mfbo_cli.crush.simd.team import Team
from mfbo_cli.crush.solver import Crush, EnergyBalance
from mfbo_cli.crush.stepping import Moved

_LOUDEST_RINGING = 0.1
_STEPS_BETWEEN_LOOKS = 32
"""How often the solve asks how many threads it may use."""


class CutCrush(Crush):
    """`threads` tells how many it may use just now. They do not alter the result."""

    def __init__(
        self,
        mesh: CutMesh,
        material: Material,
        test: CrushTest,
        numerics: Numerics = NUMERICS["fast"],
        threads: Callable[[], int] = lambda: 1,
    ) -> None:
        super().__init__(mesh, material, test)
        self._threads, self._numerics = threads, numerics
        self._last_step /= math.sqrt(numerics.element_share)
        rows, nodes = len(self.elements.balls), len(self.nodes.forces)
        cell = np.minimum(np.arange(rows), len(mesh.cells) - 1)
        self._sweep, straight = plan_sweep(mesh, cell)
        self._slabs = slabs = len(self._sweep.slabs) - 1
        self.elements = make_cut_elements(mesh, cell, straight, self.law, self.elements, numerics)
        self._shared = shared = tasks.Shared(
            forces=aligned_zeros(2, nodes + rows, 4),
            ellipsoids=aligned_zeros(2, rows, WIDTH),
            given=np.zeros(8),
            results=np.zeros((MOVE + 1, max(slabs, 2), 8)),
        )
        constants = test.friction, numerics.headroom, self._ringing_speed()
        shared.given[[tasks.FRICTION, tasks.HEADROOM, tasks.RINGING]] = constants
        self.nodes = self.nodes._replace(forces=shared.forces[0, :nodes])
        self.nodes.positions[: len(mesh.nodes), 3] = mesh.clearance
        self.contacts.facing = mesh.facing
        self._team = Team(tasks.work, (slabs, 2, slabs, slabs), *self._arguments)
        self._ignore_overlaps_at_rest()

    @property
    def _arguments(self) -> tuple[object, ...]:
        return self._shared, self._sweep, self.elements, self.law, self.nodes, self.contacts.pairs

    def _ringing_speed(self) -> float:
        """Above what the plate's blows cause, and strong enough to matter to the material.

        A vibration's speed, in these units, is about its strain.
        """
        return max(2 * self.speed, min(float(self.law.hardening[0, 0]) / 4, _LOUDEST_RINGING))

    def _ignore_overlaps_at_rest(self) -> None:
        """Across a gap far narrower than a cell, two ellipsoids can start inside each other."""
        self.add_forces()
        contacts = self.contacts
        cells, friction = (table[: contacts.count] for table in contacts.pairs)
        key = [len(self.mesh.cells), 1]
        apart = ~np.isin(contacts.facing @ key, cells[friction[:, 3] > 0, :2] @ key)
        contacts.facing, contacts.count = contacts.facing[apart], 0
        self._shared.forces[:] = 0
        self.energies, self._drift = EnergyBalance(), math.inf

    def advance(self, displacement: float) -> None:
        try:
            self._enlist()
            super().advance(displacement)
        finally:
            self._team.resize(1)

    def _enlist(self) -> None:
        self._team.resize(max(min(self._threads(), self._slabs), 1))

    def add_forces(self) -> float:
        given, team, ellipsoids = self._shared.given, self._team, self._shared.ellipsoids
        now = 1 - int(given[tasks.NOW])
        given[tasks.NOW], given[tasks.LAST_STEP] = now, self._last_step
        if self._drift <= self._numerics.search_drift * SKIN:
            team.complete(RESPOND, SUM)
        else:
            # The search reads the last step's ellipsoids, if it can, beside this step's work.
            if is_first := self._drift == math.inf:
                team.complete(RESPOND, RESPOND)
            else:
                team.begin(RESPOND)
            self._search(ellipsoids[now if is_first else 1 - now])
            team.complete(PRESS, SUM)
        responses, pressed = self._shared.results[:SUM].sum(axis=1).tolist()
        self._count(*responses[:5])
        self.energies.plastic_bending += responses[5]
        friction, self.energies.overlap, new_stiffness = pressed[:3]
        self.energies.friction += friction
        # At first all of the stiffness is new.
        return new_stiffness if self.steps else math.inf

    def _search(self, ellipsoids: Floats) -> None:
        contacts, pairs = self.contacts, self.contacts.pairs
        contacts.update(self.elements, ellipsoids)
        self._shared.given[tasks.PAIRS], self._drift = contacts.count, 0.0
        if contacts.pairs is not pairs:
            self._team.share(*self._arguments)

    def _move_nodes(self, step: float, top: float) -> Moved:
        given, moved = self._shared.given, self._shared.results[MOVE]
        given[tasks.STEP], given[tasks.TOP] = step, top
        self._team.complete(MOVE, MOVE)
        if self.steps % _STEPS_BETWEEN_LOOKS == _STEPS_BETWEEN_LOOKS - 1:
            self._enlist()
        *sums, fastest, _ = zip(*moved.tolist(), strict=True)
        return *map(sum, sums), max(fastest)  # type: ignore[return-value]
