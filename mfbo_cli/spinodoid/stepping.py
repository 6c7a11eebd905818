"""One step of the central-difference method for the nodes, with exact contact at the plates."""

from typing import NamedTuple

import numpy as np

from mfbo_cli.spinodoid.compiling import inlined, kernel
from mfbo_cli.spinodoid.lanes import (
    WIDTH,
    Lanes,
    Vec,
    bits,
    largest,
    maximum,
    parts,
    splat,
    sqrt,
    total,
    vec,
)
from mfbo_cli.spinodoid.memory import (
    Floats,
    aligned_zeros,
    block_count,
    block_rows,
    gather,
    load,
    load_vec,
    scatter,
    set_items,
    store,
)
from mfbo_cli.spinodoid.mesh import Mesh
from mfbo_cli.spinodoid.tensors import TINY, dot

VELOCITY, MASS = 0, 3


class Nodes(NamedTuple):
    """Tables of `positions` and of `forces` with stiffness, and a block array of their `motion`."""

    positions: Floats
    forces: Floats
    motion: Floats


def make_nodes(mesh: Mesh) -> Nodes:
    """Nodes at rest. Those that fill up the last block lie on the lower plate and never move."""
    blocks = block_count(len(mesh.nodes))
    rows = blocks * WIDTH
    nodes = Nodes(aligned_zeros(rows, 4), aligned_zeros(rows, 4), aligned_zeros(blocks, 4, WIDTH))
    nodes.positions[: len(mesh.nodes), :3] = mesh.nodes
    mass = np.bincount(mesh.corners.ravel(), np.repeat(mesh.fraction / 8, 8), minlength=rows)
    set_items(nodes.motion, MASS, np.maximum(mass, TINY))
    return nodes


@inlined
def _meet_plates(velocity: Vec, lift: Lanes, press: Lanes, friction: float) -> Vec:
    """The velocity after the plates' normal impulses, and as much friction as those allow."""
    vx, vy, vz = parts(velocity)
    sliding = sqrt(vx * vx + vy * vy + TINY)
    kept = maximum(1.0 - friction * (lift + press) / sliding, 0.0)
    return vec(vx * kept, vy * kept, vz + lift - press)


@kernel
def move_nodes(
    nodes: Nodes, last_step: float, step: float, top: float, friction: float, max_frequency: float
) -> tuple[float, float, float, float, float, float, float]:
    """Turn the forces into motion over `step`, between plates at heights 0 and `top`; clear them.

    A node whose ω² would pass `max_frequency` squared gains mass, so that a few crushed cells do
    not set the step for all. Returns the impulses of the lower and the upper plate, the plates'
    work on the nodes, the kinetic energy, that which came with added mass, the highest frequency
    and the highest speed.
    """
    lower = upper = plate_work = kinetic = added = frequency = fastest = splat(0.0)
    for block in range(len(nodes.motion)):
        rows = block_rows(block)
        position, _ = gather(nodes.positions, rows, 0)
        force, stiffness = gather(nodes.forces, rows, 0)
        scatter(nodes.forces, rows, 0, 0.0, 0.0)
        old, mass = load_vec(nodes.motion, block, VELOCITY), load(nodes.motion, block, MASS)
        missing = maximum(stiffness * (1 / max_frequency**2) - mass, 0.0)
        if bits(missing > 0.0):
            mass += missing
            added += 0.5 * missing * dot(old, old)
            store(nodes.motion, block, MASS, mass)
        mobility = 1.0 / mass
        frequency = maximum(frequency, stiffness * mobility)
        velocity = old + force * (mobility * (0.5 * (last_step + step)))

        height, climb = parts(position)[2], parts(velocity)[2]
        lift = maximum(height * (-1 / step) - climb, 0.0)
        press = maximum(climb - (top - height) * (1 / step), 0.0)
        if bits(lift + press > 0.0):
            free, velocity = velocity, _meet_plates(velocity, lift, press, friction)
            lower += mass * lift
            upper += mass * press
            plate_work += 0.5 * mass * dot(velocity - free, velocity + old)

        speed = dot(velocity, velocity)
        kinetic += 0.5 * mass * speed
        fastest = maximum(fastest, speed)
        store(nodes.motion, block, VELOCITY, velocity)
        scatter(nodes.positions, rows, 0, position + velocity * step, 0.0)
    return (
        total(lower),
        total(upper),
        total(plate_work),
        total(kinetic),
        total(added),
        largest(sqrt(frequency)),
        largest(sqrt(fastest)),
    )
