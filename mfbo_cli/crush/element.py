"""The finite-strain hexahedron: one stress point at the centroid of its solid, plus bending.

Lengths are in cell edges, stresses in the largest Young's modulus, and the density is 1.
"""

from typing import Any, NamedTuple

import numpy as np

from mfbo_cli.crush.bending import add_skew_stress, bending_moments, couple_of, rotated, scaled
from mfbo_cli.crush.material import Law, contract, elastic_stress, plastic_return
from mfbo_cli.crush.mesh import Mesh
from mfbo_cli.crush.shape_functions import Hourglass, distribute, expand
from mfbo_cli.crush.simd.compiling import inlined, kernel
from mfbo_cli.crush.simd.lanes import (
    WIDTH,
    Lanes,
    Vec,
    bits,
    maximum,
    minimum,
    parts,
    splat,
    sqrt,
    total,
    vec,
    where,
)
from mfbo_cli.crush.simd.memory import (
    Floats,
    Indices,
    align_stack,
    aligned_zeros,
    block_rows,
    fetch_next,
    load,
    load_rows,
    load_vec,
    padded,
    prefetch,
    set_items,
    store,
)
from mfbo_cli.crush.simd.tensors import (
    TINY,
    Matrix,
    Symmetric,
    apply_transposed,
    cofactor,
    combine,
    dot,
    eigenvalue_bound,
    full,
    gram,
    product,
    rotation_matrix,
    trace,
    transpose,
    turn,
)

# The fields of an element's state. A vector takes three places, F nine and BENT twelve.
FRACTION, SPREAD, LEVER, GRADIENT, ROTATION, NORMAL_STRESS, SHEAR_STRESS = 0, 1, 2, 3, 12, 16, 19
PLASTIC_STRAIN, STRENGTH, VISCOUS_STRESS, BENT, FIELDS = 22, 23, 24, 25, 37

# Distortion control starts below this volume ratio, and above this norm of F (√3 when at rest).
_MIN_VOLUME, _MAX_STRETCH = 0.25, 4.0
_VOLUME_PENALTY, _STRETCH_PENALTY = 20.0, 0.5
# Strain rates are taken over at least this volume, so that they stay finite through an inversion.
_VOLUME_FLOOR = 0.1
# Two flat walls of balls of this radius meet, on average over their offset, when the walls do.
BALL_RADIUS = 0.54


class Elements(NamedTuple):
    """Tables of each cell's `edges` and of its centroid and contact radius, and its `state`."""

    edges: Indices
    balls: Floats
    state: Floats
    linear_viscosity: np.float32
    quadratic_viscosity: np.float32


