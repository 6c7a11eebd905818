"""Templates and copied files, as a solver finds them in an evaluation's folder."""

import sys

import pytest

from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.errors import EvaluationError, InputError
from mfbo_cli.evaluation.cache import result_key
from mfbo_cli.problems import command
from mfbo_cli.problems.base import Context, Request

LEVELS = Levels([Level("coarse", 0.1, {"mesh": 2}), Level("fine", 1, {"mesh": 8})])
REQUEST = Request({"x": 1.5}, LEVELS.target)
OURS = {"inputs.json", "command.log", "stdout.log", "stderr.log"}
CASE = {"case/0/U": "inlet { value {x}; }", "case/0/p": "outlet { type {fixed}; }"}
FILLED = {"0/U": "inlet { value 1.5; }", "0/p": CASE["case/0/p"]}
STUDY = "problem: {command: 'solver {mesh}'}\nspace: {}"
ONE, SCRIPT = "one.sh", "#!/bin/sh\necho 1\n"
if sys.platform == "win32":
    ONE, SCRIPT = "one.bat", "@echo 1\n"
IN_CASE = {f"case/{name}": text for name, text in FILLED.items()}


def build(study, contents, **keys):
    for name, text in contents.items():
        (study / name).parent.mkdir(parents=True, exist_ok=True)
        (study / name).write_text(text)
    settings = command.Settings(**{"command": (f"./{ONE}",)} | keys)
    (study / ONE).write_text(SCRIPT)
    (study / ONE).chmod(0o755)
    return command.build(settings, Context(Space((Variable("x", 0, 9),)), LEVELS, study, ("y",)))


def tree(problem, folder, request=REQUEST):
    problem.evaluate(request, folder)
    files = [path for path in folder.rglob("*") if path.is_file() and path.name not in OURS]
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"templates": ("case",)}, IN_CASE),
        ({"templates": ("case",), "files": ("case",)}, IN_CASE),
        ({"templates": ("case/0/*",)}, IN_CASE),
        ({"templates": {".": "case"}}, FILLED),
        ({"templates": {"0": "case/0"}}, FILLED),
        ({"templates": {"0/": "case/0/U"}, "files": {"0/p": "case/0/p"}}, FILLED),
        ({"templates": {"0/U": "case/0/U"}, "files": {"0": "case/0/*"}}, FILLED),
        ({"templates": ("case/0/U",), "files": ("case",)}, IN_CASE | {"U": FILLED["0/U"]}),
        ({"templates": ("case/0/U",), "files": {".": "case"}}, FILLED | {"U": FILLED["0/U"]}),
    ],
)
def test_a_case_keeps_its_tree_with_no_unfilled_copy(study, folder, keys, expected, caplog):
    assert tree(build(study, CASE, **keys), folder) == expected
    assert not caplog.text


def test_listed_templates_of_one_name_keep_their_own_places(study, folder):
    problem = build(study, {"air/T": "{x}", "wall/T": "{mesh}"}, templates=("air/T", "wall/T"))
    assert tree(problem, folder) == {"air/T": "1.5", "wall/T": "8"}


def test_a_folder_of_templates_may_hold_anything(study, folder):
    contents = {
        "case/mesh.bin": "\0\1\2{x}\3\4\5\6" * 9,
        "case/empty": "",
        "case/deck": "old",
        "case/deck.template": "{x}",
        "case/post.py": "print(f'{x} {other}', '{mesh}'.format(mesh=1))",
        "case/post.tcl": "if {x} {other}",
    }
    (study / "case/results").mkdir(parents=True)
    problem = build(study, contents, templates=("case",), files=("case/post.tcl",))
    del contents["case/deck.template"]
    assert tree(problem, folder) == contents | {"case/deck": "1.5"}
    assert (folder / "case/results").is_dir()


def test_a_study_file_may_lie_in_its_own_case(study, folder):
    problem = build(study, {"deck": "{x}", "study.yaml": STUDY}, templates=(".",))
    assert tree(problem, folder).keys() == {"deck", ONE}
    run = dict.fromkeys(("run/manifest.json", "run/config.yaml", "run/run.log"), "")
    edited = build(study, {"study.yaml": f"{STUDY}\nseed: 1", **run}, templates=(".",))
    assert edited.identity(REQUEST) == problem.identity(REQUEST)


def test_each_level_may_have_its_own_files(study, folder):
    contents = {"meshes/coarse/points": "few", "meshes/fine/points": "many"}
    keys = {"files": {"constant/polyMesh": "meshes/{level}"}}
    problem, coarse = build(study, contents, **keys), Request({"x": 1.5}, LEVELS["coarse"])
    assert tree(problem, folder) == {"constant/polyMesh/points": "many"}
    assert tree(problem, folder, coarse) == {"constant/polyMesh/points": "few"}
    edited = build(study, {"meshes/fine/points": "more"}, **keys)
    assert edited.identity(coarse) == problem.identity(coarse)
    assert edited.identity(REQUEST) != problem.identity(REQUEST)


