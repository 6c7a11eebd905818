"""Which executor a run gets, and with how many workers."""

import re

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.evaluation.cluster import DaskExecutor, check_dask
from mfbo_cli.evaluation.executor import Executor, InlineExecutor
from mfbo_cli.evaluation.local import LocalExecutor
from mfbo_cli.evaluation.slurm import SlurmExecutor, check_slurm
from mfbo_cli.jobs import steering
from mfbo_cli.runs.folder import Run

_SUBMITS = re.compile(r"\W*(\S*/)?(sbatch|qsub|bsub)\b")


def check_executor(study: Study) -> None:
    config, timeout = study.config, getattr(study.problem_settings, "timeout", None)
    if config.executor == "dask":
        check_dask(config.dask, timeout)
    if config.executor == "slurm" and not study.problem.instant:
        check_slurm(config.slurm, study.levels.names, timeout)


def make_executor(study: Study, run: Run, cores: int) -> Executor:
    config, problem = study.config, study.problem
    workers = None if config.workers == "auto" else config.workers
    if problem.instant or (problem.in_process and workers == 1 and config.executor == "local"):
        return InlineExecutor()
    # A resumed run may have changed these settings.
    check_executor(study)
    if _SUBMITS.match(str(getattr(study.problem_settings, "command", ""))):
        display.warn(
            "A job that the command submits outlives Ctrl-C and problem.timeout, and the "
            "scheduler's kills count against the design. Run the solver itself as the "
            "command, with executor=slurm or executor=dask."
        )
    if config.executor == "dask":
        return DaskExecutor(config.dask, workers, cores, run.path / "dask")
    if config.executor == "slurm":
        logs = run.path / "slurm"
        return SlurmExecutor(config.slurm, workers, run.manifest.id, logs)
    if workers is None and steering.budget_of(study, run.manifest.command) is None:
        # Fewer evaluations than cores get more threads each.
        each = len(study.cases) or 1
        workers = min(cores, each * len(run.journal.unfinished))
    return LocalExecutor(workers or cores, cores, run.path / "run.log")