def make_elements(mesh: Mesh, law: Law, linear: float, quadratic: float) -> Elements:
    """Elements at rest. The last block is filled up with weightless copies of the last cell."""
    count = len(mesh.cells)
    cell = np.minimum(np.arange(padded(count)), count - 1)
    state = aligned_zeros(len(cell) // WIDTH, FIELDS, WIDTH)
    set_items(state, FRACTION, mesh.fraction)
    set_items(state, SPREAD, mesh.spread)
    # The shape functions are steeper away from the middle of the cell.
    set_items(state, LEVER, 1 + 4 * ((mesh.centroid - 0.5) ** 2).sum(axis=1))
    state[:, [GRADIENT, GRADIENT + 4, GRADIENT + 8, ROTATION]] = 1
    state[:, STRENGTH] = law.hardening[0, 0]
    balls = aligned_zeros(len(cell), 4)
    balls[:, :3], balls[:, 3] = mesh.centroid[cell], BALL_RADIUS * np.cbrt(mesh.fraction)[cell]
    edges = np.ascontiguousarray(mesh.corners[cell, :4])
    return Elements(edges, balls, state, np.float32(linear), np.float32(quadratic))


@inlined
def _exchange_gradient(state: Floats, block: int, new: Matrix) -> Matrix:
    """Store this step's F, and return that of the last."""
    old = (
        load_vec(state, block, GRADIENT),
        load_vec(state, block, GRADIENT + 3),
        load_vec(state, block, GRADIENT + 6),
    )
    store(state, block, GRADIENT, new[0])
    store(state, block, GRADIENT + 3, new[1])
    store(state, block, GRADIENT + 6, new[2])
    return old


@inlined
def _motion(old: Matrix, new: Matrix) -> tuple[Matrix, Vec, Lanes]:
    """The step's ΔL = ΔF F⁻¹ at its midpoint, the spin of ΔL, and the volume there.

    At the midpoint a rigid rotation of any size gives a skew ΔL (Hughes and Winget).
    """
    middle = (old[0] + new[0]) * 0.5, (old[1] + new[1]) * 0.5, (old[2] + new[2]) * 0.5
    areas = cofactor(middle)
    volume = maximum(dot(middle[0], areas[0]), _VOLUME_FLOOR)
    inverse = 1.0 / volume
    change = (new[0] - old[0]) * inverse, (new[1] - old[1]) * inverse, (new[2] - old[2]) * inverse
    motion = product(change, transpose(areas))
    a, b, c = parts(motion[0]), parts(motion[1]), parts(motion[2])
    return motion, vec(b[2] - c[1], c[0] - a[2], a[1] - b[0]) * 0.5, volume


@inlined
def _turn_axes(state: Floats, block: int, spin: Vec) -> tuple[Matrix, Matrix]:
    """Turn the material's axes with the spin, and return them at the step's middle and end."""
    old = load(state, block, ROTATION), load_vec(state, block, ROTATION + 1)
    new = turn(old, spin)
    store(state, block, ROTATION, new[0])
    store(state, block, ROTATION + 1, new[1])
    return rotation_matrix(turn(old, spin * 0.5)), rotation_matrix(new)


@inlined
def _strain_in(axes: Matrix, motion: Matrix) -> Symmetric:
    """The symmetric part of Rᵀ ΔL R, with engineering shears."""
    turned = product(transpose(axes), product(motion, axes))
    a, b, c = parts(turned[0]), parts(turned[1]), parts(turned[2])
    return vec(a[0], b[1], c[2]), vec(a[1] + b[0], a[2] + c[0], b[2] + c[1])


@inlined
def bending_strain(state: Floats, block: int, axes: Matrix, modes: Hourglass) -> Hourglass:
    """The elastic part of the hourglass modes, in the material's axes."""
    return (
        apply_transposed(axes, modes[0]) - load_vec(state, block, BENT),
        apply_transposed(axes, modes[1]) - load_vec(state, block, BENT + 3),
        apply_transposed(axes, modes[2]) - load_vec(state, block, BENT + 6),
        apply_transposed(axes, modes[3]) - load_vec(state, block, BENT + 9),
    )


@inlined
def update_stress(
    law: Law,
    state: Floats,
    block: int,
    strain: Symmetric,
    bending: Lanes,
    to_surface: Any,
) -> tuple[Symmetric, Lanes, Lanes]:
    """Advance the stored stress by a strain increment. `to_surface` is the plastic return.

    `bending` is the mean square stress of the elastic bending moments. Returns the stress, the
    share of those moments that is kept, and the stress's work per unit volume.
    """
    old = load_vec(state, block, NORMAL_STRESS), load_vec(state, block, SHEAR_STRESS)
    change = elastic_stress(law, strain)
    stress, kept, plastic_strain, strength = to_surface(
        law,
        (old[0] + change[0], old[1] + change[1]),
        bending,
        load(state, block, PLASTIC_STRAIN),
        load(state, block, STRENGTH),
    )
    store(state, block, NORMAL_STRESS, stress[0])
    store(state, block, SHEAR_STRESS, stress[1])
    store(state, block, PLASTIC_STRAIN, plastic_strain)
    store(state, block, STRENGTH, strength)
    work = 0.5 * contract((old[0] + stress[0], old[1] + stress[1]), strain)
    return stress, kept, work


@inlined
def _update_cell(
    elements: Elements, law: Law, block: int, strain: Symmetric, axes: Matrix, modes: Hourglass
) -> tuple[Symmetric, Hourglass, Vec, tuple[Lanes, Lanes, Lanes]]:
    """The stress, the loads on the modes, their couple, and three energies per unit volume.

    Those are the work of the stress, and what bending has just dissipated and what it stores.
    """
    state = elements.state
    curvature = bending_strain(state, block, axes, modes)
    trial = bending_moments(law, load(state, block, SPREAD), curvature)
    twice_stored = contract(trial[:2], curvature[:2]) + contract(trial[2:], curvature[2:])
    square = twice_stored * law.bending_weight
    stress, kept, work = update_stress(law, state, block, strain, square, plastic_return)
    if bits(kept < 1.0):
        for mode in range(4):
            field = BENT + 3 * mode
            bent = load_vec(state, block, field) + curvature[mode] * (1.0 - kept)
            store(state, block, field, bent)
    bending = rotated(axes, scaled(trial, kept))
    loads = scaled(bending, 0.0 - load(state, block, FRACTION))
    stored = twice_stored * kept * kept
    return stress, loads, couple_of(modes, bending), (work, stored * (1.0 - kept), 0.5 * stored)


@inlined
def _bulk_viscosity(
    elements: Elements, wave_speed: float, rate: Lanes, volume: Lanes, length: Lanes
) -> Lanes:
    """η in the viscous stress η ε̇_vol: ρ L (b₁ c + b₂² L |ε̇_vol|), the second in compression."""
    squeeze = maximum(0.0 - rate, 0.0) * length * elements.quadratic_viscosity**2
    return (elements.linear_viscosity * wave_speed + squeeze) * length / volume


@inlined
def _distortion_control(gradient: Matrix, volume: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Penalties that keep a cell from turning inside out or being drawn into a needle.

    Returns a and b of the stress a cof F + b F, and the energy stored.
    """
    a, b, c = gradient
    squash = minimum(volume - _MIN_VOLUME, 0.0)
    norm = sqrt(dot(a, a) + dot(b, b) + dot(c, c) + TINY)
    stretch = maximum(norm - _MAX_STRETCH, 0.0)
    energy = 0.5 * (_VOLUME_PENALTY * squash * squash + _STRETCH_PENALTY * stretch * stretch)
    return _VOLUME_PENALTY * squash, _STRETCH_PENALTY * stretch / norm, energy


@inlined
def _bulk_bound(law: Law, viscosity: Lanes, step: float, volume: Lanes, middle: Lanes) -> Lanes:
    """λ with the volume penalty and the viscosity, which shortens the step as 2η/Δt would."""
    penalty = where(volume < _MIN_VOLUME, _VOLUME_PENALTY * middle, 0.0)
    return law.lame_bound + viscosity * (2 / step) + penalty


@inlined
def respond(
    elements: Any,
    law: Law,
    block: int,
    gradient: Matrix,
    modes: Any,
    step: float,
    update: Any,
    sums: tuple[Lanes, ...],
) -> tuple[Matrix, Any, Lanes, tuple[Lanes, ...]]:
    """Advance a block's material to this F and these modes. `update` is like `_update_cell`.

    Returns the loads on F and on the modes, the nodal stiffness, and `sums` plus its energies.
    """
    state = elements.state
    fraction = load(state, block, FRACTION)
    motion, spin, middle_volume = _motion(_exchange_gradient(state, block, gradient), gradient)
    middle_axes, axes = _turn_axes(state, block, spin)
    strain = _strain_in(middle_axes, motion)
    stress, on_modes, couple, energies = update(elements, law, block, strain, axes, modes)
    work, dissipated, stored = energies

    areas = cofactor(gradient)
    volume = dot(gradient[0], areas[0])
    on_areas, on_gradient, penalty = _distortion_control(gradient, volume)
    metric = gram(areas)
    all_areas, largest_area = trace(metric[0]), eigenvalue_bound(metric) + TINY
    length = middle_volume / sqrt(largest_area)
    swelling = trace(strain[0])
    rate = swelling * (1 / step)
    viscosity = _bulk_viscosity(elements, law.wave_speed, rate, middle_volume, length)
    mean_viscous = 0.5 * (load(state, block, VISCOUS_STRESS) + viscosity * rate)
    store(state, block, VISCOUS_STRESS, viscosity * rate)
    sums = (
        sums[0] + fraction * middle_volume * work,
        sums[1] + fraction * middle_volume * mean_viscous * swelling,
        sums[2] + fraction * dissipated,
        sums[3] + fraction * stored,
        sums[4] + fraction * penalty,
    )

    # The nominal stress is R σ Rᵀ cof F. Forces on the nodes oppose it.
    loaded = full((stress[0] + viscosity * rate + on_areas, stress[1]))
    nominal = product(axes, product(loaded, product(transpose(axes), areas)))
    nominal = add_skew_stress(nominal, couple, areas, middle_volume)
    weight = 0.0 - fraction
    nominal = combine(nominal, weight, gradient, weight * on_gradient)
    bulk = _bulk_bound(law, viscosity, step, volume, middle_volume)
    # λ|F⁻¹|² + 2μ‖F⁻¹‖² bounds ω²/4. A stress stiffens as a modulus of its own size would.
    shear = law.shear_bound + sqrt(contract(stress, stress) * (1 / 3))
    modulus = (bulk * all_areas + shear * largest_area) / middle_volume + on_gradient
    stiffness = 0.5 * fraction * load(state, block, LEVER) * modulus
    return nominal, on_modes, stiffness, sums


@kernel
def add_element_forces(
    elements: Elements, law: Law, positions: Floats, forces: Floats, step: float
) -> tuple[float, float, float, float, float]:
    """Advance every element to `positions`, reached in time `step`, and add its nodal forces.

    Returns this step's work of the stress, of the viscosity and of plastic bending, then the
    energy stored in bending and in distortion control.
    """
    align_stack()
    sums = splat(0.0), splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for block in range(len(elements.state)):
        cells = block_rows(block)
        fetch_next(elements.state, block, 0, 12)
        centroid, _ = load_rows(elements.balls, block)
        _, gradient, modes = expand(positions, elements.edges, cells, centroid)
        for line in range(4):
            prefetch(elements.edges, (block + 1) * WIDTH, line)
            prefetch(elements.balls, (block + 1) * WIDTH, line)
        nominal, moments, stiffness, sums = respond(
            elements, law, block, gradient, modes, step, _update_cell, sums
        )
        fetch_next(elements.state, block, 12, 25)
        loads = vec(0.0, 0.0, 0.0), nominal, moments
        distribute(forces, elements.edges, cells, centroid, loads, stiffness)
        fetch_next(elements.state, block, 25, FIELDS)
    return total(sums[0]), total(sums[1]), total(sums[2]), total(sums[3]), total(sums[4])
