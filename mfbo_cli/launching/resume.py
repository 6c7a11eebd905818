"""Which of a resuming command's overrides are changes, and whether its run can take them."""

from collections.abc import Container
from pathlib import Path

from mfbo_cli import display
from mfbo_cli.commands import Command
from mfbo_cli.config.changes import check_changes, flatten, is_free
from mfbo_cli.config.overrides import Override, expand
from mfbo_cli.config.study import Study
from mfbo_cli.errors import InputError
from mfbo_cli.jobs.fingerprints import levels_of_same_key, outdated_file
from mfbo_cli.launching import plugged
from mfbo_cli.runs.folder import Run
from mfbo_cli.runs.moving import Move, Shift
from mfbo_cli.runs.released import RELEASED


def was_swept(argument: str, sweep: Run) -> bool:
    if argument not in sweep.manifest.overrides:
        return False
    return [str(job[0]) for job in expand([argument], multirun=True)] != [argument]


def is_change(override: Override, run: Run) -> bool:
    """People resume by repeating their command, so what a run was once given is no change.

    But a key such as `workers` may go back to a value that it has had.
    """
    if str(override) not in run.manifest.overrides:
        return True
    if override.prefix == "~" and flatten(run.config).get(override.key) is None:
        return False
    return all(map(is_free, flatten({override.key: override.value})))


def earlier_overrides(run: Run, latest: list[Override]) -> list[str]:
    """Those of the run that come before the `latest`, which then hold over them."""
    return [text for text in run.manifest.overrides if text not in map(str, latest)]


def own_defaults(wanted: Study, earlier: Study, stated: Container[str]) -> list[Override]:
    """Where a default has changed between releases, a run keeps its value unless one is stated."""
    config, stored = flatten(wanted.to_config()), flatten(earlier.to_config())
    keys = (f"{section}.{key}" for section, names in RELEASED.items() for key in names)
    return [
        Override(key, stored[key], str(stored[key]))
        for key in keys
        if key not in stated and key in config and key in stored and config[key] != stored[key]
    ]


def study_move(run: Run, study_dir: str) -> Move:
    """For a run that is kept outside its study's folder, and is told where that now is."""
    old = Path(run.config["study_dir"])
    has_moved = Path(study_dir) != old and not run.path.is_relative_to(old)
    return Move((Shift(old, Path(study_dir)),) * has_moved)


def in_new_folder(
    run: Run, earlier: Study, wanted: Study, given: list[Override]
) -> tuple[Study, Study]:
    """Both with the paths that follow from `study_dir`. A folder that is gone is not made again."""
    move, old = study_move(run, wanted.config.study_dir), Path(earlier.config.study_dir)
    if not move.shifts and old.exists():
        return earlier, wanted
    config = move.config(wanted.to_config() | {"study_dir": str(old)})
    cache = config["cache"]
    if any(override.key == "cache" for override in given):
        cache = wanted.config.cache
    elif isinstance(cache, str) and Path(cache).is_relative_to(old) and not old.exists():
        cache = False
    config |= {"cache": cache, "study_dir": wanted.config.study_dir}
    return Study.from_config(move.config(earlier.to_config())), Study.from_config(config)


def continuing(command: Command, run: Run, earlier: Study, wanted: Study) -> Study:
    """The study with which the run goes on. Nothing is written, so a refusal leaves it intact."""
    try:
        return _checked(command, run, earlier, wanted)
    except InputError as error:
        if Path(wanted.config.study_dir).exists():
            raise
        raise InputError(
            f"{error} The study's folder {wanted.config.study_dir} is gone. If it has moved, add "
            "study_dir=FOLDER with its new place."
        ) from None


def _checked(command: Command, run: Run, earlier: Study, wanted: Study) -> Study:
    study = plugged.resumed(command, wanted, earlier)
    check_changes(earlier.to_config(), study.to_config())
    if run.manifest.fingerprint and len(levels_of_same_key(study, run)) < len(study.levels):
        raise InputError(
            f"The simulator has changed since {run.path} began (its script, templates, data or "
            "version), so old and new results would be mixed. Restore it, or start a new run. "
            "If it is a file that the simulator itself writes, list that in problem.untracked."
        )
    if name := outdated_file(study, run):
        said = f"{name}, which the simulator reads, has changed since {run.path} began"
        if study.problem.in_process or getattr(study.problem_settings, "unchanged", False):
            display.warn(f"{said}. If that changes its results, start a new run.")
        else:
            raise InputError(
                f"{said}, so old and new results would be mixed. Restore it, or start a new run. "
                "If results do not depend on it, list it in problem.untracked."
            )
    return study
