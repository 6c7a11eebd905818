"""A study as named `mfbo` commands. Run again, it continues each one where it stopped."""

import shlex
import subprocess
import sys
import time
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from mfbo_cli.report.comparison import compare_paired
from mfbo_cli.runs.folder import Run
from mfbo_cli.runs.manifest import MANIFEST_NAME, Manifest

_VALUES_SHOWN = 20


def mfbo(*arguments: object) -> None:
    words = [str(argument) for argument in arguments]
    print(f"\n$ mfbo {shlex.join(words)}", flush=True)
    start = time.monotonic()
    if status := subprocess.run([sys.executable, "-m", "mfbo_cli", *words], check=False).returncode:
        sys.exit(status)
    print(f"That took {time.monotonic() - start:.0f} s.", flush=True)


@dataclass(frozen=True)
class Steps:
    """Each step's folder is `root`/its name. `overrides` go to every step."""

    root: Path
    overrides: tuple[str, ...] = ()

    def run(self, name: str, stage: str, *arguments: str) -> Run:
        folder, is_sweep = self.root / name, "-m" in arguments
        # One optimisation keeps one core busy, so the jobs of such a sweep run side by side.
        parallel = is_sweep and stage == "optimize" and _has_joblib_launcher()
        launcher = ["hydra/launcher=joblib"] if parallel else []
        if not (folder / MANIFEST_NAME).exists():
            place = f"hydra.{'sweep' if is_sweep else 'run'}.dir={folder}"
            mfbo(stage, *arguments, *self.overrides, *launcher, place)
        elif Manifest.read(folder).status != "done":
            mfbo(stage, f"resume={folder}", *launcher)
        return Run(folder)

    def retest(self, name: str, sweep: Run, fields: int) -> Run:
        """Each job's winner on fresh fields. It takes its settings from the job itself."""
        settings = ("robust.finalists=1", f"robust.seeds={fields}")
        return Steps(self.root).run(name, "retest", "-m", str(sweep.path), *settings)

    def retest_winners(self, name: str, sweep: Run, fields: int) -> list[float]:
        return values(self.retest(name, sweep, fields))

    def report(self, *runs: Run) -> None:
        mfbo("report", *(run.path for run in runs))


def values(sweep: Run) -> list[float]:
    return [job.read_json("recommendation.json")["value"] for job in sweep.jobs]


def compare(title: str, **results: list[float]) -> None:
    """Print two named lists of results by seed, and whether the second beats the first."""
    (baseline, first), (candidate, second) = results.items()
    print(f"\n{title}")
    for name, found in results.items():
        each = (f"{v:.5f}" for v in found) if len(found) <= _VALUES_SHOWN else [len(found)]
        print(f"  {name}: mean {sum(found) / len(found):.5f} of", *each)
    if comparison := compare_paired(dict(enumerate(first)), dict(enumerate(second))):
        print(f"  {comparison.describe(candidate, baseline)}")
        if ends := comparison.relative_interval:
            wins = f"{comparison.wins} of {comparison.pairs}"
            print(f"  That is {ends[0]:+.1%} to {ends[1]:+.1%}, and {candidate} wins {wins}.")


def _has_joblib_launcher() -> bool:
    return bool(find_spec("hydra_plugins") and find_spec("hydra_plugins.hydra_joblib_launcher"))
