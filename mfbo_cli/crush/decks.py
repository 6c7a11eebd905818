"""Input decks of the crush test for CalculiX and for Abaqus/Explicit, in mm, N, t, s and MPa.

A cell that is partly solid gets a material whose density, stiffness and strength are scaled by its
solid fraction. Those codes take the stress at the middle of a cell and use their own hourglass
control, so their results differ from the built-in solver's on a coarse mesh.
"""

import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from mfbo_cli.crush.mesh import HEXAHEDRON, Mesh
from mfbo_cli.crush.settings import CrushTest, Material
from mfbo_cli.design.space import Array

_FORCE_POINTS, _FIELD_FRAMES = 200, 10


def calculix_deck(mesh: Mesh, material: Material, test: CrushTest) -> str:
    """A deck whose .dat file gives the total force on the node set BOTTOM."""
    duration = test.crush_distance / test.speed

    def isotropic(fraction: float) -> Iterator[str]:
        yield from ("*ELASTIC", _row(material.youngs[2] * fraction, material.poisson.mean()))
        yield from _plastic(material, fraction, material.hill_ratios[2])

    lines = [
        "** The crush test for CalculiX. Run: ccx -i NAME (without .inp)",
        "** The material is isotropic, with the modulus and strength of axis 3. The end faces are",
        "** tied to the plates and there is no contact, so it holds only until walls meet.",
        *_structure(mesh, material, test, isotropic),
        *_end_set(mesh, "BOTTOM", 0),
        *_end_set(mesh, "TOP", mesh.resolution),
        "*AMPLITUDE, NAME=RAMP",
        _row(0, 0, duration, 1),
        "*BOUNDARY",
        "BOTTOM, 1, 3",
        "TOP, 1, 2",
        "*STEP, NLGEOM, INC=100000000",
        "*DYNAMIC, EXPLICIT",
        _row(duration / _FORCE_POINTS, duration),
        "*BOUNDARY, AMPLITUDE=RAMP",
        f"TOP, 3, 3, {_row(-test.crush_distance)}",
        "*NODE PRINT, NSET=BOTTOM, TOTALS=ONLY, FREQUENCY=10",
        "RF",
        "*END STEP",
    ]
    return "\n".join(lines) + "\n"


def calculix_forces(dat: str, test: CrushTest) -> tuple[Array, Array]:
    """The displacements (mm) and the forces (N) in the text of that deck's .dat file."""
    rows = re.findall(r"and time\s+(\S+)\s+\S+\s+\S+\s+(\S+)", dat)
    times, forces = np.array(rows, dtype=float).reshape(-1, 2).T
    return times * test.speed, forces


def abaqus_deck(mesh: Mesh, material: Material, test: CrushTest) -> str:
    """The full model, with general contact. It has not been run."""
    duration = test.crush_distance / test.speed

    def orthotropic(fraction: float) -> Iterator[str]:
        constants = [*material.youngs * fraction, *material.poisson, *material.shear * fraction]
        yield from (
            "*ELASTIC, TYPE=ENGINEERING CONSTANTS",
            _row(*constants[:8]),
            _row(constants[8]),
        )
        yield from _plastic(material, fraction)
        yield from ("*POTENTIAL", _row(*material.hill_ratios))

    first = 1 + max(len(mesh.nodes), len(mesh.cells))
    sides = np.maximum(mesh.nodes[:, :2].max(axis=0) / mesh.resolution, 1) * test.size
    lines = [
        "*HEADING",
        "The crush test for Abaqus/Explicit. This deck has not been run in Abaqus.",
        "*ORIENTATION, NAME=AXES",
        _row(1, 0, 0, 0, 1, 0),
        "*SECTION CONTROLS, NAME=CRUSHING, DISTORTION CONTROL=YES, HOURGLASS=ENHANCED",
        *_structure(mesh, material, test, orthotropic, ", ORIENTATION=AXES, CONTROLS=CRUSHING"),
        *_rigid_plate("LOWER", first, 0.0, sides),
        *_rigid_plate("UPPER", first + 5, test.size, sides),
        "*SURFACE INTERACTION, NAME=ROUGH",
        "*FRICTION",
        _row(test.friction),
        "*BOUNDARY",
        "LOWER, 1, 6",
        "UPPER, 1, 2",
        "UPPER, 4, 6",
        "*STEP, NAME=CRUSH, NLGEOM=YES",
        "*DYNAMIC, EXPLICIT",
        f", {_row(duration)}",
        "*BULK VISCOSITY",
        _row(test.linear_viscosity, test.quadratic_viscosity),
        "*BOUNDARY, TYPE=VELOCITY",
        f"UPPER, 3, 3, {_row(-test.speed)}",
        "*CONTACT",
        "*CONTACT INCLUSIONS, ALL EXTERIOR",
        "*CONTACT PROPERTY ASSIGNMENT",
        " , , ROUGH",
        f"*OUTPUT, FIELD, VARIABLE=PRESELECT, NUMBER INTERVAL={_FIELD_FRAMES}",
        f"*OUTPUT, HISTORY, TIME INTERVAL={_row(duration / _FORCE_POINTS)}",
        "*NODE OUTPUT, NSET=LOWER",
        "RF3",
        "*END STEP",
    ]
    return "\n".join(lines) + "\n"


