"""A small driver that runs the optimiser on a Python function, as a stage would on a simulator."""

import math
from dataclasses import dataclass, field

import pytest

from mfbo_cli.design.goals import Goals, Objective
from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.optimization.checks import levels_used
from mfbo_cli.optimization.optimizer import Optimizer
from mfbo_cli.optimization.policy.initial import initial_trials
from mfbo_cli.optimization.settings import Acquisition, Budget, Strategy, Surrogate


def hill(design, level):
    """The target peaks at 0 at (0.3, 0.6); any other level has a tilt."""
    a, b = design["a"], design["b"]
    value = math.exp(-4 * (a - 0.3) ** 2 - 3 * (b - 0.6) ** 2) - 1
    return value if level == "high" else value + 0.1 * a


@dataclass
class Study:
    """`function(design, level)` gives `y`, a mapping of outputs, or None for a failure."""

    function: object = hill
    acq: Acquisition | str = "auto"
    budget: Budget = field(default_factory=lambda: Budget(4, 4))
    surrogate: Surrogate = field(default_factory=Surrogate)
    space: Space = field(default_factory=lambda: Space((Variable("a", 0, 1), Variable("b", 0, 1))))
    levels: Levels = field(default_factory=lambda: Levels([Level("low", 0.25), Level("high", 1)]))
    goals: Goals = field(default_factory=lambda: Goals((Objective("y"),)))
    options: dict = field(default_factory=dict)
    hill = staticmethod(hill)

    def __post_init__(self):
        acq = Acquisition(self.acq) if isinstance(self.acq, str) else self.acq
        self.strategy = Strategy(acq=acq, surrogate=self.surrogate, budget=self.budget)
        self.optimizer = Optimizer(
            self.space, self.levels, self.goals, self.strategy, **self.options
        )
        self.evaluations = []

    def initial(self):
        levels = levels_used(self.strategy, self.levels, self.goals)
        candidates = self.options.get("candidates")
        return initial_trials(
            self.space, levels, self.budget, "sobol", 0, candidates=candidates, goals=self.goals
        )

    def tell(self, *trials):
        for trial in trials:
            result = self.function(trial.design, trial.level)
            if result is None:
                evaluation = Evaluation(trial, error="crashed")
            else:
                evaluation = Evaluation(
                    trial, result if isinstance(result, dict) else {"y": result}
                )
            self.evaluations.append(evaluation)
            self.optimizer.tell(evaluation)
        return self

    def start(self):
        return self.tell(*self.initial())

    def finish(self, workers=1):
        pending = []
        while True:
            while len(pending) < workers and (trial := self.optimizer.ask(pending)):
                pending.append(trial)
            if not pending:
                return self
            self.tell(pending.pop(0))

    def run(self, workers=1):
        return self.start().finish(workers)

    def trials(self, phase=None, level=None):
        trials = [evaluation.trial for evaluation in self.evaluations]
        return [t for t in trials if phase in (None, t.phase) and level in (None, t.level)]

    @property
    def spent(self):
        return round(math.fsum(trial.cost for trial in self.trials()), 9)

    @property
    def has_repeats(self):
        trials = self.trials()
        return len({(self.space.key(t.design), t.level) for t in trials}) < len(trials)

    @property
    def best(self):
        return self.optimizer.recommendation()


@pytest.fixture
def study():
    return Study
