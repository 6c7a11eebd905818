import textwrap
from pathlib import Path

import pytest

from mfbo_cli.config.groups import GROUPS, group_options
from mfbo_cli.yaml_text import dump_yaml, load_yaml

MANUAL = """
problem: {kind: manual}
space: {variables: {width: {low: 1, high: 5}}}
objective: {name: y}
"""


@pytest.fixture
def config(mfbo):
    def compose(*arguments, study=None):
        if study:
            Path("study.yaml").write_text(textwrap.dedent(study))
            arguments = ("study.yaml", *arguments)
        return load_yaml(mfbo("optimize", *arguments, "--cfg", "job").out, "the screen")

    return compose


@pytest.mark.slow
@pytest.mark.parametrize("group", GROUPS)
def test_every_option_of_a_group_composes_and_differs(config, group):
    configs = [dump_yaml(config(f"{group}={option}")) for option in group_options(group)]
    assert len(set(configs)) == len(configs) > 1


def test_the_paper_experiment_has_the_published_set_up(config):
    paper = config("experiment=paper")
    assert paper["fidelity"]["levels"]["low"] == {"cost": 0.11, "resolution": 20}
    assert (paper["budget"]["initial"], paper["budget"]["optimize"]) == (160, 50)
    assert paper["sampler"] == {"name": "saltelli", "n": 196}
    assert (paper["problem"]["field"], paper["problem"]["seed"]) == ("gibbon", 123)


def test_a_users_problem_inherits_nothing_of_the_spinodoid(config):
    composed = config(study=MANUAL)
    assert list(composed["space"]["variables"]) == ["width"]
    assert composed["fidelity"] == {"levels": {"high": {"cost": 1.0}}}
    assert composed["material"] is None


def test_the_command_line_wins_over_the_study_and_the_study_over_the_defaults(config):
    study = MANUAL + "seed: 3\nkernel: rbf\nacq: {name: ucb, beta: 3}\nbudget: {initial: 7}\n"
    alone = config(study=study)
    assert (alone["seed"], alone["kernel"]["name"], alone["acq"]["name"]) == (3, "rbf", "ucb")
    assert alone["budget"]["optimize"] == config()["budget"]["optimize"]
    both = config("seed=0", "kernel=matern", "acq=ei", "budget.optimize=9", study=study)
    assert (both["seed"], both["kernel"]["name"]) == (0, "matern")
    assert (both["acq"]["name"], both["acq"]["beta"]) == ("ei", 3)
    assert (both["budget"]["initial"], both["budget"]["optimize"]) == (7, 9)


def test_a_pasted_study_gives_the_config_of_a_clean_one(config):
    clean = config(study=MANUAL + "budget:\n  initial: 7")
    assert config(study=MANUAL + "budget:\n\xa0\xa0initial:\xa0'7'") == clean


def test_a_list_of_objectives_replaces_a_single_one(config):
    objectives = config("problem=branin", "objective=[{name:a},{name:b,goal:min}]")["objective"]
    assert [(o["name"], o["goal"]) for o in objectives] == [("a", "max"), ("b", "min")]
    assert config("objective.goal=min")["objective"]["name"] == "ea"


def test_a_whole_material_inherits_no_anisotropy(config):
    own = "material: {density: 1e-9, youngs_modulus: 100, hardening: [[0, 5]]}"
    assert config(study=own)["material"]["hill_ratios"] == [1.0] * 6
    assert config(study="material: {density: 1e-9}")["material"]["hill_ratios"] != [1.0] * 6


def test_a_studys_paths_start_from_its_file(config, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "study.yaml").write_text(MANUAL + "data: old.csv\ncache: store\n")
    composed = config("sub/study.yaml", "designs=new.csv")
    assert composed["data"] == str(tmp_path / "sub" / "old.csv")
    assert composed["cache"] == str(tmp_path / "sub" / "store")
    assert composed["designs"] == str(tmp_path / "new.csv")


@pytest.mark.parametrize("name", ["a,b", "x[1]", "k=v", "a~b", "größe", "2026_01", "a b", "${x}"])
def test_paths_stay_as_typed(config, tmp_path, name):
    assert config(f"cache={name}")["cache"] == str(tmp_path / name)


def test_text_in_a_study_is_not_interpolated(config):
    command = ["sh", "-c", "echo ${HOME} \\${x} ${oc.env:HOME}"]
    study = dump_yaml(load_yaml(MANUAL, "") | {"problem": {"kind": "command", "command": command}})
    assert config(study=study)["problem"]["command"] == command


def test_a_runs_config_is_a_study_that_repeats_it(mfbo):
    first = mfbo("simulate", "problem=currin", "sampler=lhs", "sampler.n=5", "seed=4")
    assert mfbo("simulate", first.folder / "config.yaml").history == first.history


def test_a_config_dir_adds_options_to_a_group(config, tmp_path, monkeypatch):
    monkeypatch.setattr("mfbo_cli.config.groups._search_path", [])
    (tmp_path / "mine" / "budget").mkdir(parents=True)
    (tmp_path / "mine" / "budget" / "huge.yaml").write_text("initial: 500\n")
    assert config("budget=huge", "--config-dir", "mine")["budget"]["initial"] == 500


@pytest.mark.parametrize(
    ("text", "value"),
    [("1e-3", 0.001), ("010", 10), ("1:30", "1:30"), ("2026-01-02", "2026-01-02"), ("'5'", "5")],
)
def test_yaml_values_mean_what_they_seem_to(text, value):
    loaded = load_yaml(f"on: {text}", "test")
    assert loaded == {"on": value}
    assert load_yaml(dump_yaml(loaded), "test") == loaded


def test_text_that_looks_like_a_number_stays_text():
    assert load_yaml(dump_yaml({"sheet": "1e3"}), "test") == {"sheet": "1e3"}


@pytest.mark.parametrize(
    ("arguments", "target"),
    [
        ([], 36),
        (["problem.scheme=original"], 30),
        (["experiment=paper"], 30),
        (["fidelity=two_level"], 30),
        (["problem=gyroid"], 30),
        (["fidelity.levels.high.resolution=24"], 24),
    ],
)
def test_each_scheme_has_its_own_default_levels(mfbo, arguments, target):
    config = load_yaml(mfbo("optimize", *arguments, "--cfg", "job").out, "the screen")
    assert config["fidelity"]["levels"]["high"]["resolution"] == target
