"""Whether more budget is likely to pay."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import torch
from botorch.utils.sampling import draw_sobol_normal_samples
from torch import Tensor

from mfbo_cli.design.pareto import gains, non_dominated
from mfbo_cli.design.space import Array
from mfbo_cli.design.trials import Trial
from mfbo_cli.design.variables import text_of
from mfbo_cli.optimization.acquisition.context import ProposalContext
from mfbo_cli.optimization.acquisition.functions import LogImprovement
from mfbo_cli.optimization.acquisition.proposer import Proposer
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.policy.region import futile_trials
from mfbo_cli.optimization.policy.turn import Turn
from mfbo_cli.optimization.ranking import by_result
from mfbo_cli.optimization.settings import Acquisition, Budget
from mfbo_cli.optimization.surrogate.models import Models
from mfbo_cli.optimization.surrogate.posterior import StudyPosterior

USUAL_TOLERANCE = 0.01
"""The relative gain that counts, where `budget.tolerance` does not say."""
FURTHER_TRIALS = 10
UNLIKELY = 0.1
FUTILE_TRIALS = 5
"""A surrogate can be sure and wrong, so this many trials in a row must bear it out."""

_APART = 0.05
_DRAWS = 128
_MAX_FRONT = 100


@dataclass(frozen=True)
class Outlook:
    """`chance` is the surrogate's, that further trials gain `tolerance` of the best value.

    `futile` counts the last target-level trials that did not. `key` is the budget's to raise.
    `untried` are the choices that the target has never had, and `is_flat` that nothing has varied.
    """

    chance: float
    futile: int
    tolerance: float
    key: str
    untried: tuple[str, ...] = ()
    is_flat: bool = False

    @property
    def has_stalled(self) -> bool:
        return self.chance < UNLIKELY and self.futile >= FUTILE_TRIALS and not self.is_flat

    @property
    def is_settled(self) -> bool:
        return self.chance == 0 or (self.has_stalled and not self.untried)

    @property
    def text(self) -> str:
        if self.chance == 0:
            return "More budget cannot pay: every design that is allowed has been evaluated."
        if self.is_flat:
            return (
                "The objective did not vary: every result at the target level is the same. Check "
                "that the simulator reads the variables, or widen their bounds."
            )
        gain = f"{100 * self.tolerance:g}%"
        chance = f"the surrogate puts the chance that {FURTHER_TRIALS} more trials gain"
        if self.is_settled:
            return (
                f"More budget is unlikely to pay: the last {self.futile} trials at the target "
                f"level gained less than {gain}, and {chance} that much at under {UNLIKELY:.0%}."
            )
        remedy = f"To go on, resume with a higher {self.key}."
        if self.chance < UNLIKELY:
            doubt = "too few trials have tested that"
            if self.untried:
                others = f" or {len(self.untried) - 3} other choices" * (len(self.untried) > 3)
                doubt = (
                    f"the target level has no result for {' or '.join(self.untried[:3])}{others}"
                )
            return (
                "It is too early to say whether more budget would pay: the surrogate expects no "
                f"gain of {gain}, but {doubt}. {remedy}"
            )
        percent = round(20 * self.chance) * 5
        odds = "over 95%" if percent > 95 else f"about {percent}%"
        verdict = "is likely to pay" if percent >= 50 else "may pay"
        return f"More budget {verdict}: {chance} {gain} at {odds}. {remedy}"


class Prospects:
    """The chance of a feasible result that no result so far matches to within the tolerance."""

    def __init__(self, posterior: StudyPosterior, tolerance: float) -> None:
        self._posterior, history = posterior, posterior.history
        objectives, target = history.goals.objectives, posterior.levels[-1]
        values = gains(by_result(history, target), history.goals)
        front = values[np.sort(non_dominated(values))][:_MAX_FRONT]
        sizes = np.abs(front).max(axis=0, initial=0)
        sizes = np.array([abs(o.value or size) for o, size in zip(objectives, sizes, strict=True)])
        self.futile = futile_trials(history, target, tolerance * sizes)
        self._to_beat = self._standardised(front + tolerance * sizes)
        self._normals = draw_sobol_normal_samples(len(sizes), _DRAWS, dtype=torch.double, seed=0)

    def chance(self, points: Tensor) -> float:
        """Of a gain at one of the likeliest points that lie apart, taken as independent."""
        if not len(points):
            return 0.0
        chances, missed = torch.cat([self._chances(part) for part in points.split(256)]), 1.0
        for _ in range(FURTHER_TRIALS):
            missed *= 1 - float(chances.max())
            chances[(points - points[chances.argmax()]).abs().amax(dim=1) < _APART] = 0
        return max(1 - missed, 1e-9)

    def _chances(self, points: Tensor) -> Tensor:
        posterior, count = self._posterior, self._posterior.objectives
        prediction = posterior.predict(points)
        mean, std = prediction.mean[:, -1], prediction.std[:, -1]
        draws = posterior.gains(mean[:, None, :count] + std[:, None, :count] * self._normals)
        gained = ~(draws[:, :, None] <= self._to_beat).all(dim=-1).any(dim=-1)
        usable = posterior.log_feasible(mean, std) + posterior.log_success(points)[:, -1]
        return gained.double().mean(dim=1) * usable.exp()

    def _standardised(self, values: Array) -> Tensor:
        """Gains (P, K), from the user's units."""
        posterior, columns = self._posterior, []
        for index, column in enumerate(torch.tensor(values).T):
            output, aim = posterior.outputs[index], posterior.history.goals.objectives[index].value
            columns.append(
                output.standardised(column + (aim or 0)) - posterior.targets.get(index, 0)
            )
        return torch.stack(columns, dim=1)


