"""Files for other programs: an STL for printing, and VTU frames for ParaView."""

from pathlib import Path

import meshio
import numpy as np

from mfbo_cli.crush.frames import Frame
from mfbo_cli.crush.mesh import HEXAHEDRON, Indices, Mesh
from mfbo_cli.design.space import Array


def write_stl(path: Path, vertices: Array, triangles: Indices) -> None:
    meshio.write(path, meshio.Mesh(vertices, [("triangle", triangles)]), "stl", binary=True)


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
