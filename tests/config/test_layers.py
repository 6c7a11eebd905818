import io
import random
import sys

import pytest
from omegaconf import OmegaConf

from mfbo_cli.config import groups
from mfbo_cli.config.compose import compose_job
from mfbo_cli.config.interpolation import as_literal, interpolated
from mfbo_cli.config.overrides import expand, merged
from mfbo_cli.runs.folder import Run
from mfbo_cli.runs.released import RELEASED
from mfbo_cli.yaml_text import dump_yaml, load_yaml


def composed(*arguments, **study):
    (overrides,) = expand(arguments, multirun=False)
    return compose_job("optimize", study, overrides).config


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        ("design={outer:40,alloy:steel}", {"outer": 40, "alloy": "steel"}),
        (
            "design={coated:no,grade:'1.0',size:0805}",
            {"coated": "no", "grade": "1.0", "size": "0805"},
        ),
        ("design={alloy:a b; c,σ:1e-3,coated:no}", {"alloy": "a b; c", "σ": 1e-3, "coated": "no"}),
        ("design={'wall size': 2, note: '{a:1, b}'}", {"wall size": 2, "note": "{a:1, b}"}),
        ("design={tag:=1+1,mark:<b>}", {"tag": "=1+1", "mark": "<b>"}),
        ("design.alloy=a b; c", "a b; c"),
        ("derived.ratio=max(a, b) / c", "max(a, b) / c"),
        ("derived.whole=int(3.5)", "int(3.5)"),
        ("derived.quoted='a / b'", "a / b"),
        ("space.variables.ribs.when='steel' == alloy", "'steel' == alloy"),
        ("space.constraints=[inner + 2 <= outer, a == b]", ["inner + 2 <= outer", "a == b"]),
        ("space.constraints=['max(a, b) < 3']", ["max(a, b) < 3"]),
        ("problem.fail_if=stress >= 1e10", "stress >= 1e10"),
    ],
)
def test_overrides_carry_designs_and_formulas_as_typed(argument, value):
    assert expand([argument], multirun=False)[0][0].value == value


def test_a_variables_words_stay_words_and_settings_stay_booleans():
    study = load_yaml(
        "space:\n"
        "  variables:\n"
        "    a: {choices: [no, On, true, 0805, 1.0, '1.0', a b; c], default: no}\n"
        "    b: {fixed: off, low: 010}\n"
        "  baseline: {a: no}\n"
        "cache: no\n",
        "test",
    )
    a, b = study["space"]["variables"].values()
    assert repr(a["choices"]) == repr(["no", "On", True, "0805", 1.0, "1.0", "a b; c"])
    assert (a["default"], study["space"]["baseline"]["a"]) == ("no", "no")
    assert b == {"fixed": "off", "low": 10} and study["cache"] is False
    assert repr(load_yaml(dump_yaml(study), "test")) == repr(study)


def test_literal_text_comes_back_as_omegaconf_would_give_it():
    generator = random.Random(0)
    texts = ["".join(generator.choices(["\\", "${", "}", "a", "$"], k=7)) for _ in range(200)]
    escaped = as_literal({"texts": texts})
    assert interpolated(escaped) == {"texts": texts}
    assert OmegaConf.to_container(OmegaConf.create(escaped), resolve=True) == {"texts": texts}


def test_a_variable_given_as_another_sort_loses_the_old_sorts_keys():
    variables = composed("space.variables.rho={values:[0.3,0.4]}")["space"]["variables"]
    assert variables["rho"] == {"values": [0.3, 0.4]}
    space = {"variables": {"a": {"choices": [1, 2], "default": 2, "unit": "mm"}}}
    variables = composed("space.variables.a={low:0,high:3}", space=space)["space"]["variables"]
    assert variables["a"] == {"unit": "mm", "low": 0, "high": 3}


def test_an_experiment_may_give_a_groups_variable_choices(tmp_path, monkeypatch):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment" / "listed.yaml").write_text(
        "# @package _global_\nspace: {variables: {theta1: {choices: [0, 45]}}}"
    )
    monkeypatch.setattr(groups, "_search_path", [tmp_path])
    assert composed("experiment=listed")["space"]["variables"]["theta1"] == {"choices": [0, 45]}


def test_the_later_layer_decides_between_a_total_and_a_split_budget():
    assert composed("budget.optimize=9", budget={"total": 30})["budget"]["total"] is None
    assert composed("budget.total=30", budget={"optimize": 9})["budget"]["total"] == 30


@pytest.mark.parametrize("again", [[], ["problem=branin"], ["study.yaml"]])
@pytest.mark.parametrize(("key", "values"), [("workers", [8, 2, 8, 2]), ("cache", ["a", "b", "a"])])
def test_a_resumed_run_may_go_back_to_an_earlier_setting(mfbo, tmp_path, again, key, values):
    (tmp_path / "study.yaml").write_text("problem: branin")
    start = [*(again or ["problem=branin"]), "sampler=lhs", "sampler.n=2"]
    folder = mfbo("simulate", *start, f"{key}={values[0]}").folder
    for value in values[1:]:
        mfbo("simulate", *again, f"{key}={value}", f"resume={folder}")
        assert str(Run(folder).config[key]).endswith(str(value))


def test_a_resumed_sweep_may_go_back_to_an_earlier_setting(mfbo):
    command = ["simulate", "-m", "problem=branin", "sampler=lhs", "sampler.n=2", "seed=0,1"]
    folder = mfbo(*command, "workers=8").folder
    for workers in (2, 8):
        mfbo(*command, f"workers={workers}", f"resume={folder}")
        stored = [(job.config["seed"], job.config["workers"]) for job in Run(folder).jobs]
        assert stored == [(0, workers), (1, workers)]


def test_a_resumed_run_may_go_over_to_a_total_but_not_back(mfbo):
    resume = f"resume={mfbo('sample', 'problem=branin', 'budget={initial:6,optimize:20}').folder}"
    assert "not lower it to 25" in mfbo("sample", resume, "budget.total=25", status=2).err
    mfbo("sample", resume, "budget.total=26")
    for change in ("budget.optimize=40", "budget.total=null"):
        assert "raise that" in mfbo("sample", resume, change, status=2).err


def test_a_config_shown_on_an_ascii_terminal_keeps_its_letters(mfbo, monkeypatch):
    monkeypatch.setattr(sys, "stdout", screen := io.TextIOWrapper(io.BytesIO(), "ascii"))
    mfbo("sample", "problem=branin", "space.variables.x1.unit=µm", "--cfg", "job")
    screen.seek(0)
    assert load_yaml(screen.read(), "test")["space"]["variables"]["x1"]["unit"] == "µm"


def test_a_run_resumed_with_its_study_keeps_a_default_that_has_changed_since(
    mfbo, tmp_path, monkeypatch
):
    monkeypatch.setitem(RELEASED, "surrogate", {"roughness": False})
    study = tmp_path / "study.yaml"
    study.write_text("problem: branin")
    run = Run(mfbo("sample", study, "sampler.n=1").folder)
    run.replace_config(merged(run.config, {"surrogate": {"roughness": False}}))
    mfbo("sample", study, f"resume={run.path}")
    assert run.config["surrogate"]["roughness"] is False
    study.write_text("problem: branin\nsurrogate: {roughness: true}")
    assert "would change" in mfbo("sample", study, f"resume={run.path}", status=2).err
