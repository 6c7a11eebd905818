"""Layers a job's config: Hydra's groups, then the study file, then the command line."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import MISSING, dataclass, fields
from pathlib import Path
from typing import Any

from hydra.core.utils import setup_globals

from mfbo_cli.commands import command_of
from mfbo_cli.config.groups import compose_groups, group_options, is_group
from mfbo_cli.config.interpolation import as_literal, interpolated
from mfbo_cli.config.overrides import FOLDER_KEYS, Override, merged
from mfbo_cli.config.rivals import sample_keys, settle_budget, settle_sensitivity, settle_variables
from mfbo_cli.config.schema import DEFAULT_CACHE
from mfbo_cli.config.study_file import with_absolute_paths
from mfbo_cli.crush.settings import Material
from mfbo_cli.design.misfit import MISFIT
from mfbo_cli.plugins import TARGET, names_plugin
from mfbo_cli.problems.kinds import declared

# A study file's section replaces these groups, where it overlays the others.
_REPLACED_GROUPS = ("problem", "space", "fidelity")
# Their defaults describe the default problem. Another kind keeps only those that it declares.
_PROBLEM_GROUPS = ("space", "fidelity", "material")
_BEST_FIT = {"name": MISFIT, "goal": "min"}
_WHOLE_MATERIAL = {field.name for field in fields(Material) if field.default is MISSING}


@dataclass(frozen=True)
class Composed:
    """A job's config as plain data, and the few of Hydra's settings that act on a job."""

    config: dict[str, Any]
    folder: Path
    sweep_folder: Path
    sweep_subfolder: Path
    environment: dict[str, str]


def compose_job(
    stage: str, sections: dict[str, Any], overrides: Sequence[Override], number: int = 0
) -> Composed:
    """`sections` come from a study file, and `number` is the job's place in its sweep."""
    chosen = {o.key: o.value for o in overrides if chooses_group(o)}
    study_choices, overlay = _split_study(sections, chosen)
    for_hydra = [o for o in overrides if o.is_for_hydra and o.key not in FOLDER_KEYS]
    choices = study_choices | chosen
    config = compose_groups(stage, choices, [str(o) for o in for_hydra])
    if "experiment" in choices:
        others = {group: choice for group, choice in choices.items() if group != "experiment"}
        settle_variables(compose_groups(stage, others, []), config)
    config = _overlay_study(config, as_literal(overlay), choices)
    settle_budget(config, _budget_keys(overlay.get("budget")))
    settle_sensitivity(config, sections)
    changes = [o for o in overrides if not chooses_group(o) and o not in for_hydra]
    apply_overrides(config, changes)
    if "fidelity" not in sections | choices and (option := _own_fidelity(config)):
        return compose_job(stage, sections | {"fidelity": option}, overrides, number)
    whole = [_budget_keys(o.value) for o in changes if o.key == "budget"]
    single = {
        o.key[len("budget.") :] for o in changes if o.key.startswith("budget.") and o.prefix != "~"
    }
    settle_budget(config, single.union(*whole))
    typed = {o.key: o.value for o in overrides if o.prefix != "~" and not o.is_for_hydra}
    analyses = command_of(stage).analyses
    settle_sensitivity(config, typed, is_one_command=analyses)
    if analyses and not (sample_keys(sections) or sample_keys(typed)):
        _default_sensitivity_budget(config, choices)
    _default_objective(config, command_of(stage).calibrates)
    label = ",".join(sorted(str(o) for o in overrides if not o.is_for_hydra))
    config["hydra"]["job"] |= {"num": number, "id": number, "override_dirname": as_literal(label)}
    return _resolve(config)


def apply_overrides(config: dict[str, Any], overrides: Sequence[Override]) -> None:
    before = {"space": deepcopy(config.get("space"))}
    # Naming a class clears its section, so that comes before its arguments.
    for override in sorted(overrides, key=lambda o: not o.key.endswith(TARGET)):
        override.apply(config)
    settle_variables(before, config)


def chooses_group(override: Override) -> bool:
    return is_group(override.key) and isinstance(override.value, str)


