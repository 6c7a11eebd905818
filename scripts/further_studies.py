"""Studies that go past the paper, on the crush solver. Run it again to continue it."""

import argparse
from pathlib import Path

from study_steps import Steps, compare, values

FRESH_FIELDS = 20
BUDGET = "budget=medium"
# The re-test is paid from the same budget as the search.
ROBUST = "robust.enabled=true"
# These studies take tens of thousands of solves, and their figures are those of this scheme.
SCHEME = "problem.scheme=original"


def front(steps: Steps, seeds: str) -> None:
    steps.report(steps.run("front", "optimize", "experiment=energy_vs_peak"))


def limit(steps: Steps, seeds: str) -> None:
    limits = "constraints=[{name:peak_force,max:0.04},{name:densified,max:0}]"
    steps.report(steps.run("limit", "optimize", "space=rho_theta", BUDGET, limits))


def levels(steps: Steps, seeds: str) -> None:
    common = ("optimize", "-m", seeds, "fidelity=three_level")
    two = steps.run("two_levels", *common, "~fidelity.levels.high")
    three = steps.run("three_levels", *common)
    compare("EA at the finest mesh, for the same cost", two=values(two), three=values(three))


def robust(steps: Steps, seeds: str) -> None:
    lucky = steps.run("one_field", "optimize", "-m", seeds, BUDGET)
    print("\nEA of the one-field optima on their own field:", *(f"{v:.5f}" for v in values(lucky)))
    compare(
        "Mean EA on fresh fields",
        one_field=steps.retest_winners("one_field_retests", lucky, FRESH_FIELDS),
        robust=_robust_uniform(steps, seeds),
    )


def graded(steps: Steps, seeds: str) -> None:
    space = ("space=graded", "space.variables.rho.fixed=0.3")
    runs = steps.run("graded", "optimize", "-m", seeds, *space, BUDGET, ROBUST)
    compare(
        "Mean EA on fresh fields, at density 0.3",
        uniform=_robust_uniform(steps, seeds),
        graded=steps.retest_winners("graded_retests", runs, FRESH_FIELDS),
    )


def _robust_uniform(steps: Steps, seeds: str) -> list[float]:
    runs = steps.run("robust", "optimize", "-m", seeds, BUDGET, ROBUST)
    return steps.retest_winners("robust_retests", runs, FRESH_FIELDS)


STUDIES = {study.__name__: study for study in (front, limit, levels, robust, graded)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=STUDIES)
    parser.add_argument("--out", type=Path, default=Path("outputs/further"))
    parser.add_argument("--seeds", type=int, default=10, help="optimisations of each kind")
    options = parser.parse_args()
    for name in options.only:
        STUDIES[name](Steps(options.out, (SCHEME,)), f"seed=range({options.seeds})")


if __name__ == "__main__":
    main()
