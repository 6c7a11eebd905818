"""Sobol' indices within a budget, and from all levels, against Saltelli's at equal cost.

python scripts/benchmark_sensitivity.py

Run it again to resume.
"""

import argparse
from pathlib import Path

import numpy as np
from benchmarking import budgeted_indices
from benchmarking.known_indices import KNOWN
from benchmarking.records import Record, print_table, read_records, run_missing

from mfbo_cli.design.samplers import Sampler
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.sensitivity.indices import sobol_indices
from mfbo_cli.sensitivity.multifidelity import Sample, multifidelity_indices

# A cheap evaluation costs an eighth, so both cost 64 blocks, and every size suits Sobol' points.
CHEAP_BLOCKS, TARGET_BLOCKS, SALTELLI_BLOCKS = 256, 32, 64
METHODS = ("saltelli", "informative", "misleading")


def run(problem: str, method: str, seed: int) -> Record:
    known = KNOWN[problem]
    dimension = len(known.first)
    points = Sampler("saltelli", CHEAP_BLOCKS).draw(dimension, seed)
    points = points.reshape(CHEAP_BLOCKS, -1, dimension)
    if method == "saltelli":
        found = sobol_indices(known.target(points[:SALTELLI_BLOCKS]), seed)
    else:
        values = getattr(known, method)(points), known.target(points[:TARGET_BLOCKS])
        space = Space(tuple(Variable(f"x{axis}", 0, 1) for axis in range(dimension)))
        found = multifidelity_indices(Sample(points, values), space, seed)
    assert found is not None
    errors = np.concatenate([found.S1 - known.first, found.ST - known.total])
    widths = np.concatenate([found.S1_conf, found.ST_conf])
    return {"errors": errors.tolist(), "widths": widths.tolist()}


def compare_multifidelity(results: Path, seeds: range) -> None:
    run_missing(results, [(p, m, s) for s in seeds for p in KNOWN for m in METHODS], run)
    records, rows = read_records(results), []
    for problem, known in KNOWN.items():
        points = np.random.default_rng(0).random((10_000, len(known.first)))
        for method in METHODS:
            errors, widths = (
                np.array([records[problem, method, seed][key] for seed in seeds])
                for key in ("errors", "widths")
            )
            error, level = np.sqrt(np.square(errors).mean()), "none"
            if method == "saltelli":
                plain = error
            else:
                r = np.corrcoef(getattr(known, method)(points), known.target(points))[0, 1]
                level = f"{method}, r = {r:.2f}"
            held = f"{(abs(errors) <= widths).mean():.0%}"
            rows.append([problem, level, f"{error:.4f}", f"{error / plain:.2f}", held])
    header = ["Function", "Cheap level", "RMS error", "÷ Saltelli's", "Intervals that hold"]
    print_table(f"S1 and ST of every variable, over {len(seeds)} seeds", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("outputs/benchmark-indices.jsonl"))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", choices=["budget", "multifidelity"])
    parser.add_argument("--budgets", type=int, nargs="+", default=[30, 100])
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    if arguments.only != "budget":
        compare_multifidelity(arguments.results, seeds)
    if arguments.only != "multifidelity":
        budgeted_indices.compare(arguments.results, seeds, arguments.budgets)


if __name__ == "__main__":
    main()
