"""Runs one job in its folder, and leaves the truth about it in the manifest and the log."""

import importlib
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType

from mfbo_cli import display
from mfbo_cli.errors import InputError, RunError
from mfbo_cli.evaluation.driver import Stopped
from mfbo_cli.files import STORAGE_ERRORS
from mfbo_cli.jobs.job import Job
from mfbo_cli.jobs.steering import has_more_to_do
from mfbo_cli.jobs.stopping import interrupted_on_request
from mfbo_cli.runs.folder import Run
from mfbo_cli.runs.manifest import Status, now
from mfbo_cli.system import typed

log = logging.getLogger(__name__)


def stage_module(command: str) -> ModuleType:
    """It has `check(study)`, which refuses bad input up front, and `run(job)`."""
    return importlib.import_module(f"mfbo_cli.stages.{command}")


def run_stage(command: str, job: Job) -> None:
    run = job.run
    with run.held(), _logging_to(run.path / "run.log"):
        before = run.manifest.status
        try:
            with interrupted_on_request(run.requests):
                _run_once(command, job)
                # A request that came as the run was ending has been promised that it is taken.
                while run.manifest.status == "done" and has_more_to_do(run):
                    _run_once(command, job)
        except Stopped:
            log.info("Stopped, as asked")
            _close(run, "stopped")
        except KeyboardInterrupt:
            log.warning("Interrupted")
            _close(run, "interrupted")
            raise
        except Exception as error:
            log.exception("The run stopped")
            # A mistyped answer is no reason to call a manual study failed.
            is_slip = before == "waiting" and isinstance(error, InputError)
            run.manifest.error = None if is_slip else describe(error, run)
            _close(run, "waiting" if is_slip else "failed")
            raise


def _run_once(command: str, job: Job) -> None:
    run = job.run
    run.manifest.status, run.manifest.error = "running", None
    run.save()
    job.take_requests()
    stage_module(command).run(job)
    if run.manifest.status == "running":
        run.manifest.status, run.manifest.finished = "done", now()
    run.save()


def exit_status(command: str, job: Job) -> int:
    """Run the job, and turn its failure into one message and the exit status."""
    try:
        run_stage(command, job)
    except Exception as error:
        display.complain(describe(error, job.run))
        return 2 if isinstance(error, InputError) else 1
    return 0


def describe(error: Exception, run: Run) -> str:
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, OSError) and error.errno in STORAGE_ERRORS:
        return (
            f"Cannot write results: {error.strerror}. Free some space, then: {resume_command(run)}"
        )
    return f"{type(error).__name__}: {error} (the traceback is in {run.path / 'run.log'})"


def resume_command(run: Run) -> str:
    with suppress(InputError, LookupError):  # A sweep has no config, and a run's may be damaged.
        if run.manifest.command.searches and run.config["problem"]["kind"] == "manual":
            return f"mfbo ask {typed(run.path)}"
    return f"mfbo {run.manifest.stage} {typed(f'resume={run.path}')}"


def _close(run: Run, status: Status) -> None:
    run.manifest.status = status
    with suppress(OSError):
        run.save()


@contextmanager
def _logging_to(path: Path) -> Iterator[None]:
    """Libraries' warnings go to the log too, and not to the screen."""
    handler = logging.FileHandler(path, encoding="utf-8", errors="backslashreplace")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))
    own = logging.getLogger("mfbo_cli")
    level, propagate, raises = own.level, own.propagate, logging.raiseExceptions
    show_warning = warnings.showwarning
    # A full disk is reported once, by whatever could not write its results.
    logging.raiseExceptions = False
    logging.captureWarnings(True)
    was_captured = warnings.showwarning is show_warning
    own.setLevel(logging.INFO)
    # A calling program's own handlers would repeat all that is on the screen.
    own.propagate = False
    for logger in (own, logging.root):
        logger.addHandler(handler)
    try:
        yield
    finally:
        for logger in (own, logging.root):
            logger.removeHandler(handler)
        own.setLevel(level)
        own.propagate, logging.raiseExceptions = propagate, raises
        logging.captureWarnings(was_captured)
        with suppress(OSError):
            handler.close()
