"""A run's progress in a few numbers."""

from collections.abc import Iterable
from dataclasses import dataclass

from mfbo_cli.design.goals import Goals
from mfbo_cli.design.ranking import Admits, Ranking
from mfbo_cli.design.repeats import repeats_of
from mfbo_cli.design.trials import Evaluation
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
    admits: Admits = lambda trial: True

    def __post_init__(self) -> None:
        self._ranking = Ranking(self.goals, self.target, self.admits)
        self._leader: Evaluation | None = None

    @classmethod
    def new(cls, run: Run, goals: Goals, target: str, admits: Admits = admits) -> "Tally":
        """An empty one. The parts of one design have no best."""
        is_of_parts = run.manifest.command.propagates
        return cls(goals, target, admits=(lambda trial: False) if is_of_parts else admits)

    @classmethod
    def of(cls, run: Run, goals: Goals, target: str, admits: Admits = admits) -> "Tally":
        """Of a finished run the best is what it recommends, and not its luckiest result."""
        tally = cls.new(run, goals, target, admits).add(run.journal.evaluations)
        is_done = run.manifest.status == "done" and len(goals.objectives) == 1
        is_retested = run.manifest.status == "done" and any(e.retest for e in run.journal.entries)
        if (is_done or is_retested) and (answer := run.read_json("recommendation.json")):
            tally.best = answer.get("value")
        return tally

    def add(self, evaluations: Iterable[Evaluation]) -> "Tally":
        new, ranking = list(evaluations), self._ranking
        self.finished += len(new)
        self.failed += sum(not evaluation.ok for evaluation in new)
        self.spent = sum((evaluation.trial.cost for evaluation in new), self.spent)
        changed = list(filter(None, map(ranking.add(new).result_of, new)))
        # Only a repeat can unseat the leader in favour of an earlier result.
        if any(len(repeats_of(result)) > 1 for result in changed):
            rivals = ranking.contenders
        else:
            rivals = [r for r in (self._leader, *changed) if r and ranking.competes(r)]
        if self._leader or rivals:
            self._leader = max(rivals, key=ranking.first_gain, default=None)
            name = self.goals.objectives[0].name
            self.best = self._leader.outputs[name] if self._leader else None
        return self

    @property
    def best_text(self) -> str:
        return "" if self.best is None else f"{self.goals.objectives[0].name} {self.best:.6g}"
