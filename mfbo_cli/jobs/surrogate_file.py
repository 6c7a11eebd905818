"""`surrogate.py`: a run's surrogate for those who do not have mfbo."""

from collections.abc import Iterator
from pathlib import Path

from mfbo_cli.design.variables import short_text
from mfbo_cli.errors import InputError
from mfbo_cli.files import write_atomically
from mfbo_cli.jobs.prediction import RunSurrogate
from mfbo_cli.portable.bundle import bundled
from mfbo_cli.portable.runtime import Json

FILE_NAME = "surrogate.py"
MODEL_COLUMNS = ("output", "model", "held-out R²")


def check_exportable(surrogate: RunSurrogate) -> None:
    if not surrogate.study.space.dimension:
        raise InputError("No variable of this run varies, so it has no surrogate to export.")
    if part := surrogate.own_part:
        config = surrogate.study.config
        builtin = {"kernel=matern": config.kernel.plugin, "surrogate=auto": config.surrogate.plugin}
        remedy = " ".join(override for override, own in builtin.items() if own)
        raise InputError(
            f"{FILE_NAME} needs only NumPy, so it cannot hold your {part}. To export the built-in "
            f"model of the same results, add {remedy}."
        )


def write_surrogate(surrogate: RunSurrogate, path: Path) -> list[list[str]]:
    """Returns a row of `MODEL_COLUMNS` for each output and curve."""
    check_exportable(surrogate)
    description = surrogate.whole()
    rows = model_rows(description)
    write_atomically(path, bundled(description, _notes(surrogate, rows)))
    return rows


def model_rows(description: Json) -> list[list[str]]:
    return [_model_row(model) for model in (*description["outputs"], *description["curves"])]


def _model_row(model: Json) -> list[str]:
    kind = "its formula" if model["kind"] == "exact" else "its own" if "r2" in model else "a curve"
    if model.get("sources", [model["name"]]) != [model["name"]]:
        kind = f"through {', '.join(model['sources'])}"
    r2 = "" if "r2" not in model else "unknown" if model["r2"] is None else f"{model['r2']:.3f}"
    return [model["column"], kind, r2]


def _notes(surrogate: RunSurrogate, rows: list[list[str]]) -> Iterator[str]:
    study, total = surrogate.study, sum(result.ok for result in surrogate.results)
    target, own = study.levels.target.name, len(surrogate.at_target)
    yield f"It predicts level '{target}', from {own} results there and {total} in all."
    yield from ("It does not know where simulations fail.", "", "Variables:")
    for variable in study.space.variables:
        start = short_text(surrogate.start[variable.name])
        condition = f", when {variable.when}" if variable.when else ""
        doubt = ". It never varied, so its effect is unknown" * (
            variable.name in surrogate.unvaried
        )
        yield f"  {study.space.label(variable.name)} = {start}: {variable}{condition}{doubt}"
    yield from ("", "Outputs, with their models:")
    for name, kind, r2 in rows:
        unit = f" ({study.units[name]})" if name in study.units else ""
        yield f"  {name}{unit}: {kind}" + (f"; held-out R² = {r2}" if r2 else "")
