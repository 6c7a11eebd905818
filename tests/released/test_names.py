"""What each release offered to programs, as `scripts/pin_release.py` recorded it."""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import pytest

from mfbo_cli.commands import COMMANDS
from mfbo_cli.config.changes import flatten
from mfbo_cli.config.groups import group_options
from mfbo_cli.yaml_text import load_yaml

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
# These were pinned with the scripts, but could not be run. They now lie in folders below them.
HELPERS = {
    **{
        f"benchmark_{name}.py": f"benchmarking/{name}.py"
        for name in ("methods", "peers", "records", "suite", "summary")
    },
    **{
        f"{name}.py": f"benchmarking/{name}.py"
        for name in ("solver_figures", "solver_limit", "solver_walls", "study_steps")
    },
    "site_files.py": "manual/site_files.py",
}
Kind = type(inspect.Parameter.KEYWORD_ONLY)


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*.json")), ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text())


def look_up(name):
    module, _, path = name.partition(":")
    value = importlib.import_module(module)
    for part in filter(None, path.split(".")):
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        declared = {*getattr(value, "__annotations__", ()), *(field.name for field in fields)}
        value = getattr(value, part, None) if part in declared else getattr(value, part)
    return value


def check_calls(value, arguments):
    """Make the old calls: all by position, all by name, and with the least that was needed."""
    signature = inspect.signature(value)
    old = [(Kind(int(text[0])), text[2:].rstrip("="), text.endswith("=")) for text in arguments]
    for kind in {kind for kind, _, _ in old} & {Kind.VAR_POSITIONAL, Kind.VAR_KEYWORD}:
        assert kind in [parameter.kind for parameter in signature.parameters.values()]
    placed = [name for kind, name, _ in old if kind <= Kind.POSITIONAL_OR_KEYWORD]
    keywords = {name: name for kind, name, _ in old if kind == Kind.KEYWORD_ONLY}
    bound = signature.bind(*placed, **keywords).arguments
    assert all(bound[name] == name for name in placed), "the order of the arguments has changed"
    named = (Kind.POSITIONAL_OR_KEYWORD, Kind.KEYWORD_ONLY)
    signature.bind(
        *[name for kind, name, _ in old if kind == Kind.POSITIONAL_ONLY],
        **{name: name for kind, name, optional in old if kind in named and not optional},
    )


def test_every_name_imports_and_takes_its_old_arguments(release):
    broken = {}
    for name, arguments in release["names"].items():
        try:
            value = look_up(name)
            if arguments is not None:
                check_calls(value, arguments)
        except (ImportError, AttributeError, TypeError, KeyError, AssertionError) as error:
            broken[name] = repr(error)
    assert broken == {}


@pytest.mark.parametrize(
    "changed",
    [lambda b, a=0: 0, lambda a, b: 0, lambda a: 0, lambda a, c=0: 0, lambda a, b=0, *, c: 0],
)
def test_a_changed_signature_is_noticed(changed):
    check_calls(lambda a, b=0, c=0: 0, ["1:a", "1:b="])
    with pytest.raises((TypeError, KeyError, AssertionError)):
        check_calls(changed, ["1:a", "1:b="])


def test_commands_options_and_keys_remain(release, mfbo):
    assert set(release["commands"]) <= set(COMMANDS)
    for group, option in (text.split("=") for text in release["options"]):
        assert option in group_options(group)
    keys = flatten(load_yaml(mfbo("export", "--cfg", "job").out, "the screen"))
    assert [key for key in release["keys"] if key not in keys] == []


def test_scripts_keep_their_flags(release):
    for name, flags in release["scripts"].items():
        place = HELPERS.get(name, name)
        text = (ROOT / "scripts" / place).read_text(encoding="utf-8")
        assert [flag for flag in flags if f'"{flag}"' not in text] == [], name


def test_an_old_path_is_the_same_module_and_names_its_successor():
    acquisitions = importlib.import_module("mfbo_cli.optimization.acquisitions")

    with pytest.warns(DeprecationWarning, match="ProposalContext"):
        assert acquisitions.Situation is acquisitions.ProposalContext
    assert importlib.import_module("mfbo_cli.stages.job") is importlib.import_module(
        "mfbo_cli.jobs.job"
    )
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("mfbo_cli.spinodoid.nothing")
