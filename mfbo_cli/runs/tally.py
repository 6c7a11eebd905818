"""A run's progress in a few numbers."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from mfbo_cli.design.goals import Goals
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.runs.folder import Run


@dataclass
class Tally:
    """`best` is the first objective's, among the target's feasible results that it `admits`."""

    goals: Goals
    target: str
    finished: int = 0
    failed: int = 0
    spent: float = 0.0
    best: float | None = None
    admits: Callable[[Trial], bool] = lambda trial: True

    @classmethod
    def of(
        cls, run: Run, goals: Goals, target: str, admits: Callable[[Trial], bool] = admits
    ) -> "Tally":
        """After a re-test the best is the recommended mean, and not the luckiest seed."""
        tally = cls(goals, target, admits=admits).add(run.journal.evaluations)
        if run.manifest.status == "done" and any(entry.retest for entry in run.journal.entries):
            tally.best = (run.read_json("recommendation.json") or {}).get("value")
        return tally

    def add(self, evaluations: Iterable[Evaluation]) -> "Tally":
        for evaluation in evaluations:
            self.finished += 1
            self.failed += not evaluation.ok
            self.spent += evaluation.trial.cost
            if self.competes(evaluation):
                objective = self.goals.objectives[0]
                value = evaluation.outputs[objective.name]
                if self.best is None or objective.gain(value) > objective.gain(self.best):
                    self.best = value
        return self

    def competes(self, evaluation: Evaluation) -> bool:
        """Whether it could be recommended."""
        outputs = evaluation.outputs
        return (
            bool(self.goals.objectives)
            and evaluation.trial.level == self.target
            and all(math.isfinite(outputs.get(name, math.nan)) for name in self.goals.outputs)
            and self.goals.feasible(outputs)
            and self.admits(evaluation.trial)
        )

    @property
    def best_text(self) -> str:
        return "" if self.best is None else f"{self.goals.objectives[0].name} {self.best:.6g}"