def test_an_old_result_among_a_levels_files_is_never_read(study, folder):
    contents = {f"{level}/{name}": "7" for level in LEVELS.names for name in ("out.json", "deck")}
    problem = build(study, contents, files={".": "{level}"}, outputs="out.json", stdin="deck")
    with pytest.raises(EvaluationError, match=r"did not write out\.json"):
        problem.evaluate(REQUEST, folder)


def test_the_places_and_plain_files_of_a_case_are_part_of_the_identity(study):
    problems = [
        build(study, CASE, templates=("case",)),
        build(study, {"case/0/p": "edited"}, templates=("case",)),
        build(study, {}, templates={".": "case"}),
        build(study, {"a": "1", "b": "2"}, files={"first": "a", "second": "b"}),
        build(study, {}, files={"first": "b", "second": "a"}),
    ]
    assert len({result_key(problem, REQUEST) for problem in problems}) == len(problems)


@pytest.mark.parametrize(
    ("contents", "keys", "message"),
    [
        (CASE, {"files": ("case",)}, r"case.0.U, line 1 holds \{x\}.*under problem.templates"),
        ({"d": "\n<<mesh>>"}, {"files": ("d",), "markers": ("<<", ">>")}, "line 2 holds <<mesh>>"),
        ({"case/d": "{meshh}"}, {"templates": ("case",)}, "Did you mean 'mesh'"),
        ({"case/d": "a stray \0 and {x}"}, {"templates": ("case",)}, "not a text file"),
        (CASE, {"files": {"case/0/p": "p"}}, "A mapping reads"),
        (CASE, {"files": {"../p": "case/0/p"}}, "inside the evaluation's folder"),
        (CASE, {"files": {"a": "case/0/p", "a/b": "case/0/p"}}, "both a file and the folder"),
        ({"m2": "", "m8": "{x}"}, {"files": {"m": "m{mesh}"}}, "m8, line 1 holds"),
        ({"m8": ""}, {"files": {"m": "m{mesh}"}}, "there is no .*m2"),
    ],
)
def test_a_case_that_cannot_work_is_refused(study, contents, keys, message):
    with pytest.raises(InputError, match=message):
        build(study, contents, **keys)


def test_braces_that_may_be_the_solvers_own_are_pointed_out_but_allowed(study, folder, caplog):
    contents = {"parts.lib": "R1 a b {x}", "post.py": "f'{mesh}'", "s.yaml": STUDY}
    problem = build(study, contents, command="false {x}", files=tuple(contents))
    assert ["parts.lib, line 1 holds {x}" in line for line in caplog.messages] == [True]
    with pytest.raises(EvaluationError, match=r"parts\.lib, line 1 holds \{x\}"):
        problem.evaluate(REQUEST, folder)


@pytest.mark.posix("POSIX shell")
def test_a_script_that_fills_its_own_files_keeps_working(study, folder):
    contents = {"deck": "{x}", "run.sh": "test -e inputs.json && echo 1"}
    problem = build(study, contents, command="sh run.sh", files=("deck",))
    assert tree(problem, folder) == {"deck": "{x}"}


RELEASED = {
    "decks/a.tpl": "{x:.3f} {study_dir}/k{mesh}.txt",
    "decks/b": "{mesh}",
    "decks/a": "stale",
    "k2.txt": "2",
    "k8.txt": "8",
}


@pytest.mark.posix("POSIX shell")
@pytest.mark.parametrize(
    ("keys", "released_key"),
    [
        ({"templates": ("decks/a.tpl",)}, "e29fa672298a76e6"),
        (
            {"templates": ("decks/a.tpl", "decks/b"), "files": ("decks",), "stdin": "a"},
            "8d0f25b371eb0dba",
        ),
        (
            {"templates": {"decks/b": "decks/b", "c": "decks/a.tpl"}, "files": ("*",)},
            "f7b21b9cc7fda964",
        ),
        (
            {"command": "./one.sh {x} -m={study_dir}/k{mesh}.txt", "env": {"K": "k2.txt"}},
            "d30f5f19fde1e39d",
        ),
    ],
)
def test_released_studies_keep_their_cache_keys(study, keys, released_key):
    assert result_key(build(study, RELEASED, **keys), REQUEST)[:16] == released_key


def test_results_from_a_stale_file_beside_its_template_are_not_served(study, folder):
    problem = build(study, RELEASED, templates=("decks/a.tpl", "decks/b"), files=("decks",))
    assert tree(problem, folder)["decks/a"].startswith("1.500")
    assert result_key(problem, REQUEST)[:16] != "ec4e55d80996f8ad"
