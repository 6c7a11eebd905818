"""The plateau of a force curve and its end, as ISO 13314 defines them."""

import numpy as np

from mfbo_cli.design.space import Array

_START, _ENDS = 0.2, (0.3, 0.4)
_DENSIFIED = 1.3
_ROUND_OFF = 1e-9
WHY_ABSENT = {
    "plateau_stress": "the crush ended before the plateau did",
    "densification_strain": f"the stress did not stay above {_DENSIFIED} times a plateau's",
}


def mean_and_most(strain: Array, stress: Array, start: float, end: float) -> tuple[float, float]:
    at = np.union1d([start, end], strain.clip(start, end))
    values = np.interp(at, strain, stress)
    return float(np.trapezoid(values, at) / (end - start)), float(values.max())


def plateau_figures(strain: Array, stress: Array, planned_strain: float) -> dict[str, float]:
    """Those of `WHY_ABSENT` that the curve shows.

    The window follows from the test's `planned_strain`, so it is the same for every design, also
    where a falling mass stops short.
    """
    ends = [end for end in _ENDS if end <= planned_strain + _ROUND_OFF]
    if not ends or strain[-1] + _ROUND_OFF < ends[-1]:
        return {}
    plateau, _ = mean_and_most(strain, stress, _START, ends[-1])
    if plateau <= 0 or stress[-1] <= _DENSIFIED * plateau:
        return {"plateau_stress": plateau}
    # The last crossing, so that neither a first peak nor a stress wave ends the plateau.
    last = np.flatnonzero(stress <= _DENSIFIED * plateau).max()
    end = np.interp(_DENSIFIED * plateau, stress[last : last + 2], strain[last : last + 2])
    return {"plateau_stress": plateau, "densification_strain": float(end)}
