"""A whole crush test on a mesh, with shorter steps if the long ones prove too long for it."""

from contextlib import suppress
from typing import NamedTuple

from mfbo_cli.crush.cut.numerics import Numerics
from mfbo_cli.crush.drop import Drop
from mfbo_cli.crush.frames import Frame, record
from mfbo_cli.crush.mesh import CutMesh, Mesh
from mfbo_cli.crush.metrics import Result, finish
from mfbo_cli.crush.schemes import start_crush
from mfbo_cli.crush.settings import CrushTest, Material
from mfbo_cli.crush.solver import Crush
from mfbo_cli.errors import EvaluationError

_TRUSTED_IMBALANCE = 0.02
"""A long step or a late contact makes energy. Under the safe bounds it is mostly within 1%."""


class Solution(NamedTuple):
    crush: Crush
    result: Result
    frames: list[Frame]


def solve(
    mesh: Mesh,
    material: Material,
    test: CrushTest,
    numerics: Numerics,
    drop: Drop | None = None,
    frames: int = 0,
) -> Solution:
    """A solve that cannot be trusted raises `EvaluationError`."""

    def attempt(numerics: Numerics) -> Solution:
        crush = start_crush(mesh, material, test, numerics)
        if drop:
            drop.load(crush)
        recorded = record(crush, frames)
        return Solution(crush, finish(crush), recorded)

    if isinstance(mesh, CutMesh) and numerics != numerics.bounded():
        with suppress(EvaluationError):
            found = attempt(numerics)
            if abs(found.result.health["energy_balance"]) <= _TRUSTED_IMBALANCE:
                return found
    return attempt(numerics.bounded())
