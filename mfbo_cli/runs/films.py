"""The frames of a run's best crush, kept so that its report need not solve it again."""

from contextlib import suppress
from pathlib import Path

from mfbo_cli.evaluation.driver import evaluation_folder
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.problems.specimen import FILM_NAME


def film_path(run_folder: Path, entry: Entry) -> Path:
    return run_folder / "frames" / f"{evaluation_folder(run_folder, entry).name}.npz"


def keep_if_best(run_folder: Path, entry: Entry, is_best: bool) -> None:
    """A film is a few MB, so a new best one replaces the last, and any other is deleted."""
    own, kept = evaluation_folder(run_folder, entry) / FILM_NAME, film_path(run_folder, entry)
    with suppress(OSError):
        if is_best and own.exists():
            kept.parent.mkdir(exist_ok=True)
            for beaten in kept.parent.glob("*.npz"):
                beaten.unlink()
            own.replace(kept)
        own.unlink(missing_ok=True)
        own.parent.rmdir()