def resolved(config: dict[str, Any]) -> dict[str, Any]:
    """`config` with its interpolations filled in and its paths absolute."""
    plain = interpolated(config)
    if plain.get("cache") is True:
        plain["cache"] = DEFAULT_CACHE
    return with_absolute_paths({"study_dir": "."} | plain, Path.cwd())


def _split_study(
    sections: dict[str, Any], chosen: dict[str, str]
) -> tuple[dict[str, str], dict[str, Any]]:
    """The study's choices of group and its plain values, less what the command line chose."""
    choices, overlay = {}, {}
    for key, section in sections.items():
        name = section.get("name") if isinstance(section, dict) else section
        if not is_group(key):
            overlay[key] = section
        elif isinstance(section, str):
            choices[key] = section
        elif key not in chosen:
            overlay[key] = section
            # A problem's kind brings its own space and levels.
            option = declared(section, "kind", None) if key == "problem" else name
            if key not in ("space", "fidelity") and option in group_options(key):
                choices[key] = option
        elif names_plugin(section):
            continue
        elif name is not None and key != "material":
            overlay[key] = {part: value for part, value in section.items() if part != "name"}
        elif key in ("sampler", "kernel", "surrogate", "acq"):
            overlay[key] = section
    return choices, overlay


def _overlay_study(
    config: dict[str, Any], overlay: dict[str, Any], choices: dict[str, str]
) -> dict[str, Any]:
    problem = overlay.get("problem")
    if isinstance(problem, dict):
        for group in _PROBLEM_GROUPS:
            if group not in choices and group not in declared(problem, "groups", ()):
                config.pop(group, None)
    material = overlay.get("material")
    # A whole material must not inherit another's anisotropy.
    if isinstance(material, dict) and material.keys() >= _WHOLE_MATERIAL:
        config.pop("material", None)
    for group in _REPLACED_GROUPS:
        if group in overlay:
            config.pop(group, None)
    return merged(config, overlay)


def _own_fidelity(config: dict[str, Any]) -> str | None:
    """The levels that the problem's settings call for, unless an experiment has chosen others."""
    choose = declared(config.get("problem"), "own_fidelity", None)
    is_open = config["hydra"]["runtime"]["choices"].get("fidelity") == "two_level"
    return choose(config["problem"]) if choose and is_open else None


def _budget_keys(section: object) -> set[str]:
    return set(section) if isinstance(section, dict) else set()


def _default_sensitivity_budget(config: dict[str, Any], choices: dict[str, str]) -> None:
    """Unless a group's option, such as an experiment, chooses the sample, even the default one."""
    if choices and sample_keys(compose_groups("unsampled", choices, [])):
        return
    section = config.get("sensitivity") or {}
    if isinstance(section, dict):
        config["sensitivity"] = {"budget": "auto"} | section


def _default_objective(config: dict[str, Any], calibrates: bool) -> None:
    """Not in YAML, because OmegaConf would then refuse an experiment's list of objectives."""
    problem, objective = config.get("problem"), config.get("objective") or {}
    default = declared(problem, "default_objective", None)
    objective = {} if calibrates else objective
    if config.get("measurements") and isinstance(objective, dict):
        default = _BEST_FIT if objective.get("name", MISFIT) == MISFIT else default
    if default and isinstance(objective, dict):
        config["objective"] = default | objective


def _resolve(config: dict[str, Any]) -> Composed:
    setup_globals()
    hydra = config["hydra"]
    config["hydra"] = {
        "run": hydra["run"],
        "sweep": hydra["sweep"],
        "job": {key: hydra["job"][key] for key in ("name", "num", "id", "override_dirname")},
        "runtime": {key: hydra["runtime"][key] for key in ("cwd", "choices")},
        "environment": hydra["job"]["env_set"],
    }
    plain = resolved(config)
    hydra = plain.pop("hydra")
    return Composed(
        plain,
        folder=Path(str(hydra["run"]["dir"])).expanduser().resolve(),
        sweep_folder=Path(str(hydra["sweep"]["dir"])).expanduser().resolve(),
        sweep_subfolder=Path(str(hydra["sweep"]["subdir"])),
        environment=hydra["environment"],
    )
