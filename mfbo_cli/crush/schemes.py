"""The two discretisations of the crush test. Numba is imported only when one needs it."""

from typing import TYPE_CHECKING, Literal

from mfbo_cli.cores import allowed_threads
from mfbo_cli.crush.cut.numerics import NUMERICS, Numerics
from mfbo_cli.crush.mesh import SQUARE, CutMesh, Footprint, Mesh, mesh_field
from mfbo_cli.crush.settings import CrushTest, Material
from mfbo_cli.geometry.shape import Shape

if TYPE_CHECKING:
    from mfbo_cli.crush.solver import Crush

Scheme = Literal["accurate", "original"]


def make_mesh(shape: Shape, resolution: int, scheme: Scheme, footprint: Footprint = SQUARE) -> Mesh:
    """`resolution` counts the cells in the height."""
    if scheme == "original":
        return mesh_field(shape, resolution, footprint)
    from mfbo_cli.crush.cut.mesh import cut_mesh

    return cut_mesh(shape, resolution, footprint)


def start_crush(
    mesh: Mesh, material: Material, test: CrushTest, numerics: Numerics = NUMERICS["fast"]
) -> "Crush":
    """The test at its start, by the scheme that made the mesh. Only `accurate` has `numerics`."""
    from mfbo_cli.crush.cut.solver import CutCrush
    from mfbo_cli.crush.solver import Crush

    if isinstance(mesh, CutMesh):
        return CutCrush(mesh, material, test, numerics, allowed_threads)
    return Crush(mesh, material, test)