def outlook(proposer: Proposer, models: Models, budget: Budget, thorough: bool) -> Outlook:
    """From a sample of the space and, if `thorough`, from the top of EI as well."""
    history, tolerance = proposer.history, budget.tolerance or USUAL_TOLERANCE
    context = _plain_context(proposer, models)
    points, target = context.sample[context.untried], models.levels[-1:]
    if thorough and (
        top := proposer.search.maximise(LogImprovement(context), context.sample, target, ())
    ):
        points = torch.cat([points, torch.tensor(history.space.to_unit(top[:1]))])
    prospects = Prospects(context.posterior, tolerance)
    values = gains(history.successes(*target), history.goals)
    return Outlook(
        prospects.chance(points),
        prospects.futile,
        tolerance,
        budget.key,
        untried=tuple(untried_choices(history, target[0], points)),
        is_flat=len(values) > 2 and not np.ptp(values, axis=0).any(),
    )


def _plain_context(proposer: Proposer, models: Models) -> ProposalContext:
    posterior, costs = StudyPosterior(proposer.history, models), dict.fromkeys(models.levels, 1.0)
    return proposer.context(Acquisition("parego"), posterior, costs, (), proposer.rng())


def untried_choices(history: History, level: str, points: Tensor) -> dict[str, list[int]]:
    """For each choice that the level has never been given, the rows of `points` that have it."""
    space, found = history.space, defaultdict(list)
    names = [variable.name for variable in space.variables if variable.choices]
    tried = [space.shown(history.evaluations[row].trial.design) for row in history.rows([level])]
    had = {(name, design[name]) for design in tried for name in names}
    for row, design in enumerate(
        map(space.shown, space.from_unit(points.numpy())) if names else ()
    ):
        for name in names:
            if design[name] is not None and (name, design[name]) not in had:
                found[f"{name} = {text_of(design[name])}"].append(row)
    return dict(sorted(found.items()))


@dataclass(frozen=True)
class StopWhenSettled:
    """Ends the search once more budget is unlikely to pay, after trying any untried choice."""

    budget: Budget

    def apply(self, turn: Turn) -> Turn:
        if (models := turn.models) is None:
            return turn
        for thorough in (False, True):
            view = outlook(turn.proposer, models, self.budget, thorough)
            if not view.is_settled:
                turn = turn.without_note("tolerance")
                return _trying_a_choice(turn, models) if view.has_stalled else turn
        return replace(turn, is_stopped=True).noting(
            "tolerance",
            "The search ended before its budget did, as "
            f"budget.tolerance={self.budget.tolerance:g} was met.",
        )


def _trying_a_choice(turn: Turn, models: Models) -> Turn:
    """The most promising design with a choice that the target has never had."""
    if turn.target not in turn.open_levels or any(t.level == turn.target for t in turn.pending):
        return turn
    context = _plain_context(turn.proposer, models)
    points = context.sample[context.untried]
    untried = untried_choices(turn.history, turn.target, points)
    points = points[sorted({row for rows in untried.values() for row in rows})]
    merits = LogImprovement(context).scores(points)[:, -1]
    design = turn.proposer.search.first_design(points, merits)
    return replace(turn, trial=Trial(design, turn.target, 1.0, "optimize")) if design else turn
