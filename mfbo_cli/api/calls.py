"""`optimize`, `simulate`, `analyze` and `load`. Nothing heavy may be imported up here."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mfbo_cli.api.result import Result


def optimize(
    study: object = None,
    *,
    variables: Mapping[str, Any] | None = None,
    levels: Mapping[str, Any] | Sequence[str] | None = None,
    **settings: Any,
) -> Result:
    """Find the best design, as `mfbo optimize` does.

    `study` is the simulator, which is any callable that takes the variables and a level's settings
    as keywords and returns the outputs by name. It may also be the path of a study file.

    `variables` replace those of a study file. Each has the study file's mapping, or a shorthand:

        (1, 5)                    a range
        range(2, 9)               whole numbers from 2 to 8
        [0.8, 1.0, 1.5]           ordered values
        ["steel", "aluminium"]    unordered choices
        "anodised", 3.5           a fixed value

    `levels` gives each level its `cost` and settings, or lists the levels to evaluate. `settings`
    are the other keys of a study file, such as `objective`, `budget`, `seed` and `workers`. They go
    on top of it as overrides would. `designs` and `data` may be a DataFrame or a list of mappings,
    which is saved to outputs/.tables/. There are also these:

        resume=FOLDER   continue that run, which needs only the callable again
        folder=FOLDER   write there, and not to a new folder in outputs/
        quiet=True      print nothing; run.log is written all the same

    Raises `InputError` for bad input, and `RunError` for a run that cannot go on.
    """
    return _run("optimize", study, variables, levels, settings)


def simulate(
    study: object = None,
    *,
    variables: Mapping[str, Any] | None = None,
    levels: Mapping[str, Any] | Sequence[str] | None = None,
    **settings: Any,
) -> Result:
    """Evaluate a `sampler`'s designs, your `designs` or one `design`. Arguments as `optimize`."""
    return _run("simulate", study, variables, levels, settings)


def analyze(
    study: object = None,
    *,
    variables: Mapping[str, Any] | None = None,
    levels: Mapping[str, Any] | Sequence[str] | None = None,
    **settings: Any,
) -> Result:
    """Find which variables matter, in `result.indices`. Arguments as `optimize`."""
    return _run("sensitivity", study, variables, levels, settings)


def calibrate(
    study: object = None,
    *,
    variables: Mapping[str, Any] | None = None,
    levels: Mapping[str, Any] | Sequence[str] | None = None,
    **settings: Any,
) -> Result:
    """Fit the variables to `measurements`, with their intervals in `result.calibration`.

    Each measurement is a mapping as in a study file, whose `points` may be an array. The other
    arguments are as for `optimize`.
    """
    return _run("calibrate", study, variables, levels, settings)


def propagate(
    study: object = None,
    *,
    variables: Mapping[str, Any] | None = None,
    levels: Mapping[str, Any] | Sequence[str] | None = None,
    scatter: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Result:
    """Find how the parts of a `design` scatter, in `result.statistics` and `result.reliability`.

    `study` may also be a `Result` or a run's folder, whose recommendation and results are taken.
    `scatter` adds to the variables, as in `{"wall": {"std": "3%"}}`. A number as `budget` is
    `propagate.budget`. The other arguments are as for `optimize`.
    """
    if isinstance(study, str | PathLike) and Path(study).expanduser().is_dir():
        settings["input"] = Path(study).expanduser()
        study = getattr(study, "simulator", None)
    if isinstance(settings.get("budget"), int | float):
        settings["propagate.budget"] = settings.pop("budget")
    for name, entry in (scatter or {}).items():
        settings[f"space.variables.{name}.scatter"] = entry
    return _run("propagate", study, variables, levels, settings)


def load(folder: str | PathLike[str], **objects: object) -> Result:
    """The result of any run or sweep. No code that its config names is imported.

    If the run had a live `kernel` or `surrogate`, `predict` needs it again as a keyword here.
    """
    from mfbo_cli.api.result import Result

    return Result(Path(folder), objects)


def steer(folder: str | PathLike[str], **settings: Any) -> Result:
    """Give a live or a stopped run or sweep something new, as `mfbo steer` does.

    The keywords are `design`, `designs`, `levels`, `data`, `table`, `budget`, `sensitivity`,
    `workers` and `workers_per_level`, as in `steer(run, budget={"total": 40})`. Tables may be
    DataFrames. Raises `InputError`, and asks for nothing, if any part is wrong.
    """
    from mfbo_cli import display
    from mfbo_cli.api.keywords import Call
    from mfbo_cli.commands import COMMANDS
    from mfbo_cli.stages.steer import steer_run

    screen = display.quiet() if settings.pop("quiet", False) else nullcontext()
    call = Call(None, None, None, settings, is_resumed=True)
    with screen:
        steer_run(Path(folder), call.invocation(COMMANDS["steer"]).overrides)
    return load(folder)


def stop(
    folder: str | PathLike[str], *, now: bool = False, wait: bool = False, quiet: bool = False
) -> Result:
    """Stop a run or sweep once its running evaluations have finished, as `mfbo stop` does.

    The call that began it then returns a `Result` whose status is `stopped`. With `now` it raises
    `KeyboardInterrupt`, as at Ctrl-C. With `wait`, this returns only when the run has ended.
    """
    from mfbo_cli import display
    from mfbo_cli.stages.stop import stop_runs

    with display.quiet() if quiet else nullcontext():
        stop_runs([Path(folder)], now, wait)
    return load(folder)


def _run(name: str, study: object, variables: Any, levels: Any, settings: dict[str, Any]) -> Result:
    from mfbo_cli import display
    from mfbo_cli.api.keywords import Call
    from mfbo_cli.api.result import Result
    from mfbo_cli.commands import COMMANDS
    from mfbo_cli.launching.launch import run_in_caller
    from mfbo_cli.plugins import offering

    screen = display.quiet() if settings.pop("quiet", False) else nullcontext()
    resume = settings.pop("resume", None)
    call = Call(study, variables, levels, settings, is_resumed=resume is not None)
    with screen, display.input_warnings(), offering(call.objects):
        run = run_in_caller(call.invocation(COMMANDS[name]), resume and Path(resume))
    return Result(run.path, call.objects)
