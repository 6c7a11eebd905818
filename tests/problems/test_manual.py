from pathlib import Path

import pytest

from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.errors import InputError
from mfbo_cli.problems import manual
from mfbo_cli.problems.base import Context, Request

SPACE, LEVELS = Space((Variable("x", 0, 1),)), Levels([Level("lab", 1)])


def test_it_asks_for_its_own_outputs_and_the_wanted_ones():
    context = Context(SPACE, LEVELS, Path(), ("y", "mass"))
    problem = manual.build(manual.Settings(outputs=("mass", "z")), context)
    assert problem.outputs == ("mass", "z", "y")
    with pytest.raises(InputError, match="mfbo ask"):
        problem.evaluate(Request({"x": 0.5}, LEVELS.target), Path())


def test_it_needs_something_to_ask_for():
    with pytest.raises(InputError, match="objective"):
        manual.build(manual.Settings(), Context(SPACE, LEVELS, Path()))
