"""What may change when a run is resumed."""

from typing import Any

from mfbo_cli.errors import InputError

# These say how, where and how long evaluations run, not what they are.
_FREE = (
    *("workers", "executor", "dask", "slurm", "cache", "study_dir", "table"),
    *("workers_per_level", "licence_wait", "problem.wait_if"),
    *("problem.timeout", "problem.retries", "problem.untracked", "problem.unchanged"),
    *("material.name", "budget.tolerance", "sensitivity.tolerance", "propagate.tolerance"),
)
_RAISABLE = (
    "propagate.budget",
    "budget.optimize",
    "budget.iterations",
    "budget.total",
    "sensitivity.budget",
)


def is_free(key: str) -> bool:
    return any(key == free or key.startswith(f"{free}.") for free in _FREE)


def check_changes(stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    """Refuse a config that would make a resumed run another study."""
    before, after = flatten(stored), flatten(wanted)
    for key in before | after:
        old, new = before.get(key), after.get(key)
        if old == new or is_free(key):
            continue
        if key == "measurements":
            raise InputError(
                "The measurements have changed since the run began. Start a new run with "
                "data=DIR, which takes all its simulations for nothing."
            )
        if key in ("budget.optimize", "budget.total"):
            old = _budget_so_far(key, before, after)
        # With or without this budget, the designs are of another kind.
        if key not in _RAISABLE or (key == "sensitivity.budget" and None in (old, new)):
            raise InputError(
                f"A resumed run keeps its own config, but {key} would change from {old} to {new}. "
                "Leave that out, or start a new run: the cache and data=DIR carry results over."
            )
        if new is not None and (old is None or new < old):
            raise InputError(f"A resumed run may raise {key}, but not lower it to {new:g}.")


def _budget_so_far(key: str, before: dict[str, Any], after: dict[str, Any]) -> float:
    """A run may go over to `budget.total`, but not back."""
    had_total, has_total = (config.get("budget.total") is not None for config in (before, after))
    if (had_total or has_total) and (key == "budget.optimize" or not has_total):
        raise InputError("This run's budget is budget.total. To go on for longer, raise that.")
    if key == "budget.total" and not had_total:
        return before["budget.initial"] + before["budget.optimize"]
    return before[key]


def flatten(config: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """The config's values by dotted key."""
    values: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, dict) and value:
            values |= flatten(value, f"{prefix}{key}.")
        else:
            values[f"{prefix}{key}"] = value
    return values
