"""From the arguments of a Python call to what a study file and a command line would say."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mfbo_cli import display
from mfbo_cli.commands import Command
from mfbo_cli.config.groups import group_options, is_group
from mfbo_cli.config.interpolation import as_literal
from mfbo_cli.config.overrides import Override
from mfbo_cli.config.parse import plain
from mfbo_cli.errors import InputError, shortened
from mfbo_cli.launching.prepare import Invocation
from mfbo_cli.optimization.settings import Acquisition, Kernel, Surrogate
from mfbo_cli.plugins import TARGET, Plugin, names_plugin
from mfbo_cli.runs.folder import OUTPUTS
from mfbo_cli.tables.write import write_table
from mfbo_cli.yaml_text import MAX_DEPTH

_SEAMS = ("problem", "kernel", "surrogate", "acq")


class Call:
    """`objects` are the live ones among the arguments, by their key in the config."""

    def __init__(
        self, study: Any, variables: Any, levels: Any, settings: dict[str, Any], is_resumed: bool
    ) -> None:
        self.objects: dict[str, object] = {}
        self._study_file = _study_file(study)
        self._sections: dict[str, Any] = {}
        self._overrides: list[Override] = []
        given = {key: self._without_objects(key, value) for key, value in settings.items()}
        if study is not None and self._study_file is None:
            if _is_whole_problem(given.get("problem")) or isinstance(given.get("problem"), str):
                raise InputError("The simulator is given twice: first, and as problem=. Drop one.")
            self._sections["problem"] = {"plugin": self._described("problem", study)}
        elif _is_whole_problem(given.get("problem")):
            self._sections["problem"] = _data(given.pop("problem"), "problem")
        elif study is None and not ({"problem", "input"} & {*given} or is_resumed):
            raise InputError("Give a simulator or a study file first, or a problem= to use.")
        if "problem" in self.objects and not is_resumed:
            given.setdefault("workers", 1)
        if variables is not None:
            self._sections["space"] = {"variables": _variables(variables)}
        if isinstance(levels, Mapping):
            self._sections["fidelity"] = {"levels": _data(levels, "levels")}
        elif levels is not None:
            given["levels"] = levels
        for key, value in given.items():
            self._override(key, value)

    def invocation(self, command: Command) -> Invocation:
        return Invocation(
            command, self._study_file, sections=self._sections, overrides=self._overrides
        )

    def _without_objects(self, key: str, value: Any) -> Any:
        if isinstance(value, Kernel | Surrogate | Acquisition) and key in _SEAMS:
            plugin = getattr(value, "plugin", None)
            if plugin is not None and plugin.is_live:
                self.objects[key] = plugin.given
            return plain(value)
        if key not in _SEAMS or isinstance(value, str) or value is None:
            return value
        if not isinstance(value, Mapping):
            described = self._described(key, value)
            return {"plugin": described} if key == "problem" else described
        if not isinstance(value.get(TARGET, ""), str):
            arguments = {name: item for name, item in value.items() if name != TARGET}
            return self._described(key, value[TARGET]) | arguments
        if not isinstance(value.get("plugin") or {}, Mapping):
            return {**value, "plugin": self._described(key, value["plugin"])}
        return value

    def _described(self, key: str, given: object) -> dict[str, Any]:
        self.objects[key] = given
        return Plugin.of(given).to_config()

    def _override(self, key: str, value: Any) -> None:
        if key == "folder":
            key = "hydra.run.dir"
        if key in ("designs", "data") and not isinstance(value, str | os.PathLike | None):
            value = _table_file(records(value, key))
        if key == "space" and isinstance(value, Mapping) and "variables" in value:
            value = dict(value)
            self._sections["space"] = {"variables": _variables(value.pop("variables"))}
        value = _data(value, key)
        if key == "fidelity" and isinstance(value, dict) and "levels" in value:
            self._sections["fidelity"] = {"levels": value.pop("levels")}
        # As in a study file, a name brings that option's other settings.
        name = value.get("name") if isinstance(value, dict) and not names_plugin(value) else None
        if is_group(key) and name in group_options(key):
            self._overrides.append(Override(key, name, name))
        if value != {}:
            text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            self._overrides.append(Override(key, as_literal(value), text))


def records(table: Any, key: str) -> list[dict[str, Any]]:
    """The rows of a DataFrame, of a list of mappings, or of one mapping. A gap is None."""
    if hasattr(table, "columns"):
        table = table.astype(object).where(table.notna(), None).to_dict("records")
    rows = _data([table] if isinstance(table, Mapping) else table, key)
    if not isinstance(rows, list) or not rows or not all(isinstance(row, dict) for row in rows):
        raise InputError(f"{key} must be a DataFrame, or a list of mappings with one for each row.")
    return rows


def _study_file(study: object) -> Path | None:
    if isinstance(study, Mapping):
        raise InputError("Give a study's keys as keywords, as in optimize(**study).")
    if not isinstance(study, str | os.PathLike):
        return None
    path = Path(study).expanduser()
    if not path.is_file():
        hint = "To continue a run, give it as resume=" if path.is_dir() else "Check the path."
        raise InputError(f"'{path}' is no study file. {hint}")
    return path


def _is_whole_problem(section: object) -> bool:
    return names_plugin(section) or (
        isinstance(section, Mapping) and bool({"kind", "plugin"} & {*section})
    )


def _variables(variables: object) -> dict[str, Any]:
    if not isinstance(variables, Mapping):
        raise InputError('variables must map names to ranges or choices, as in {"width": (1, 5)}.')
    return {str(name): _variable(name, entry) for name, entry in variables.items()}


def _variable(name: str, entry: Any) -> Any:
    if isinstance(entry, range) and len(entry[:2]) == 2 and entry.step == 1:
        return {"low": entry.start, "high": entry.stop - 1, "type": "int"}
    data = _data(entry, f"variables.{name}")
    if not isinstance(data, list):
        return data if isinstance(data, dict) else {"fixed": data}
    if not all(isinstance(item, int | float) and not isinstance(item, bool) for item in data):
        return {"choices": data}
    if len(data) == 2 and isinstance(entry, tuple):
        return {"low": data[0], "high": data[1]}
    if len(data) == 2:
        display.warn(f"{name} takes just the values {data}. For a range, write {tuple(data)}.")
    return {"values": sorted(data)}


def _data(value: Any, key: str, depth: int = 0) -> Any:
    """`value` as a study file could hold it."""
    if depth > MAX_DEPTH:
        raise InputError(f"{shortened(key, 40)} is nested deeper than the limit of {MAX_DEPTH}.")
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = plain(value)
    if isinstance(value, Mapping):
        return {str(name): _data(item, f"{key}.{name}", depth + 1) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_data(item, key, depth + 1) for item in value]
    if value is None or type(value) in (bool, int, float, str):
        return value
    raise InputError(
        f"{key} cannot be a {type(value).__name__}, as a run's config.yaml must hold it. Use "
        "numbers, text, lists and mappings, and give other objects to your function directly."
    )


def _table_file(rows: list[dict[str, Any]]) -> Path:
    """A run's config names its tables, so one that is given in memory is saved first."""
    path = OUTPUTS / ".tables" / f"{hashlib.sha256(ascii(rows).encode()).hexdigest()[:16]}.csv"
    path.parent.mkdir(parents=True, exist_ok=True)
    write_table(path, list(dict.fromkeys(name for row in rows for name in row)), rows)
    return path
