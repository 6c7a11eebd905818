"""Sobol' indices from Saltelli blocks, and their convergence."""

import warnings
from dataclasses import dataclass

import numpy as np

from mfbo_cli.design.samplers import unit_problem
from mfbo_cli.design.space import Array
from mfbo_cli.sensitivity.settings import MIN_BLOCKS

_RESAMPLES = 200
# Outputs that differ by less than this share of their size differ by round-off.
_ROUND_OFF = 1e-12


@dataclass(frozen=True)
class Indices:
    """First-order and total indices, each of shape (D,), with the half-widths of 95% intervals.

    `designs` counts the evaluations behind them.
    """

    S1: Array
    S1_conf: Array
    ST: Array
    ST_conf: Array
    designs: int

    @property
    def widest(self) -> float:
        return float(max(self.S1_conf.max(), self.ST_conf.max()))


def is_constant(values: Array) -> bool:
    return bool(np.ptp(values) <= _ROUND_OFF * np.abs(values).max())


def sobol_indices(blocks: Array, seed: int) -> Indices | None:
    """The indices of `blocks`, of shape (N, D + 2), each row f(A), f(AB(1)) … f(AB(D)), f(B).

    None if f(A) and f(B) never vary: there is then no variance to share out.
    """
    from SALib.analyze import sobol

    if not np.isfinite(blocks).all():
        raise ValueError("Drop the blocks with a missing value first.")
    if is_constant(blocks[:, [0, -1]]):
        return None
    with warnings.catch_warnings():
        # With few blocks, SALib meets resamples that happen to be constant.
        warnings.simplefilter("ignore")
        found = sobol.analyze(
            unit_problem(blocks.shape[1] - 2),
            # SALib squares the values, which would overflow or vanish at extreme scales.
            blocks.ravel() / np.abs(blocks).max(),
            calc_second_order=False,
            num_resamples=_RESAMPLES,
            # A plain 0 would leave SALib unseeded.
            seed=np.random.default_rng(seed),
        )
    return Indices(found["S1"], found["S1_conf"], found["ST"], found["ST_conf"], blocks.size)


def convergence(blocks: Array, seed: int) -> list[Indices]:
    """The indices of growing prefixes of whole blocks, in steps of √2, ending with all of them."""
    counts = {round(len(blocks) * 2 ** (-step / 2)) for step in range(16)}
    prefixes = (sobol_indices(blocks[:n], seed) for n in sorted(counts) if n >= MIN_BLOCKS)
    return [indices for indices in prefixes if indices is not None]
