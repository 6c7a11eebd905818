"""Files for other programs: an STL for printing, VTU frames for ParaView, and input decks."""

from pathlib import Path

import meshio
import numpy as np

from mfbo_cli.crush.decks import abaqus_deck, calculix_deck
from mfbo_cli.crush.frames import Frame
from mfbo_cli.crush.mesh import HEXAHEDRON, Indices, Mesh
from mfbo_cli.crush.settings import CrushTest, Material
from mfbo_cli.crush.solution import Solution
from mfbo_cli.design.space import Array
from mfbo_cli.files import write_atomically
from mfbo_cli.tables.write import write_table


def write_stl(path: Path, vertices: Array, triangles: Indices) -> None:
    meshio.write(path, meshio.Mesh(vertices, [("triangle", triangles)]), "stl", binary=True)


def write_deck(path: Path, code: str, mesh: Mesh, material: Material, test: CrushTest) -> None:
    deck = {"calculix": calculix_deck, "abaqus": abaqus_deck}[code]
    write_atomically(path, deck(mesh, material, test))


def write_crush(path: Path, solution: Solution) -> None:
    """Write its frames at `path`, and the force curve beside them."""
    write_frames(path, solution.crush.mesh, solution.frames)
    result, columns = solution.result, ("displacement", "force")
    points = np.column_stack([result.displacement, result.force]).tolist()
    rows = (dict(zip(columns, point, strict=True)) for point in points)
    write_table(path.with_name("force.csv"), columns, rows)


def write_frames(path: Path, mesh: Mesh, frames: list[Frame]) -> None:
    """A ParaView collection at `path`, whose time is the plate's travel, and a folder of frames."""
    folder = path.with_suffix("")
    folder.mkdir(exist_ok=True)
    entries = []
    for number, frame in enumerate(frames):
        cell_data = {
            "solid_fraction": mesh.fraction.astype(np.float32),
            "plastic_strain": frame.plastic_strain,
            "von_mises": frame.stress,
        }
        name = f"frame_{number:03}.vtu"
        meshio.Mesh(
            frame.positions,
            [("hexahedron", mesh.corners[:, HEXAHEDRON])],
            point_data={"displacement": frame.positions - frames[0].positions},
            cell_data={key: [values] for key, values in cell_data.items()},
        ).write(folder / name)
        entries.append(
            f'<DataSet timestep="{frame.displacement:.6g}" file="{folder.name}/{name}"/>'
        )
    lines = ['<VTKFile type="Collection" version="0.1">', "<Collection>", *entries]
    path.write_text("\n".join([*lines, "</Collection>", "</VTKFile>", ""]), encoding="utf-8")
