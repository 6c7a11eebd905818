import random
import subprocess
import sys
from collections import Counter

import pytest

from mfbo_cli.design.goals import Constraint, Goals, Objective
from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.samplers import Sampler
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.optimization.policy.initial import initial_trials
from mfbo_cli.optimization.settings import Budget

SPACE = Space(tuple(Variable(name, 0, 90) for name in "abc"), {"rho": 0.3})
LEVELS = Levels([Level("low", 0.11), Level("high", 1)])
SALTELLI = SPACE.from_unit(Sampler("saltelli", 32).draw(3, 7))
POOL = [Evaluation(Trial(design, "low", 0.11), {"y": 0}) for design in SALTELLI] + [
    Evaluation(Trial(design, "high", 1), {"y": 0}) for design in SALTELLI[:40]
]


def designs(trials, level):
    return [trial.design for trial in trials if trial.level == level]


def test_the_papers_budget_gives_80_target_designs_among_727_cheap_ones():
    trials = initial_trials(SPACE, LEVELS, Budget(160), "sobol", 0)
    assert Counter(trial.level for trial in trials) == {"low": 727, "high": 80}
    assert designs(trials, "high") == designs(trials, "low")[:80]


@pytest.mark.parametrize("sampler", ["saltelli", "sobol", "lhs", "random", "grid"])
def test_any_design_is_distinct_within_budget_and_reaches_the_target(sampler):
    rng = random.Random(0)
    for seed in range(15):
        kind = rng.choice(["int", "float"])
        space = Space(tuple(Variable(f"x{i}", 1, 4, type=kind) for i in range(rng.randint(1, 4))))
        cheap = [Level(f"l{i}", rng.uniform(0.05, 0.9)) for i in range(rng.randint(0, 2))]
        budget = Budget(rng.uniform(1, 12), cheap_share=rng.uniform(0.1, 0.9))
        trials = initial_trials(space, Levels([*cheap, Level("high", 1)]), budget, sampler, seed)
        cost = sum(trial.cost for trial in trials)
        assert cost <= budget.initial + 1e-9
        assert kind == "int" or cost > budget.initial - 1
        assert len({(space.key(trial.design), trial.level) for trial in trials}) == len(trials)
        assert designs(trials, "high")


def test_a_nearly_free_level_is_capped_and_the_rest_goes_to_the_target():
    trials = initial_trials(
        SPACE, Levels([Level("low", 1e-6), Level("high", 1)]), Budget(10), "sobol", 0
    )
    assert Counter(trial.level for trial in trials) == {"low": 1000, "high": 9}


def test_a_pool_gives_whole_blocks_that_it_has_already_paid_for_by_seed():
    first, again, other = (
        initial_trials(SPACE, LEVELS, Budget(20), "sobol", seed, pool=POOL) for seed in (0, 0, 1)
    )
    assert first == again != other
    rows = [SALTELLI.index(design) for design in designs(first, "low")]
    assert set(Counter(row // 5 for row in rows).values()) == {5}
    assert all(SALTELLI.index(design) < 40 for design in designs(first, "high"))


def test_a_small_pool_is_topped_up_without_its_failures_or_designs_of_another_space():
    pool = [
        *POOL[1:10],
        Evaluation(POOL[0].trial, error="crashed"),
        Evaluation(Trial(SALTELLI[20] | {"rho": 0.5}, "low", 0.11), {"y": 0}),
    ]
    cheap = designs(initial_trials(SPACE, LEVELS, Budget(6), "saltelli", 7, pool=pool), "low")
    assert len(cheap) == 27
    assert all(design in cheap[:9] for design in SALTELLI[1:10])
    assert SALTELLI[0] not in cheap
    assert {design["rho"] for design in cheap} == {0.3}


def test_few_candidates_are_each_taken_once():
    trials = initial_trials(SPACE, LEVELS, Budget(6), "sobol", 0, candidates=SALTELLI[:8] * 2)
    assert sorted(SALTELLI.index(design) for design in designs(trials, "low")) == list(range(8))


def test_the_light_modules_do_not_import_torch():
    code = (
        "import sys; import mfbo_cli.design.pareto, mfbo_cli.optimization.checks; "
        "import mfbo_cli.optimization.policy.initial; "
        "sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_target_starts_at_the_best_feasible_cheap_result_that_is_given():
    goals = Goals((Objective("y", "min"),), (Constraint("load", max=1),))
    results = [{"y": 3, "load": 0}, {"y": 1, "load": 2}, {"y": 2, "load": 0}]
    known = [Evaluation(Trial(d, "low", 0), r) for d, r in zip(SALTELLI, results, strict=False)]
    trials = initial_trials(SPACE, LEVELS, Budget(total=10), "sobol", 0, known=known, goals=goals)
    assert designs(trials, "high") == [SALTELLI[2]]
