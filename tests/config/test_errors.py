from pathlib import Path

import pytest

BAD_COMMANDS = [
    ("optimise", "Did you mean 'optimize'?"),
    ("optimize kernal=rbf", "Did you mean 'kernel'?"),
    ("optimize kernel=matren", "Did you mean 'matern'?"),
    ("optimize budget.optimise=5", "Did you mean 'budget.optimize'?"),
    ("optimize problem.feild=gibbon", "Did you mean 'problem.field'?"),
    ("optimize problem.field=gibon", "Did you mean 'gibbon'?"),
    ("sample space.variables.theta11.fixed=3", "Did you mean 'theta1'?"),
    ("sample space.variables.theta1.hihg=3", "Did you mean 'space.variables.theta1.high'?"),
    ("sample fidelity.levels.low.resolutoin=9", "Did you mean 'resolution'?"),
    ("sample sampler.n=many", "sampler.n must be a whole number, not 'many'"),
    ("sample sampler.n=2.5", "sampler.n must be a whole number"),
    ("sample sampler.n=true", "sampler.n must be a whole number"),
    ("sample sampler.n=0", "sampler.n must be at least 1"),
    ("sample sampler=grid sampler.n=100000", "limit of 2,000,000 designs"),
    ("sample seed=-1", "seed must be from 0"),
    ("sample seed=1,2", "Add -m"),
    ("sample -m seed=range(1000000)", "limit of 10,000 jobs"),
    ("sample seed=${nothing}", "nothing"),
    ("sample budget.total=30 budget.optimize=5", "budget.total replaces"),
    ("sample design={a:1", "Cannot read"),
    ("sample workers=0", "workers must be auto or 1 to"),
    ("sample --seed 3", "key=value"),
    ("sample missing.yaml", "'missing.yaml' is no study file"),
    ("sample hydra.nothing=1", "hydra.nothing"),
    ("simulate space.variables.theta1.low=95", "low (95) must be below high (90)"),
    ("simulate space.variables.theta1.high=nan", "must be a number"),
    ("simulate space.variables.theta1.scale=log", "log scale needs low above 0"),
    ("simulate fidelity.levels.low.cost=0", "fidelity.levels.low.cost must be a finite number"),
    ("simulate fidelity.levels.low.cost=-1", "fidelity.levels.low.cost must be a finite number"),
    ("simulate fidelity.levels.low.cost=1", "share the highest cost"),
    ("simulate levels=[lwo]", "Did you mean 'low'?"),
    ("simulate designs=nowhere.csv", "nowhere.csv"),
    ("simulate input=nowhere", "is not a run folder"),
    ("sensitivity sampler=lhs", "sensitivity.method=surrogate"),
    ("optimize budget.initial=0.5", "too small for one evaluation"),
    ("optimize budget.optimize=0.01", "too small for one evaluation"),
    ("optimize objective.name=eaa", "Did you mean 'ea'?"),
    ("optimize constraints=[{name:mass}]", "needs a `min` or a `max`"),
    ("optimize problem=ishigami acq=vf_logei", "multi-fidelity acquisition"),
    ("optimize -m problem=forrester,ishigami acq=vf_logei", "multi-fidelity acquisition"),
    ("optimize problem=branin robust.enabled=true", "takes a random seed"),
    ("optimize experiment=energy_vs_peak robust.enabled=true", "takes one objective"),
    ("optimize executor=dask dask.cluster=slurm", "needs dask.interface"),
    ("optimize resume=nowhere", "is not a run folder"),
    ("ask problem=branin", "problem.kind: manual"),
    ("retest", "nothing to re-test"),
    ("report nowhere", "is not a run folder"),
]

SPACE = "space: {variables: {x: {low: 0, high: 1}}}\n"
BAD_STUDIES = [
    ("", "must hold keys"),
    ("seed: 1\nseed: 2\n", "line 2: 'seed' is given twice"),
    ("budget:\n\tinitial: 3\n", "Use spaces, not tabs"),
    ("budjet: {initial: 3}", "Did you mean 'budget'?"),
    ("problem: {kind: comand}", "Did you mean 'command'?"),
    ("problem: {kind: COMMAND}", "Did you mean 'command'?"),
    ("problem: {command: [ls]}", "problem.kind is missing"),
    ("problem: {kind: command, command: [ls, {x}]}\n" + SPACE, "problem.command[1]"),
    ("problem: {kind: manual}", "space.variables has nothing to search"),
    ("problem: {kind: manual}\nspace: {variables: {x: [0, 1]}}", "keys low, high"),
    ("problem: {kind: manual}\nspace: {variables: {x: {low: 0}}}", "needs `low` and `high`"),
    ("problem: {kind: manual}\n" + SPACE.replace("x:", "level:"), "'level' cannot name a variable"),
    ("problem: {kind: command, command: ['{python}']}\n" + SPACE, "objective is missing"),
    ("fidelity: {levels: {a: {}, b: {cost: 1}}}", "fidelity.levels.a.cost is missing"),
    ("seed: !!python/object/apply:os.getcwd []", "line 1"),
    ("a: &a [*a, *a]", "limit of 100,000 values"),
    ("budget: {total: 30, initial: 4}", "budget.total replaces"),
    ("seed: !!bool perhaps", "not readable YAML"),
    ("```yaml\nseed: 1\n```", "Remove a Markdown fence"),
    ("seed: !!binary AAAA", "line 1"),
    ("seed: " + "9" * 400, "seed must be a whole number"),
    ('data: "a\\0b"', "not a usable path"),
    pytest.param(
        "cache: ~no-such-user/cache", "not a usable path", marks=pytest.mark.posix("~user")
    ),
]


def assert_refused_up_front(finished, cause):
    assert cause in finished.err
    assert len(finished.err.strip().split("Error: ")) == 2
    assert not Path("outputs").exists()


@pytest.mark.parametrize(("command", "cause"), BAD_COMMANDS)
def test_a_bad_command_line_names_its_cause_before_anything_is_written(mfbo, command, cause):
    assert_refused_up_front(mfbo(*command.split(), status=2), cause)


@pytest.mark.parametrize(("study", "cause"), BAD_STUDIES)
def test_a_bad_study_names_its_cause_before_anything_is_written(mfbo, study, cause):
    Path("study.yaml").write_text(study)
    assert_refused_up_front(mfbo("optimize", "study.yaml", status=2), cause)


@pytest.mark.parametrize(
    ("module", "arguments", "extra"),
    [
        ("mfbo_cli.evaluation.cluster", ["executor=dask"], "dask"),
        ("mfbo_cli.launching.sweep", ["-m", "hydra/launcher=joblib"], "joblib"),
        ("mfbo_cli.launching.sweep", ["-m", "hydra/launcher=submitit_slurm"], "submitit"),
    ],
)
def test_a_missing_extra_gives_the_install_command(mfbo, monkeypatch, module, arguments, extra):
    monkeypatch.setattr(f"{module}.find_spec", lambda name: None)
    refused = mfbo("simulate", *arguments, status=2)
    assert_refused_up_front(refused, f"pip install 'mfbo-cli[{extra}]'")
