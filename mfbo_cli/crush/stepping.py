"""One step of the central-difference method for the nodes, with exact contact at the plates."""

from typing import NamedTuple, TypeAlias

import numpy as np

from mfbo_cli.crush.mesh import Mesh
from mfbo_cli.crush.simd.compiling import inlined, kernel
from mfbo_cli.crush.simd.lanes import (
    WIDTH,
    Lanes,
    Vec,
    bits,
    largest,
    maximum,
    minimum,
    parts,
    splat,
    sqrt,
    total,
    vec,
    where,
)
from mfbo_cli.crush.simd.memory import Floats, aligned_zeros, load_rows, padded, store_rows
from mfbo_cli.crush.simd.tensors import TINY, dot

Moved: TypeAlias = tuple[float, float, float, float, float, float, float]
"""The impulses of the lower and the upper plate, the plates' work on the nodes, the kinetic energy,
the mass gained, the kinetic energy that came with it, and the highest speed."""
_CALMING = 1.2
"""The factor by which the mass of a ringing node grows in a step."""


class Nodes(NamedTuple):
    """Tables of position and clearance, of force and stiffness, and of velocity and mass.

    A node that lies outside the solid may pass a plate by its clearance.
    """

    positions: Floats
    forces: Floats
    motion: Floats


def make_nodes(mesh: Mesh) -> Nodes:
    """Nodes at rest. Those that fill up the last block lie on the lower plate and never move."""
    rows = padded(len(mesh.nodes))
    nodes = Nodes(aligned_zeros(rows, 4), aligned_zeros(rows, 4), aligned_zeros(rows, 4))
    nodes.positions[: len(mesh.nodes), :3] = mesh.nodes
    mass = np.bincount(mesh.corners.ravel(), np.repeat(mesh.fraction / 8, 8), minlength=rows)
    nodes.motion[:, 3] = np.maximum(mass, TINY)
    return nodes


def mass_needed(nodes: Nodes, step: float) -> float:
    """The mass that `move_nodes` would add for this step."""
    return float(np.maximum(nodes.forces[:, 3] * (step * step / 4) - nodes.motion[:, 3], 0).sum())


@inlined
def _meet_plates(velocity: Vec, lift: Lanes, press: Lanes, friction: float) -> Vec:
    """The velocity after the plates' normal impulses, and as much friction as those allow."""
    vx, vy, vz = parts(velocity)
    sliding = sqrt(vx * vx + vy * vy + TINY)
    kept = maximum(1.0 - friction * (lift + press) / sliding, 0.0)
    return vec(vx * kept, vy * kept, vz + lift - press)


@kernel
def move_nodes(nodes: Nodes, last_step: float, step: float, top: float, friction: float) -> Moved:
    """Turn the forces into motion over `step`, between plates at heights 0 and `top`; clear them.

    The step is stable if ω² ≤ 4 / Δt², and ω² is at most the largest nodal stiffness over mass. A
    node that would break this gains mass.
    """
    blocks = range(len(nodes.motion) // WIDTH)
    return move_blocks(nodes, blocks, last_step, step, top, friction, 1.0, 0.0)


@inlined
def move_blocks(
    nodes: Nodes,
    blocks: range,
    last_step: float,
    step: float,
    top: float,
    friction: float,
    headroom: float,
    ringing: float,
) -> Moved:
    """As `move_nodes`, for a stiffness that bounds ω² only when multiplied by `headroom`.

    Where the step is too long, a node's velocity turns about at every step, and grows. One that
    turns about at more than the speed `ringing` gains mass, up to what the bound asks for.
    """
    lower = upper = plate_work = kinetic = gained = gained_energy = fastest = splat(0.0)
    for block in blocks:
        position, clearance = load_rows(nodes.positions, block)
        force, stiffness = load_rows(nodes.forces, block)
        old, mass = load_rows(nodes.motion, block)
        needed = stiffness * (0.25 * step * step)
        if headroom > 1:
            rings = dot(old, old * mass + force * step) < mass * (-ringing * ringing)
            calming = minimum(mass * _CALMING, needed * headroom)
            needed = where(rings, maximum(needed, calming), needed)
        missing = maximum(needed - mass, 0.0)
        mass += missing
        gained += missing
        gained_energy += missing * dot(old, old)
        velocity = old + force * (0.5 * (last_step + step) / mass)

        height, climb = parts(position)[2], parts(velocity)[2]
        lift = maximum((height + clearance) * (-1 / step) - climb, 0.0)
        press = maximum(climb - (top - height + clearance) * (1 / step), 0.0)
        if bits(lift + press > 0.0):
            free, velocity = velocity, _meet_plates(velocity, lift, press, friction)
            lower += mass * lift
            upper += mass * press
            plate_work += 0.5 * mass * dot(velocity - free, velocity + old)

        speed = dot(velocity, velocity)
        kinetic += mass * speed
        fastest = maximum(fastest, speed)
        store_rows(nodes.motion, block, velocity, mass)
        store_rows(nodes.positions, block, position + velocity * step, clearance)
        store_rows(nodes.forces, block, 0.0, 0.0)
    return (
        total(lower),
        total(upper),
        total(plate_work),
        0.5 * total(kinetic),
        total(gained),
        0.5 * total(gained_energy),
        largest(sqrt(fastest)),
    )
