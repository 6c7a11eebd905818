"""What may change when a run is resumed."""

from typing import Any

from mfbo_cli.errors import InputError

# These say how and where evaluations run, not what they are.
_FREE = (
    *("workers", "executor", "dask", "cache", "study_dir", "table"),
    *("problem.timeout", "problem.retries", "problem.untracked"),
)
_RAISABLE = ("budget.optimize", "budget.iterations")


def check_changes(stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    """Refuse a config that would make a resumed run another study."""
    before, after = flatten(stored), flatten(wanted)
    for key in before | after:
        old, new = before.get(key), after.get(key)
        if old == new or any(key == free or key.startswith(f"{free}.") for free in _FREE):
            continue
        if key not in _RAISABLE:
            raise InputError(
                f"A resumed run keeps its own config, but {key} would change from {old} to {new}. "
                "Leave that out, or start a new run: the cache and data=DIR/evaluations.csv "
                "carry results over."
            )
        if new is not None and (old is None or new < old):
            raise InputError(f"A resumed run may raise {key}, but not lower it to {new:g}.")


def flatten(config: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """The config's values by dotted key."""
    values: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, dict) and value:
            values |= flatten(value, f"{prefix}{key}.")
        else:
            values[f"{prefix}{key}"] = value
    return values
