"""The study of Guo et al. (arXiv 2507.22079) at its full size. Run it again to continue it."""

import argparse
import time
from pathlib import Path

import numpy as np
from benchmarking.study_steps import Steps, compare

from mfbo_cli.runs.folder import Run
from mfbo_cli.tables.write import write_table

PAPER = "experiment=paper"
AS_PUBLISHED = ("surrogate=paper", "acq.form=printed")
FRESH_FIELDS, FIELDS_FOR_PUBLISHED = 40, 100
ANGLES = ("theta1", "theta2", "theta3")
# The angles that the paper's eight runs ended on. Each method's best comes first.
PUBLISHED_BO = [(37.6, 61.7, 0.0), (46.6, 56.5, 10.0), (41.7, 56.7, 0.0), (36.8, 62.9, 0.0)]
PUBLISHED_MULTI = [(44.4, 43.9, 2.4), (44.1, 46.2, 8.9), (41.6, 50.2, 3.9), (44.2, 45.2, 6.0)]


def published_steps(steps: Steps) -> list[Run]:
    """The two sensitivity runs and the eight optimisations."""
    sizes = ("sampler.n=64", "sensitivity.n.high=16")
    four = steps.run("sensitivity_4d", "sensitivity", PAPER, "space=rho_theta", *sizes)
    three = steps.run("sensitivity_3d", "sensitivity", PAPER)
    # The slow jobs go first, so that no core waits for one at the end.
    methods = ("acq=vf_logei,vf_ucb,logei,ucb", "kernel=matern,rbf")
    eight = steps.run("optimisations", "optimize", "-m", PAPER, f"input={three.path}", *methods)
    return [four, three, eight]


def repeat(steps: Steps, count: int) -> Run:
    """Each seed draws its own initial design. Taken from one sample, they would share its luck."""
    methods = ("kernel=rbf", "acq=logei,vf_logei", f"seed=range({count})")
    return steps.run(f"repeats_{count}", "optimize", "-m", PAPER, *methods)


def retest_published(steps: Steps) -> Run:
    """The paper's angles are too rounded to rebuild its structures, but serve for other fields."""
    table = steps.root / "published.csv"
    rows = (dict(zip(ANGLES, angles, strict=True)) for angles in PUBLISHED_BO + PUBLISHED_MULTI)
    write_table(table, ANGLES, rows)
    settings = (f"designs={table}", f"robust.seeds={FIELDS_FOR_PUBLISHED}")
    run = steps.run("published", "retest", PAPER, *settings)
    results = [evaluation.outputs["ea"] for evaluation in run.journal.evaluations]
    bo, multi = np.reshape(results, (2, -1, FIELDS_FOR_PUBLISHED))
    compare("The paper's best designs, by field", bo=bo[0].tolist(), multi=multi[0].tolist())
    compare("All its designs, by field", bo=bo.mean(0).tolist(), multi=multi.mean(0).tolist())
    return run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*", help="key=value for every step")
    parser.add_argument("--out", type=Path, help="default: outputs/paper, or one for the variant")
    parser.add_argument(
        "--as-published", action="store_true", help="with the paper's own fit and printed formulas"
    )
    parser.add_argument("--cost-ratio", type=float, help="to charge in place of the paper's 0.11")
    parser.add_argument(
        "--seeds",
        type=int,
        default=0,
        help="also repeat LogEI against VF-LogEI this many times, and re-test on fresh fields",
    )
    parser.add_argument(
        "--only-repeats",
        action="store_true",
        help="with --seeds: leave out the sensitivity runs and the eight optimisations",
    )
    options = parser.parse_args()
    if options.only_repeats and not options.seeds:
        parser.error("--only-repeats needs their number, as in --seeds 10")
    name, overrides = "paper", list(options.overrides)
    if options.as_published:
        name, overrides = f"{name}-as-published", [*AS_PUBLISHED, *overrides]
    if ratio := options.cost_ratio:
        name, overrides = f"{name}-{ratio:g}", [f"fidelity.levels.low.cost={ratio}", *overrides]
    steps, start = Steps(options.out or Path("outputs", name), tuple(overrides)), time.monotonic()

    runs = [] if options.only_repeats else published_steps(steps)
    if count := options.seeds:
        repeats = repeat(steps, count)
        winners = steps.retest(f"winners_{count}", repeats, FRESH_FIELDS)
        runs += [repeats, winners, retest_published(steps)]
    steps.report(*runs)
    print(f"The study took {(time.monotonic() - start) / 60:.1f} minutes.")


if __name__ == "__main__":
    main()
