"""The tables and the figure of the optimiser benchmark."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from benchmark_records import Job, Record, print_table
from benchmark_suite import BUDGET, INITIAL, SOLVED, Case
from matplotlib.figure import Figure
from scipy import stats

from mfbo_cli.design.space import Array

LONG = " (long)"
COSTS = np.arange(INITIAL, BUDGET + 0.01, 0.1).round(6)
COLOURS = ("#0072b2", "#000000", "#009e73", "#d55e00", "#cc79a7", "#999999")


@dataclass(frozen=True)
class Results:
    records: Mapping[Job, Record]
    cases: Mapping[str, Case]
    methods: Sequence[str]
    seeds: Sequence[int]

    def regrets(
        self, problem: str, method: str, costs: Array = COSTS, *, guesses: bool = False
    ) -> Array:
        """The lowest regret evaluated at the target level by each cost, (seeds, costs).

        With `guesses`, a run may also stop one unit earlier and confirm its latest guess.
        """
        curves = np.full((len(self.seeds), len(costs)), np.inf)
        for curve, seed in zip(curves, self.seeds, strict=True):
            record = self.records[problem, method, seed]
            for cost, regret in record["guessed"] if guesses else ():
                curve[costs >= cost + 1 - 1e-6] = regret
            for cost, regret in record["found"]:
                np.minimum(curve, regret, out=curve, where=costs >= cost - 1e-6)
        return curves

    def areas(self, *, logarithm: bool = True, guesses: bool = False) -> Array:
        """The mean height of each regret curve, (problems, methods, seeds)."""
        curves = np.array(
            [[self.regrets(p, m, guesses=guesses) for m in self.methods] for p in self.cases]
        )
        return (np.log10(curves) if logarithm else curves).mean(axis=-1)

    def cost_to_reach(self, problem: str, method: str, regret: float) -> float:
        """The cost at which the median over seeds first has this regret."""
        if (problem, method + LONG, self.seeds[0]) in self.records:
            method += LONG
        costs = np.arange(1, 10 * BUDGET, 0.05)
        reached = np.median(self.regrets(problem, method, costs), axis=0) <= regret
        return float(costs[reached.argmax()]) if reached.any() else math.inf


def print_tables(results: Results) -> None:
    areas = results.areas()
    rows = [
        [problem, *(_mean_and_interval(of_method) for of_method in of_problem)]
        for problem, of_problem in zip(results.cases, areas, strict=True)
    ]
    print_table("Mean log10 regret over the run", ["Problem", *results.methods], rows)
    measures = {
        "log regret": areas,
        "regret": results.areas(logarithm=False),
        "log regret, guesses confirmed": results.areas(guesses=True),
    }
    rows = [[name, *_mean_ranks(values)] for name, values in measures.items()]
    print_table("Mean rank", ["Area under", *results.methods], rows)
    if {"default", "logei"} <= set(results.methods):
        _print_savings(results)


def _print_savings(results: Results) -> None:
    rows, informative = [], []
    for problem, case in results.cases.items():
        goal = float(np.median(results.regrets(problem, "logei")[:, -1]))
        single, default = (results.cost_to_reach(problem, m, goal) for m in ("logei", "default"))
        searching = [max(cost - INITIAL, 0.1) for cost in (default, single)]
        shares = default / BUDGET, default / single, searching[0] / searching[1]
        rows.append(
            [
                problem,
                f"{goal:.1e}",
                f"{single:.1f}",
                f"{default:.1f}",
                *(f"{s:.2f}" for s in shares),
            ]
        )
        if not case.misleading:
            informative.append(shares)
    if informative:
        medians = np.median(informative, axis=0)
        rows.append(["median of the informative", "", "", "", *(f"{s:.2f}" for s in medians)])
    header = [
        "Problem",
        "Regret",
        "logei",
        "default",
        "÷ budget",
        "÷ logei",
        "The same, after the start",
    ]
    print_table("Cost to reach logei's final median regret", header, rows)

    for problem in (name for name, case in results.cases.items() if case.candidates):
        rows = []
        for method in ("default", "logei"):
            ends = np.array(
                [results.records[problem, method + LONG, s]["found"][-1] for s in results.seeds]
            )
            rows.append(
                [method, _mean_and_interval(ends[:, 0], 1), str((ends[:, 1] <= SOLVED).sum())]
            )
        print_table(f"Cost to find the best of {problem}", ["Method", "Mean cost", "Found"], rows)


def _mean_and_interval(values: Array, digits: int = 2) -> str:
    half_width = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return f"{values.mean():.{digits}f} ± {half_width:.{digits}f}"


def _mean_ranks(areas: Array) -> list[str]:
    """Each method's rank by mean area, averaged over problems, with a bootstrap over seeds."""

    def ranks(seeds: Sequence[int] | np.ndarray) -> Array:
        return stats.rankdata(areas[..., seeds].mean(axis=-1).round(9), axis=1).mean(axis=0)

    count = areas.shape[-1]
    resampled = [
        ranks(seeds) for seeds in np.random.default_rng(0).integers(count, size=(1000, count))
    ]
    low, high = np.quantile(resampled, [0.025, 0.975], axis=0)
    return [
        f"{r:.2f} ({a:.1f}–{b:.1f})" for r, a, b in zip(ranks(range(count)), low, high, strict=True)
    ]


def plot(results: Results, path: Path) -> None:
    """The median and quartiles of regret against cost, a panel for each problem."""
    figure = Figure(figsize=(11, 2.3 * (len(results.cases) // 4 + 1)), layout="constrained")
    panels = figure.subplots(len(results.cases) // 4 + 1, 4, sharey=True, squeeze=False).ravel()
    for panel, problem in zip(panels, results.cases, strict=False):
        for method, colour in zip(results.methods, COLOURS, strict=False):
            low, median, high = np.quantile(
                results.regrets(problem, method), [0.25, 0.5, 0.75], axis=0
            )
            ours = method == "default"
            panel.step(
                COSTS,
                median,
                where="post",
                color=colour,
                label=method,
                lw=1.1 + ours,
                zorder=2 + ours,
            )
            panel.fill_between(COSTS, low, high, step="post", color=colour, alpha=0.12, lw=0)
        panel.set(title=problem, yscale="log", ylim=(SOLVED / 2, 2), xticks=range(6, 21, 2))
    for panel in panels[len(results.cases) :]:
        panel.set_axis_off()
    panels[len(results.cases)].legend(
        *panels[0].get_legend_handles_labels(), loc="center", frameon=False
    )
    figure.supxlabel("Cost, in evaluations of the target level")
    figure.supylabel("Regret: median and quartiles over seeds")
    figure.savefig(path, dpi=90)
    print(f"\nThe figure is {path}")
