"""Text, booleans, listed values and formulas, on their way to a simulator."""

import json

import pytest

from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.errors import InputError, RunError
from mfbo_cli.problems import command, python
from mfbo_cli.problems.base import Context, Request
from mfbo_cli.processes import interpreter

LEVELS = Levels([Level("fine", 1, {"mesh": 8})])
ODD = ("=1+1", "<b>", "$(touch hit)", "a b; c", 'it\'s "x" {mesh}', "N.m", "Ω")
CARDS = {"cards/soft.lib": "1", "cards/hard.lib": "2", "cards/new.lib": "3"}


def write(study, contents):
    for name, text in contents.items():
        (study / name).parent.mkdir(exist_ok=True)
        (study / name).write_text(text)


def build(study, space, **keys):
    return command.build(command.Settings(**keys), Context(space, LEVELS, study, ("y",)))


def at(space, **values):
    return Request(space.complete(values), LEVELS.target)


def cards(*choices, **keys):
    return Space((Variable("card", choices=choices),), **keys)


@pytest.mark.posix("POSIX shell")
def test_odd_text_stays_text_on_every_way_to_a_program(study, folder):
    space = cards(*ODD)
    write(study, {"deck": "{card}", "run.sh": "printf %s {card} > by_script; echo 1"})
    problem = build(
        study,
        space,
        before=(
            ("sh", "-c", 'printf %s "$0" > by_argument; printf %s "$CARD" > by_env', "{card}"),
            "sh -c 'printf %s {card} > by_shell'",
        ),
        command="sh run.sh",
        templates=("deck", "run.sh"),
        env={"CARD": "{card}"},
    )
    for text in ODD:
        problem.evaluate(at(space, card=text), folder)
        ways = ("deck", "by_argument", "by_env", "by_shell", "by_script")
        assert [(folder / name).read_text() for name in ways] == [text] * len(ways)
        assert json.loads((folder / "inputs.json").read_text())["card"] == text
        assert not (folder / "hit").exists()


@pytest.mark.posix("POSIX shell")
def test_commands_and_functions_get_the_users_own_values(study, folder, caplog):
    variables = (
        Variable("r", values=(470, 4700)),
        Variable("t", 0.1, 1, step=0.1),
        Variable("on", choices=(True, False)),
    )
    space = Space(variables, {"finish": "anodised"}, {"wall": "t - 0.1"})
    request = at(space, r=4700.0, t=0.1 + 0.3, on=True)
    line = "echo {r} {on} {finish} {wall} >&2; echo 1"
    build(study, space, command=("sh", "-c", line)).evaluate(request, folder)
    assert (folder / "stderr.log").read_text() == "4700 true anodised 0.3\n"
    assert not caplog.text  # t is passed through its formula.
    write(study, {"model.py": "def f(r, on, finish, wall, **_): return print([r, on, wall]) or 1"})
    settings = python.Settings(function="model.py:f")
    python.build(settings, Context(space, LEVELS, study)).evaluate(request, folder)
    interpreter.close_all()
    assert (folder / "stdout.log").read_text() == "[4700, True, 0.3]\n"


@pytest.mark.posix("POSIX shell")
@pytest.mark.parametrize(
    "keys",
    [
        {"command": "cat {study_dir}/cards/{card}.lib"},
        {"command": "echo --card=cards/{card}.lib"},
        {"command": "echo {path}"},
        {"command": ("sh", "-c", "cat '{study_dir}/cards/{card}.lib'")},
        {"command": "true", "env": {"CARD": "{study_dir}/cards/{card}.lib"}},
        {"command": "true", "templates": ("deck",)},
        {"command": "true", "files": {"card.lib": "cards/{card}.lib"}},
        {"command": "true", "files": ("cards/{card}.*",)},
    ],
)
def test_a_choice_that_names_a_file_depends_on_that_file_alone(study, keys):
    write(study, CARDS | {"deck": "* {card}\n.include {study_dir}/cards/{card}.lib\n"})
    path = "'cards/soft.lib' if card == 'soft' else 'cards/hard.lib'"
    formulas = {"path": path} if "{path}" in keys["command"] else {}

    def identities(*choices):
        space = cards(*choices, formulas=formulas)
        problem = build(study, space, **keys)
        return [problem.identity(at(space, card=card)) for card in ("soft", "hard")]

    soft, hard = identities("soft", "hard")
    assert identities("new", "hard", "soft") == [soft, hard]
    write(study, {"cards/soft.lib": "edited"})
    new_soft, new_hard = identities("soft", "hard")
    assert new_soft != soft and new_hard == hard


def test_fixing_a_choice_keeps_its_results(study):
    write(study, CARDS)
    x, card = Variable("x", 0, 1), Variable("card", choices=("soft", "hard"))
    spaces = [Space((x, card)), Space((x,), {"card": "hard"}, held=(card,))]
    line = "echo {x} {study_dir}/cards/{card}.lib"
    free, fixed = (build(study, s, command=line).identity(at(s, x=0, card="hard")) for s in spaces)
    assert free == fixed


def test_a_chosen_file_is_copied_and_must_not_change_during_the_run(study, folder):
    write(study, CARDS)
    space = cards("soft", "hard")
    problem = build(study, space, command="cat card", files={"card": "cards/{card}.lib"})
    assert problem.evaluate(at(space, card="hard"), folder).outputs == {"value": 2}
    write(study, {"cards/hard.lib": "4"})
    with pytest.raises(RunError, match=r"hard\.lib has changed"):
        problem.evaluate(at(space, card="hard"), folder)


@pytest.mark.parametrize(
    ("choices", "keys", "message"),
    [
        (("soft", "sfot", "hard"), {"files": ("cards/{card}.lib",)}, r"there is no .*sfot\.lib"),
        (("true", "no-such", "false"), {"command": "{card}"}, "'no-such' is not on PATH"),
        ((1, "two", 3), {"command": "echo {card:5d}"}, "does not suit card = 'two'"),
    ],
)
def test_every_choice_is_tried_before_anything_runs(study, choices, keys, message):
    write(study, CARDS)
    with pytest.raises(InputError, match=message):
        build(study, cards(*choices), **{"command": "true"} | keys)


def test_a_choice_that_the_constraints_forbid_needs_no_file(study, folder):
    write(study, CARDS)
    space = cards("soft", "absent", "hard", constraints=("card != 'absent'",))
    problem = build(study, space, command="cat card", files={"card": "cards/{card}.lib"})
    assert problem.evaluate(at(space, card="soft"), folder).outputs == {"value": 1}
