"""Studies that go past the paper, each ending in a report. Run it again to continue it."""

import argparse
from pathlib import Path

from benchmarking.study_steps import Steps

from mfbo_cli.runs.folder import Run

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
    steps.report(two, three)


def robust(steps: Steps, seeds: str) -> None:
    one_field = _search_and_retest(steps, "one_field", seeds)
    steps.report(*one_field, *_search_and_retest(steps, "robust", seeds, ROBUST))


def graded(steps: Steps, seeds: str) -> None:
    uniform = _search_and_retest(steps, "robust", seeds, ROBUST)
    space = ("space=graded", "space.variables.rho.fixed=0.3")
    steps.report(*uniform, *_search_and_retest(steps, "graded", seeds, *space, ROBUST))


def _search_and_retest(steps: Steps, name: str, *settings: str) -> tuple[Run, Run]:
    searches = steps.run(name, "optimize", "-m", *settings, BUDGET)
    return searches, steps.retest(f"{name}_winners", searches, FRESH_FIELDS)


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
