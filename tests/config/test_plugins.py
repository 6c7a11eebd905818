import sys
from dataclasses import dataclass, field
from functools import partial

import pytest

from mfbo_cli.config.compose import compose_job
from mfbo_cli.config.overrides import expand
from mfbo_cli.config.parse import parse, plain
from mfbo_cli.errors import InputError
from mfbo_cli.plugins import Plugin, offering

PARTS = """\
from pathlib import Path
Path(__file__).with_name("imported").touch()

class Base:
    def __init__(self, dimension=None):
        self.dimension = dimension

class Part(Base):
    def __init__(self, smoothness=1, inner=None, **keywords):
        super().__init__(**keywords)
        self.smoothness, self.inner = smoothness, inner
"""


@dataclass(frozen=True)
class Section:
    name: str = "matern"
    limit: int = 3
    plugin: Plugin | None = None


@dataclass(frozen=True)
class Whole:
    kernel: Section = field(default_factory=Section)
    study_dir: str = "."


def plugin_in(folder, section):
    (folder / "parts.py").write_text(PARTS)
    return parse(Whole, {"kernel": section, "study_dir": str(folder)}).kernel.plugin


@pytest.mark.parametrize("target", ["parts.Part", "parts:Part", "parts.py:Part"])
def test_a_module_beside_the_study_is_imported_only_when_the_part_is_made(tmp_path, target):
    path = list(sys.path)
    plugin = plugin_in(tmp_path, {"_target_": target, "smoothness": 2})
    assert plugin.name == "Part" and not (tmp_path / "imported").exists()
    part = plugin.create(dimension=4, smoothness=9, unwanted=0)
    assert (part.dimension, part.smoothness) == (4, 2)
    assert (tmp_path / "imported").exists() and sys.path == path


def test_arguments_may_be_targets_themselves(tmp_path):
    inner = {"_target_": "fractions.Fraction", "_args_": [1, 4]}
    assert plugin_in(tmp_path, {"_target_": "parts.Part", "inner": [inner]}).create().inner == [
        0.25
    ]


def test_an_edited_module_is_read_again(tmp_path):
    plugin = plugin_in(tmp_path, {"_target_": "parts.Part"})
    assert plugin.create().smoothness == 1
    (tmp_path / "parts.py").write_text(PARTS.replace("smoothness=1", "smoothness=7"))
    assert plugin.create().smoothness == 7


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"_target_": "parts.Parts"}, "kernel._target_: parts has no 'Parts'. Did you mean 'Part'"),
        ({"_target_": "absent.Part"}, "No module named 'absent'"),
        ({"_target_": "absent.py:Part"}, "no Python file"),
        ({"_target_": "Part"}, "must name a module too"),
        ({"_target_": None}, "must name a class"),
        ({"_target_": "parts.Part", "smothness": 1}, "Did you mean 'smoothness'"),
        ({"_target_": "parts.Part", "colour": 1}, "unexpected keyword argument 'colour'"),
    ],
)
def test_a_bad_target_or_argument_is_one_input_error(tmp_path, section, words):
    with pytest.raises(InputError, match=words):
        plugin_in(tmp_path, section).create()


@pytest.mark.parametrize(
    "section",
    [
        {"name": "rbf", "limit": 3},
        {"_target_": "a.B", "name": "its own", "sizes": [1, 2]},
        {"name": "matern", "limit": 5, "plugin": {"_target_": "a.B", "limit": 1}},
        {"_object_": "a.B"},
    ],
)
def test_settings_are_written_back_as_they_were_given(section):
    assert plain(parse(Section, section, "kernel")) == section


def test_a_live_object_is_found_only_while_it_is_offered():
    def make(dimension, scale):
        return dimension * scale

    given = partial(make, scale=2)
    stored = Plugin.of(given).to_config()
    with offering({"kernel": given}):
        plugin = parse(Section, stored, "kernel").plugin
    assert plugin.create(dimension=3, scale=5) == 6
    with pytest.raises(InputError, match="Repeat the call in Python"):
        parse(Section, stored, "kernel").plugin.create()


@pytest.mark.parametrize(
    ("study", "arguments", "expected"),
    [
        ({"_target_": "a.B", "n": 1}, ["acq.m=2"], {"_target_": "a.B", "n": 1, "m": 2}),
        ({"_target_": "a.B", "n": 1}, ["acq._target_=a.C"], {"_target_": "a.C"}),
        ({"patience": 1}, ["acq.beta=2", "+acq._target_=a.B"], {"_target_": "a.B", "beta": 2}),
        ("ucb", ["acq={_target_:a.B,n:1}"], {"_target_": "a.B", "n": 1}),
    ],
)
def test_a_class_gets_none_of_its_groups_keys(study, arguments, expected):
    (overrides,) = expand(arguments, multirun=False)
    assert compose_job("optimize", {"acq": study}, overrides).config["acq"] == expected


def test_a_group_on_the_command_line_replaces_the_studys_class():
    (overrides,) = expand(["acq=ucb"], multirun=False)
    acq = compose_job("optimize", {"acq": {"_target_": "a.B", "n": 1}}, overrides).config["acq"]
    assert acq["name"] == "ucb" and not {"_target_", "n"} & set(acq)
