"""`manifest.json`: what a run or a sweep is, and how far it has come."""

import json
import platform
import uuid
from dataclasses import asdict, dataclass, field, fields
from datetime import datetime
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, Literal

from mfbo_cli import __version__
from mfbo_cli.commands import Command, command_of
from mfbo_cli.errors import InputError
from mfbo_cli.files import write_json
from mfbo_cli.system import patiently

MANIFEST_NAME = "manifest.json"
RUN_FORMAT = 1
_PACKAGES = ("hydra-core", "numpy", "scipy", "numba", "SALib", "torch", "gpytorch", "botorch")
# Each look searches the disk, which is slow on Windows, and a sweep makes many runs.
_version = cache(version)

Status = Literal["queued", "running", "waiting", "done", "failed", "interrupted", "stopped"]


def now() -> str:
    return datetime.now().astimezone().isoformat()


def package_versions() -> dict[str, str]:
    versions = {"mfbo-cli": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = _version(package)
        except PackageNotFoundError:
            continue
    return versions


@dataclass
class Manifest:
    """A sweep's has `jobs`, the folders of its runs relative to its own. See `docs/files.md`."""

    stage: str
    seed: int | None = None
    status: Status = "queued"
    format_version: int = RUN_FORMAT
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    created: str = field(default_factory=now)
    finished: str | None = None
    study_file: str | None = None
    overrides: list[str] = field(default_factory=list)
    jobs: list[str] | None = None
    fingerprint: dict[str, Any] | None = None
    notes: list[str] = field(default_factory=list)
    error: str | None = None
    versions: dict[str, str] = field(default_factory=dict)
    reading: dict[str, Any] | None = None
    folder: str | None = None
    steered: int = 0

    @property
    def command(self) -> Command:
        return command_of(self.stage)

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        path = folder / MANIFEST_NAME
        try:
            data = json.loads(patiently(path.read_bytes))
            if data["format_version"] > RUN_FORMAT:
                raise InputError(f"{folder} is from a newer mfbo. Upgrade to open it.")
            return cls(**{f.name: data[f.name] for f in fields(cls) if f.name in data})
        except (FileNotFoundError, NotADirectoryError):
            fault = f"it has no {MANIFEST_NAME}" if folder.exists() else "it does not exist"
            raise InputError(
                f"{folder} is not a run folder: {fault}. `mfbo status` lists the runs."
            ) from None
        except InputError:
            raise
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{path} is damaged, or is not mfbo's. Restore it.") from None

    def write(self, folder: Path) -> None:
        write_json(folder / MANIFEST_NAME, asdict(self))
