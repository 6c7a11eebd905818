"""The tables and the figure of the optimiser benchmark. They show only what has been run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, median

import numpy as np
from matplotlib.figure import Figure

from benchmarking.methods import SINGLE_STARTS
from benchmarking.records import Job, Record, print_table
from benchmarking.savings import Baseline, better_baseline, cost_to_reach, median_regret, regret_at
from benchmarking.suite import SOLVED, Case

LONG = " (long)"
NOT_RUN = "not run"
COLOURS = ("#0072b2", "#000000", "#009e73", "#d55e00", "#cc79a7", "#999999", "#e69f00", "#56b4e9")


@dataclass(frozen=True)
class Results:
    records: Mapping[Job, Record]
    cases: Mapping[str, Case]
    methods: Sequence[str]
    seeds: Sequence[int]

    def runs(self, problem: str, method: str) -> list[Record]:
        """Those of `logei` are of its better start."""
        if method == "logei" and (single := self.baseline(problem)):
            method = single.method
        jobs = ((problem, method, seed) for seed in self.seeds)
        return [self.records[job] for job in jobs if job in self.records]

    def baseline(self, problem: str) -> Baseline | None:
        runs = {method: self.runs(problem, method) for method in SINGLE_STARTS}
        return better_baseline(runs, self.cases[problem].budget) if all(runs.values()) else None

    @property
    def present(self) -> list[str]:
        return [m for m in self.methods if any(self.runs(problem, m) for problem in self.cases)]


def print_tables(results: Results) -> None:
    for title, share in (("half the budget", 0.5), ("the end", 1.0)):
        rows = [
            [name, *(_regret(results, name, m, share * case.budget) for m in results.present)]
            for name, case in results.cases.items()
        ]
        header = ["Problem", *results.present]
        print_table(f"Median regret at {title} (with the number of seeds, if fewer)", header, rows)
    _print_savings(results)
    for problem in results.cases:
        _print_table_costs(results, problem)


def _regret(results: Results, problem: str, method: str, cost: float) -> str:
    if not (runs := results.runs(problem, method)):
        return NOT_RUN
    fewer = f" ({len(runs)})" if len(runs) < len(results.seeds) else ""
    return f"{median_regret(runs, cost):.2g}{fewer}"


def _print_savings(results: Results) -> None:
    rows, informative = [], []
    for problem, case in results.cases.items():
        single, runs = results.baseline(problem), results.runs(problem, "default")
        if not (single and runs):
            continue
        cost = cost_to_reach(runs, single.regret)
        shown = [f"{cost:.1f}", f"{cost / single.cost:.2f}"]
        if math.isinf(cost):
            shown = [f"over {case.budget:g}", f"over {case.budget / single.cost:.2f}"]
        start = str(SINGLE_STARTS[single.method])
        near = _near_optimum(results, problem)
        rows.append([problem, f"{single.regret:.2g}", start, f"{single.cost:g}", *shown, near])
        informative += [] if case.misleading else [cost / single.cost]
    if informative:
        rows.append(["median of the informative", *[""] * 4, f"{median(informative):.2f}", ""])
    header = ["Problem", "Regret", "logei's start", "logei's cost", "Default's cost", "Ratio"]
    title = "Cost to reach logei's final median regret, and the ratio to come within 1%"
    print_table(title, [*header, "Within 1%"], rows)


def _near_optimum(results: Results, problem: str) -> str:
    """The default's cost over logei's, from its better start, if that gets so near."""
    case = results.cases[problem]
    regret = 0.01 * abs(case.best) / (case.best - case.typical)
    ours, *singles = (
        cost_to_reach(results.runs(problem, method), regret)
        for method in ("default", *SINGLE_STARTS)
    )
    if math.isinf(single := min(singles)):
        return ""
    return f"over {case.budget / single:.2f}" if math.isinf(ours) else f"{ours / single:.2f}"


def _print_table_costs(results: Results, problem: str) -> None:
    rows = []
    for method in ("default", "logei-10"):
        if runs := results.runs(problem, method + LONG):
            found = sum(regret_at(run, math.inf) <= SOLVED for run in runs)
            cost = fmean(run["spent"] for run in runs)
            rows.append([method, f"{cost:.1f}", f"{found} of {len(runs)}"])
    if rows:
        print_table(f"Cost to find the best of {problem}", ["Method", "Mean cost", "Found"], rows)


def plot(results: Results, path: Path) -> None:
    """The median and quartiles of regret against cost, a panel for each problem."""
    lines = len(results.cases) // 4 + 1
    figure = Figure(figsize=(11, 2.3 * lines), layout="constrained")
    panels, legend = figure.subplots(lines, 4, sharey=True, squeeze=False).ravel(), {}
    for panel, (problem, case) in zip(panels, results.cases.items(), strict=False):
        costs = np.arange(0, case.budget + 0.01, 0.1)
        for index, method in enumerate(results.present):
            if not (runs := results.runs(problem, method)):
                continue
            # Before its first target-level result, a run is off the top of the panel.
            curves = np.minimum([[regret_at(run, cost) for cost in costs] for run in runs], 1e3)
            low, middle, high = np.quantile(curves, [0.25, 0.5, 0.75], axis=0)
            colour, ours = COLOURS[index % len(COLOURS)], method == "default"
            style = {
                "lw": 1.1 + ours,
                "zorder": 2 + ours,
                "ls": "-" if index < len(COLOURS) else ":",
            }
            (legend[method],) = panel.step(costs, middle, where="post", color=colour, **style)
            panel.fill_between(costs, low, high, step="post", color=colour, alpha=0.12, lw=0)
        panel.set(title=problem, yscale="log", ylim=(SOLVED / 2, 2), xlim=(0, case.budget))
    for panel in panels[len(results.cases) :]:
        panel.set_axis_off()
    panels[len(results.cases)].legend(legend.values(), legend.keys(), loc="center", frameon=False)
    figure.supxlabel("Cost, in evaluations of the target level")
    figure.supylabel("Regret: median and quartiles over seeds")
    figure.savefig(path, dpi=90)
    print(f"\nThe figure is {path}")
