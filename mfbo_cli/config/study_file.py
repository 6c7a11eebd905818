"""A user's study: one plain YAML file."""

from pathlib import Path
from typing import Any

from mfbo_cli.config.overrides import PATH_KEYS
from mfbo_cli.errors import InputError, shortened
from mfbo_cli.tables.text import read_text
from mfbo_cli.yaml_text import load_yaml

_LONGEST_NAME = 255


def read_study_file(path: Path) -> dict[str, Any]:
    """The file's sections, with its paths made absolute."""
    sections = load_yaml(read_text(path), path)
    if not isinstance(sections, dict):
        raise InputError(
            f"{path} must hold keys such as `problem:` and `space:`. `mfbo init` writes an example."
        )
    if "hydra" in sections or "defaults" in sections or "resume" in sections:
        raise InputError(
            f"{path}: `hydra`, `defaults` and `resume` do not belong in a study file. "
            "Give Hydra's settings and resume=DIR on the command line."
        )
    sections = {"study_dir": "."} | sections
    return with_absolute_paths(sections, path.absolute().parent)


def with_absolute_paths(config: dict[str, Any], directory: Path) -> dict[str, Any]:
    """`config` with its top-level paths taken from `directory`."""

    def absolute(value: Any, key: str) -> Any:
        if isinstance(value, list):
            return [absolute(item, key) for item in value]
        if not isinstance(value, str | int | float) or isinstance(value, bool):
            return value
        try:
            path = (directory / Path(str(value)).expanduser()).resolve()
            path.exists()  # Raises for a name that no file can have, though on Windows not for all.
            if max(map(len, path.parts)) > _LONGEST_NAME:
                raise ValueError
        except (OSError, RuntimeError, ValueError):
            raise InputError(f"{key}: {shortened(repr(value))} is not a usable path.") from None
        return str(path)

    return config | {key: absolute(config[key], key) for key in PATH_KEYS if key in config}