def _row(*numbers: float) -> str:
    # CalculiX reads at most 20 characters of a number.
    return ", ".join(f"{number:.10g}" for number in numbers)


def _numbered(numbers: Iterable[int], rows: np.ndarray) -> Iterator[str]:
    return (_row(number, *row) for number, row in zip(numbers, rows.tolist(), strict=True))


def _structure(
    mesh: Mesh,
    material: Material,
    test: CrushTest,
    behaviour: Callable[[float], Iterable[str]],
    section_options: str = "",
) -> Iterator[str]:
    """The nodes, and for each solid fraction its elements, material and section."""
    yield "*NODE, NSET=NALL"
    yield from _numbered(range(1, len(mesh.nodes) + 1), mesh.nodes * (test.size / mesh.resolution))
    for group, fraction in enumerate(np.unique(mesh.fraction), start=1):
        cells, name = np.flatnonzero(mesh.fraction == fraction), f"SOLID{group}"
        yield f"*ELEMENT, TYPE=C3D8R, ELSET={name}"
        yield from _numbered(cells + 1, mesh.corners[cells][:, HEXAHEDRON] + 1.0)
        yield f"*MATERIAL, NAME={name}"
        yield from behaviour(fraction)
        yield from ("*DENSITY", _row(material.density * test.mass_scaling * fraction))
        yield f"*SOLID SECTION, ELSET={name}, MATERIAL={name}{section_options}"


def _plastic(material: Material, fraction: float, hill_ratio: float = 1.0) -> Iterator[str]:
    """Along an axis the stress is R times Hill's, and for equal work the strain is 1/R times."""
    yield "*PLASTIC"
    for strain, stress in np.array(material.hardening, dtype=float):
        yield _row(stress * fraction * hill_ratio, strain / hill_ratio)


def _end_set(mesh: Mesh, name: str, height: int) -> Iterator[str]:
    yield f"*NSET, NSET={name}"
    yield from (f"{node + 1}," for node in np.flatnonzero(mesh.nodes[:, 2] == height))


def _rigid_plate(name: str, first: int, height: float, sides: Array) -> Iterator[str]:
    """One facet, three times the specimen's `sides`. Its reference node is the node set `name`."""
    places = np.array([(0.5, 0.5), (-1, -1), (2, -1), (2, 2), (-1, 2)]) * sides
    yield "*NODE"
    yield from _numbered(range(first, first + 5), np.column_stack([places, [height] * 5]))
    yield from (f"*NSET, NSET={name}", f"{first},")
    yield from (f"*ELEMENT, TYPE=R3D4, ELSET={name}", _row(*range(first, first + 5)))
    yield f"*RIGID BODY, ELSET={name}, REF NODE={first}"
