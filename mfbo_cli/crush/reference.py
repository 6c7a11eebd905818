"""The solid cube, by which energy and peak force are normalised. It is solved once and kept."""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cache

from mfbo_cli.crush.cut.numerics import NUMERICS
from mfbo_cli.crush.fingerprint import VERSIONS
from mfbo_cli.crush.metrics import Result, finish
from mfbo_cli.crush.schemes import Scheme, make_mesh, start_crush
from mfbo_cli.crush.settings import CrushTest, Material
from mfbo_cli.errors import EvaluationError
from mfbo_cli.files import user_cache
from mfbo_cli.geometry.shape import Cube

RESOLUTION = 20
"""One mesh serves every level, so that `ea` ranks designs exactly as `energy` does."""
_FORMAT = 1


@dataclass(frozen=True)
class SolidCube:
    energy: float
    peak: float

    def normalise(self, result: Result) -> dict[str, float]:
        return {"ea": result.energy / self.energy, "peak_force": result.peak / self.peak}


@cache
def solid_cube(material: Material, test: CrushTest, scheme: Scheme = "original") -> SolidCube:
    key = repr((_FORMAT, VERSIONS[scheme], material.constants(), test))
    path = user_cache() / f"solid-cube-{hashlib.sha256(key.encode()).hexdigest()[:24]}.json"
    with suppress(OSError, ValueError, TypeError):
        return SolidCube(**json.loads(path.read_text(encoding="utf-8")))
    cube = _solve(material, test, scheme)
    # A file cut short does not parse, and with nowhere to write each process solves the cube.
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(asdict(cube)), encoding="utf-8")
    return cube


def _solve(material: Material, test: CrushTest, scheme: Scheme) -> SolidCube:
    mesh = make_mesh(Cube(), RESOLUTION, scheme)
    try:
        # One stepping serves both, so that their `ea` can be compared.
        result = finish(start_crush(mesh, material, test, NUMERICS["safe"]))
    except EvaluationError as error:
        raise EvaluationError(
            f"the solid reference cube failed: {error}", repeatable=True
        ) from None
    return SolidCube(result.energy, result.peak)
