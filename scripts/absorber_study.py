"""Which family absorbs the most under each of three limits on the force. A rerun continues it."""

import argparse
import math
from pathlib import Path

from benchmarking.study_steps import Steps

from mfbo_cli.crush.verification import FILE_NAME, Verification
from mfbo_cli.design.space import Design
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.problems.cellular import FAMILIES
from mfbo_cli.runs.folder import Run
from mfbo_cli.tables.write import write_table

LIMITS = (10_000, 20_000, 40_000)
EXPERIMENT = "experiment=best_absorber"


def best_of_each_family(runs: list[Run], limit: float, level: str) -> list[Evaluation]:
    """From the family that absorbs the most."""
    results = [
        e for run in runs for e in run.journal.evaluations if e.ok and e.trial.level == level
    ]
    allowed = [e for e in results if e.outputs["max_force"] <= limit]
    best: dict[str, Evaluation] = {}
    for result in sorted(allowed, key=lambda e: -e.outputs["energy"]):
        best.setdefault(result.trial.design["family"], result)
    return list(best.values())


def simulate(steps: Steps, name: str, designs: list[Design], level: str) -> Run:
    table, distinct = steps.root / f"{name}.csv", {str(d): d for d in designs}.values()
    steps.root.mkdir(parents=True, exist_ok=True)
    write_table(table, list(designs[0]), distinct)
    return steps.run(name, "simulate", EXPERIMENT, f"designs={table}", f"levels={level}")


def search(steps: Steps, sample: int, budget: float) -> dict[int, Run]:
    """All start from one cheap sample, and each carries on from the results of the one before."""
    start = steps.run(
        "sample", "simulate", EXPERIMENT, "sampler=sobol", f"sampler.n={sample}", "levels=low"
    )
    searches = {}
    for limit in LIMITS:
        settings = (f"constraints.0.max={limit}", "budget.initial=0", f"budget.optimize={budget}")
        start = steps.run(
            f"search-{limit}", "optimize", EXPERIMENT, f"data={start.path}", *settings
        )
        searches[limit] = start
    return searches


def describe(limit: int, ranking: list[Evaluation], verification: Verification) -> None:
    print(f"\nAt most {limit / 1000:g} kN. Each family's best, at the target level:")
    for result in ranking:
        energy, force = (result.outputs[name] / 1000 for name in ("energy", "max_force"))
        behind = result.outputs["energy"] / ranking[0].outputs["energy"] - 1
        print(f"  {energy:.0f} J ({behind:+.0%}), {force:.1f} kN:", result.trial.design)
    found = {result.trial.design["family"] for result in ranking}
    print("  None within the limit:", ", ".join(f for f in FAMILIES if f not in found) or "-")
    for check in verification.checks:
        energy, force = (check.outputs.get(n, float("nan")) / 1000 for n in ("energy", "max_force"))
        margin = f" ± {math.ceil(check.margins['energy'] / 1000)}" if check.margins else ""
        print(f"  {check.label}: {energy:.0f}{margin} J, {force:.1f} kN", check.error or "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*", help="for every mfbo command")
    parser.add_argument("--sample", type=int, default=30, help="cheap designs to start from")
    parser.add_argument("--budget", type=float, default=8, help="target evaluations for each limit")
    parser.add_argument("--out", type=Path, default=Path("outputs/absorbers"))
    options = parser.parse_intermixed_args()
    steps = Steps(options.out, tuple(options.overrides))
    searches = search(steps, options.sample, options.budget)

    # A search confirms only its leader, so the other families' best are confirmed here, with
    # the plain lattices, which a short search can miss.
    runs = list(searches.values())
    rivals = [e.trial.design for limit in LIMITS for e in best_of_each_family(runs, limit, "low")]
    cells = runs[0].config["verify"]["cells"]
    plain = dict.fromkeys(rivals[0], 0) | {"rho": rivals[0]["rho"], "cells": cells}
    rivals += [plain | {"family": family} for family in runs[0].config["verify"]["cores"]]
    runs.append(simulate(steps, "rivals", rivals, "high"))
    rankings = {limit: r for limit in LIMITS if (r := best_of_each_family(runs, limit, "high"))}
    verified = {}
    for limit, (winner, *_) in rankings.items():
        design = ",".join(f"{name}:{value}" for name, value in winner.trial.design.items())
        source = str(searches[limit].path)
        verified[limit] = steps.run(f"verify-{limit}", "verify", source, f"design={{{design}}}")
    steps.report(*verified.values())
    for limit in LIMITS:
        if limit in verified:
            describe(
                limit, rankings[limit], Verification.from_json(verified[limit].read_json(FILE_NAME))
            )
        else:
            print(f"\nNo design kept to {limit / 1000:g} kN.")


if __name__ == "__main__":
    main()
