"""The study of Guo et al. (arXiv 2507.22079) at its full size. Run it again to continue it."""

import argparse
import time
from pathlib import Path

from study_steps import Steps, compare, values

from mfbo_cli.runs.folder import Run

PAPER = "experiment=paper"
FRESH_FIELDS = 40


def repeat(steps: Steps, count: int) -> Run:
    """Each seed draws its own initial design. Taken from one sample, they would share its luck."""
    methods = ("kernel=rbf", "acq=vf_logei,logei", f"seed=range({count})")
    sweep = steps.run(f"repeats_{count}", "optimize", "-m", PAPER, *methods)
    own, fresh = values(sweep), steps.retest_winners(f"retests_{count}", sweep, FRESH_FIELDS)
    compare("EA on the field that was optimised", logei=own[count:], vf_logei=own[:count])
    compare("Mean EA on fresh fields", logei=fresh[count:], vf_logei=fresh[:count])
    return sweep


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*", help="key=value for every step")
    parser.add_argument("--out", type=Path, default=Path("outputs/paper"))
    parser.add_argument(
        "--seeds", type=int, default=0, help="also repeat LogEI against VF-LogEI this many times"
    )
    options = parser.parse_args()
    steps, start = Steps(options.out, tuple(options.overrides)), time.monotonic()

    sizes = ("sampler.n=64", "sensitivity.n.high=16")
    four = steps.run("sensitivity_4d", "sensitivity", PAPER, "space=rho_theta", *sizes)
    three = steps.run("sensitivity_3d", "sensitivity", PAPER)
    # The slow jobs go first, so that no core waits for one at the end.
    methods = ("acq=vf_logei,vf_ucb,logei,ucb", "kernel=matern,rbf")
    eight = steps.run("optimisations", "optimize", "-m", PAPER, f"input={three.path}", *methods)
    repeats = [repeat(steps, options.seeds)] if options.seeds else []
    steps.report(four, three, eight, *repeats)
    print(f"The study took {(time.monotonic() - start) / 60:.1f} minutes.")


if __name__ == "__main__":
    main()
