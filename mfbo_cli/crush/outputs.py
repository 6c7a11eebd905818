"""The outputs of a crush test.

Stress is the lower plate's force over the specimen's whole cross-section, and strain is the upper
plate's travel over its height. The plateau and the efficiency follow ISO 13314, although the
default test is an impact and the standard's is slow. A design has no `plateau_stress` or
`densification_strain` where its curve does not show one. It then fails, if the study needs it.
"""

OUTPUTS = {
    "ea": "`energy` over that of a solid cube of the same height, per unit of cross-section.",
    "peak_force": "The largest force in the first 40% of the crush, over the solid cube's.",
    "energy": "The integral of the force over the crush, in N·mm.",
    "mass": "Of the meshed body, in t.",
    "densified": "1 if a parabola fitted to the last 60% of the force curve has a second "
    "derivative above `problem.densified_curvature`, and else 0.",
    "energy_balance": "All energies at the end less the work supplied, over that work.",
    "kinetic_share": "The kinetic energy at the end, over the work supplied.",
    "hourglass_share": "The same for bending within cells. This is a real stiffness, so the usual "
    "rule that it stay under 10% does not apply.",
    "contact_share": "The same for friction and the overlap of contacts.",
    "distortion_share": "The same for the penalties that keep cells from inverting.",
    "added_mass": "The share of mass that crushed cells gained to keep the time step stable.",
    "density": "The relative density, as meshed.",
    "sea": "Specific energy absorption: `energy` over `mass`, in J/g.",
    "max_force": "The largest force of the whole crush, in N.",
    "efficiency": "The mean stress up to 50% strain, or to the end of a shorter crush, over the "
    "largest in that range.",
    "plateau_stress": "The mean stress from 20% to 40% strain, in MPa, or from 20% to 30% if "
    "`problem.crush_distance` is under 40%. A falling mass must travel that far.",
    "densification_strain": "The strain from which the stress stays above 1.3 times "
    "`plateau_stress`. If it never does, there is none: raise `problem.crush_distance`.",
}
SOLVER_CHECKS = (
    *("energy_balance", "kinetic_share", "hourglass_share", "contact_share", "distortion_share"),
    *("added_mass", "wall_cells"),
)
"""The outputs that judge the solve, and not the design."""
WALL_OUTPUTS = {"wall_cells": "The thinnest wall, in cells of the mesh."}
DROP_OUTPUTS = {
    "peak_g": "The mass's largest deceleration in g, as a mean over a hundredth of the impact.",
    "stroke": "How far it moved, in mm.",
    "residual_velocity": "Its velocity at `problem.crush_distance`, or 0 if it stopped before.",
}
