"""A run folder, and how to find them."""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from filelock import Timeout

from mfbo_cli.errors import InputError
from mfbo_cli.evaluation.journal import Journal
from mfbo_cli.files import write_atomically
from mfbo_cli.locks import acquired, is_held
from mfbo_cli.runs.manifest import MANIFEST_NAME, Manifest, package_versions
from mfbo_cli.runs.moving import Move
from mfbo_cli.runs.released import with_released_values
from mfbo_cli.runs.requests import Requests
from mfbo_cli.system import patiently
from mfbo_cli.tables.text import read_text
from mfbo_cli.yaml_text import dump_yaml, load_yaml

OUTPUTS = Path("outputs")
_SEARCH_DEPTH = 4
_LISTS_OF_JOBS = ("dask/jobs.txt", ".launcher/slurm-jobs.txt")
# Long enough to outlast another process's glance at the lock.
_LOCK_SECONDS = 1.0


class Run:
    """The folder of one run, or of a sweep of them."""

    def __init__(self, path: Path) -> None:
        self.path = path.expanduser().resolve()
        self.requests = Requests(self.path)
        self._read_manifest()

    @classmethod
    def create(cls, path: Path, manifest: Manifest, config: dict[str, Any] | None) -> "Run":
        """A sweep has no `config` of its own."""
        check_free(path)
        path.mkdir(parents=True, exist_ok=True)
        if config is not None:
            write_atomically(path / "config.yaml", dump_yaml(config))
        manifest.versions, manifest.folder = package_versions(), str(path.expanduser().resolve())
        manifest.write(path)
        return cls(path)

    @property
    def config(self) -> dict[str, Any]:
        return with_released_values(self.in_place(self._stored_config()))

    def in_place(self, config: dict[str, Any]) -> dict[str, Any]:
        """`config`, as this run wrote it, with its paths as they are now."""
        return self._move.config(config) if self._move else config

    def replace_config(self, config: dict[str, Any]) -> None:
        if self._move:
            self.save()
        write_atomically(self.path / "config.yaml", dump_yaml(config))

    @cached_property
    def journal(self) -> Journal:
        return Journal(self.path / "journal.jsonl")

    @property
    def is_sweep(self) -> bool:
        return self.manifest.jobs is not None

    @property
    def jobs(self) -> list["Run"]:
        """A sweep's runs, or this run alone."""
        if self.manifest.jobs is None:
            return [self]
        folders = [self.path / job for job in self.manifest.jobs]
        return [Run(folder) for folder in folders if folder.exists()]

    @property
    def created(self) -> datetime:
        return datetime.fromisoformat(self.manifest.created)

    @property
    def status(self) -> str:
        """The manifest's, but `killed` where it says `running` and no process is."""
        if self.manifest.status != "running" or self.is_live():
            return self.manifest.status
        # It may have ended in good order since we read the manifest.
        self._read_manifest()
        return "killed" if self.manifest.status == "running" else self.manifest.status

    def read_json(self, name: str) -> Any:
        """One of the run's JSON files, or None if the run has not written it."""
        try:
            return json.loads(patiently((self.path / name).read_bytes))
        except FileNotFoundError:
            return None
        except ValueError:
            raise InputError(f"{self.path / name} is damaged. Restore or remove it.") from None

    def save(self) -> None:
        if self._move:
            self._settle()
        self.manifest.write(self.path)

    def is_live(self) -> bool:
        try:
            return is_held(self.path / ".lock")
        except OSError:  # A folder that we may only read: take the manifest's word.
            return self.manifest.status == "running"

    @contextmanager
    def held(self) -> Iterator[None]:
        """Be the one process that writes here."""
        try:
            lock = acquired(self.path / ".lock", _LOCK_SECONDS)
        except Timeout:
            raise InputError(
                f"{self.path} is held by a run that is still going. Change it with `mfbo steer`, "
                "or end it with `mfbo stop`."
            ) from None
        try:
            # The last holder may have written since this object read the folder.
            self._read_manifest()
            vars(self).pop("journal", None)
            yield
        finally:
            lock.release()

    def _stored_config(self) -> dict[str, Any]:
        path = self.path / "config.yaml"
        config = load_yaml(read_text(path), path)
        if not isinstance(config, dict):
            raise InputError(f"{path} is damaged. Restore it.")
        return config

    def _read_manifest(self) -> None:
        self.manifest = manifest = Manifest.read(self.path)
        self._move: Move | None = None
        then, study_file = manifest.folder, manifest.study_file
        is_at_home = study_file and self.path.is_relative_to(Path(study_file).parent)
        if then == str(self.path) or (then is None and is_at_home):
            return
        with suppress(InputError):  # A damaged config is reported to whoever asks for it.
            config = {} if self.is_sweep else self._stored_config()
            self._move = Move.of_run(self.path, then, study_file, config)
        if self._move:
            manifest.study_file = self._move.path(study_file)
            manifest.overrides = [self._move.override(text) for text in manifest.overrides]

    def _settle(self) -> None:
        """Write down where the run now is. A copy lets go of its original's batch jobs."""
        if not self.is_sweep:
            config = self.in_place(self._stored_config())
            write_atomically(self.path / "config.yaml", dump_yaml(config))
        assert self._move is not None
        if Path(self.manifest.folder or self._move.shifts[0].old).exists():
            self.manifest.id = uuid.uuid4().hex
            for name in _LISTS_OF_JOBS:
                (self.path / name).unlink(missing_ok=True)
        self.manifest.folder, self._move = str(self.path), None


def check_free(path: Path) -> None:
    if (path / MANIFEST_NAME).exists():
        raise InputError(
            f"{path} already holds a run, and nothing is overwritten. "
            f"Choose another folder, or continue it with resume={path}"
        )
    nearest = next(folder for folder in (path, *path.parents) if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(
            f"Cannot write to {path}: {nearest} is not a writable folder. "
            "Choose another place with hydra.run.dir or hydra.sweep.dir."
        )


def find_runs(root: Path) -> list[Run]:
    """The runs and sweeps at or below `root`, from the oldest. Unreadable ones are passed over."""
    runs = []
    for folder in _folders_with_manifests(root, _SEARCH_DEPTH):
        with suppress(InputError):
            runs.append(Run(folder))
    return sorted(runs, key=lambda run: run.created)


def _folders_with_manifests(folder: Path, depth: int) -> Iterator[Path]:
    if (folder / MANIFEST_NAME).exists():
        yield folder
    elif depth and folder.is_dir():
        for child in sorted(folder.iterdir()):
            if not child.name.startswith("."):
                yield from _folders_with_manifests(child, depth - 1)
