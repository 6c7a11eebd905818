"""The order at which a scheme converges, and how much the accurate one's constants matter."""

from dataclasses import replace

import numpy as np

from benchmarking.solver_limit import TARGETS, Series, body
from mfbo_cli.crush.cut.mesh import cut_mesh
from mfbo_cli.crush.cut.numerics import NUMERICS, Numerics
from mfbo_cli.crush.metrics import finish
from mfbo_cli.crush.schemes import start_crush
from mfbo_cli.crush.settings import CrushTest, builtin_material
from mfbo_cli.design.space import Array
from mfbo_cli.errors import EvaluationError

_ORDERS = np.arange(0.5, 8, 0.05)
CHANGES = [
    *({"sliver": value} for value in (0.05, 0.2)),
    *({"relaxation": value} for value in (0.2, 0.8)),
    *({"slip_steps": value} for value in (2.0, 8.0)),
    {"slip_momentum": 0.0},
    {"element_share": 1.0},
    {"contact_share": 1.0},
    {"search_drift": 1.5},
]


def best_order(resolutions: list[int], values: Array) -> float:
    """That of the line, in a power of the cell's size, which fits the values best."""
    sizes = resolutions[0] / np.array(resolutions)
    return float(min(_ORDERS, key=lambda p: np.polyfit(sizes**p, values, 1, full=True)[1].sum()))


def show_order(series: Series, count: int, resolutions: list[int]) -> None:
    """The order is fitted to the designs' mean, and its interval comes from resampling them."""
    table = series.table(count, resolutions)
    draws = np.random.default_rng(0).integers(count, size=(400, count))
    for column, name in enumerate(("Energy", "Peak force")):
        shares = table[:, column] / table[:, column, -1:]
        orders = [best_order(resolutions, shares[draw].mean(axis=0)) for draw in draws]
        print(f"{name} over the finest mesh's:", *(f"{x - 1:+.1%}" for x in shares.mean(axis=0)))
        print(
            f"  Order {best_order(resolutions, shares.mean(axis=0)):.1f},",
            "with a 95% interval of {:.1f} to {:.1f}".format(*np.quantile(orders, [0.025, 0.975])),
        )
    # The accurate scheme's finest mesh is left out of each extrapolation, and stands for the truth.
    truth = replace(series, scheme="accurate").results(count, resolutions[-1])[:, :2]
    if series.scheme != "accurate":
        errors = np.median(table[:, 0] / truth[:, :1] - 1, axis=0)
        slope = -np.polyfit(np.log(resolutions), np.log(abs(errors)), 1)[0]
        print("Energy over the accurate scheme's:", *(f"{error:+.0%}" for error in errors))
        print(f"  That falls at order {slope:.2f}")
    first = resolutions.index(TARGETS[series.scheme])
    for end in range(first + 2, len(resolutions)):
        limits, margins = np.moveaxis(
            series.limits_with_margins(count, resolutions[first:end]), -1, 0
        )
        misses = limits - truth
        energy, peak = np.median(abs(misses / truth), axis=0)
        print(
            f"From {resolutions[first:end]}, the limit is a median {energy:.1%} from the finest",
            f"mesh ({peak:.1%} for peak force). Its uncertainty, a median",
            f"{np.median(margins[:, 0] / limits[:, 0]):.1%}, covers that in",
            "{} and {} of {}".format(*(abs(misses) <= margins).sum(axis=0), count),
        )


def _crush(number: int, numerics: Numerics) -> list[float]:
    mesh = cut_mesh(body(number, 15.0), TARGETS["accurate"], sliver=numerics.sliver)
    crush = start_crush(mesh, builtin_material(), CrushTest(), numerics)
    try:
        result = finish(crush)
    except EvaluationError:
        return [np.nan] * 3
    return [result.energy, result.peak, crush.steps]


def show_constants(count: int) -> None:
    """Each is changed alone, at the default target."""
    usual = np.array([_crush(number, NUMERICS["fast"]) for number in range(count)])
    for change in CHANGES:
        numerics = replace(NUMERICS["fast"], **change)
        changes = np.array([_crush(number, numerics) for number in range(count)]) / usual - 1
        energy, peak, steps = np.nanmedian(changes, axis=0)
        print(
            f"{change}: energy {energy:+.1%}, at most {np.nanmax(abs(changes[:, 0])):.1%};",
            f"peak force {peak:+.1%}; steps {steps:+.0%}; {np.isnan(changes[:, 0]).sum()} failed",
            flush=True,
        )
