"""`mfbo init`: write a commented study that runs as it is."""

from importlib.resources import files
from pathlib import Path

from mfbo_cli import display
from mfbo_cli.errors import InputError
from mfbo_cli.system import typed


def write_starter(place: Path) -> None:
    """`place` is a folder, or the name of the study file."""
    study = place if place.suffix in (".yaml", ".yml") else place / "study.yaml"
    targets = {"study.yaml": study, "solve.py": study.parent / "solve.py"}
    for target in targets.values():
        if target.exists():
            raise InputError(
                f"{target} exists, and is left alone. Name a new folder: mfbo init DIR"
            )
    try:
        study.parent.mkdir(parents=True, exist_ok=True)
        for name, target in targets.items():
            target.write_bytes((files("mfbo_cli.stages") / "starter" / name).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot write to {study.parent}: {error.strerror}.") from None
    display.say(f"Wrote {study} and an example simulator, {targets['solve.py']}.")
    display.say(f"Next: mfbo check {typed(study)}")
    display.say(str(study.parent.resolve()))
