"""The hourglass modes of a cell, given the stiffness that bending and twisting really have."""

from mfbo_cli.crush.material import Law
from mfbo_cli.crush.shape_functions import Hourglass
from mfbo_cli.crush.simd.compiling import inlined
from mfbo_cli.crush.simd.lanes import Lanes, Vec, vec
from mfbo_cli.crush.simd.tensors import Matrix, apply, cross


@inlined
def bending_moments(law: Law, spread: Lanes, strain: Hourglass) -> Hourglass:
    """Modulus × second moment × curvature: a beam's own stiffness, with no locking terms.

    A mode bends the cell in its two own directions, and twists it in the third.
    """
    e1, e2, e3 = law.youngs_moduli
    twist, moment = law.twist_modulus, spread * spread
    return (
        strain[0] * vec(e1, e2, twist) * moment,
        strain[1] * vec(e1, twist, e3) * moment,
        strain[2] * vec(twist, e2, e3) * moment,
        strain[3] * vec(e1, e2, e3) * (moment * moment),
    )


@inlined
def couple_of(modes: Hourglass, bending: Hourglass) -> Vec:
    couple = cross(bending[0], modes[0]) + cross(bending[1], modes[1])
    return couple + (cross(bending[2], modes[2]) + cross(bending[3], modes[3]))


@inlined
def balance_couple(
    nominal: Matrix, modes: Hourglass, bending: Hourglass, areas: Matrix, volume: Lanes
) -> Matrix:
    """Add the skew stress that cancels the couple Σ q × Q of the bending forces.

    Their energy depends on the material's axes, which turn with F. Without this term a cell that is
    both bent and twisted spins itself up.
    """
    return add_skew_stress(nominal, couple_of(modes, bending), areas, volume)


@inlined
def add_skew_stress(nominal: Matrix, couple: Vec, areas: Matrix, volume: Lanes) -> Matrix:
    couple *= 0.5 / volume
    return (
        nominal[0] + cross(couple, areas[0]),
        nominal[1] + cross(couple, areas[1]),
        nominal[2] + cross(couple, areas[2]),
    )


@inlined
def rotated(axes: Matrix, modes: Hourglass) -> Hourglass:
    return (
        apply(axes, modes[0]),
        apply(axes, modes[1]),
        apply(axes, modes[2]),
        apply(axes, modes[3]),
    )


@inlined
def scaled(modes: Hourglass, factor: Lanes) -> Hourglass:
    return modes[0] * factor, modes[1] * factor, modes[2] * factor, modes[3] * factor
