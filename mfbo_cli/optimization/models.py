"""The surrogates of a whole study, and the choice between using the cheap levels or not."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import torch

from mfbo_cli.design.space import Space
from mfbo_cli.optimization.covariance import Family, choice_counts, custom_columns
from mfbo_cli.optimization.custom_kernel import CustomKernel
from mfbo_cli.optimization.custom_surrogate import CustomOutputModel, CustomSurrogate, reason
from mfbo_cli.optimization.gp import contained
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.outliers import Screen, outlier_note
from mfbo_cli.optimization.scaling import Scaling, very_long_tails
from mfbo_cli.optimization.settings import Strategy
from mfbo_cli.optimization.surrogate import Fit, OutputModel, model_output

log = logging.getLogger(__name__)

MIN_TARGET_POINTS_TO_JUDGE = 6
MIN_CHEAP_POINTS_TO_JUDGE = 6
MIN_EVIDENCE = 1.0
"""How much likelier, as a logarithm, the cheap levels must make the target's values."""

Memory = Mapping[str, OutputModel | Fit]
"""The last model of each kind, or just its fit after a resume."""


@dataclass(frozen=True)
class Models:
    """`outputs` cover `levels`, which are the target alone while the cheap ones tell nothing.

    `joint` always cover every level, and so does `success`, which models +1 for an evaluation that
    worked and −1 for one that failed, and exists once one has. `notes` are for the user, by topic.
    `left_out` are the rows of the history whose values the models ignore.
    """

    levels: tuple[str, ...]
    outputs: Mapping[str, OutputModel]
    joint: Mapping[str, OutputModel]
    success: OutputModel | None
    memory: Mapping[str, OutputModel]
    notes: Mapping[str, str] = field(default_factory=dict)
    left_out: frozenset[int] = frozenset()

    @property
    def opposed_levels(self) -> list[str]:
        """The cheap levels at which the first objective runs against the target's."""
        with_target = next(iter(self.outputs.values())).builtin_gp.covariance.among_levels[-1]
        return [name for name, value in zip(self.levels, with_target, strict=True) if value < 0]


@contained()
def check_models(strategy: Strategy, space: Space, levels: int) -> None:
    """Raise `InputError` if a user's kernel or surrogate cannot model this many levels."""
    if plugin := strategy.surrogate.plugin:
        CustomSurrogate(plugin, choice_counts(space), levels, strategy.kernel).check()
    _family(strategy, space, levels, noisy=False)


def build_models(
    history: History,
    levels: tuple[str, ...],
    strategy: Strategy,
    noisy: bool,
    memory: Memory,
    deadline: float = math.inf,
) -> Models:
    """Bring the models up to date. The target level must have a result."""
    builder = _Builder(history, strategy, noisy, memory, deadline)
    joint = {name: builder.chosen(name, levels) for name in history.modelled}
    has_failed = history.rows(levels, ok=False) or builder.penalised
    success = builder.success(levels) if has_failed else None
    in_use, outputs = levels, joint
    if strategy.acq.fallback and builder.target_alone_is_better(levels):
        in_use = levels[-1:]
        outputs = {name: builder.chosen(name, in_use, "target") for name in joint}
    left_out = frozenset().union(*builder.ignored.values())
    return Models(in_use, outputs, joint, success, builder.built, builder.notes, left_out)


def model_for_prediction(
    history: History, name: str, levels: tuple[str, ...], strategy: Strategy, noisy: bool
) -> OutputModel:
    """A fresh model of one output, whose last level is the target."""
    if plugin := strategy.surrogate.plugin:
        takes_all = CustomSurrogate(plugin, (), len(levels)).uses_levels
        levels = levels if takes_all else levels[-1:]
    builder = _Builder(history, strategy, noisy, {}, math.inf, searching=False)
    model = builder.chosen(name, levels)
    for note in builder.notes.values():
        log.info(note)
    return model


def _family(strategy: Strategy, space: Space, levels: int, noisy: bool) -> Family:
    settings, plugin, choices = strategy.surrogate, strategy.kernel.plugin, choice_counts(space)
    return Family(
        strategy.kernel.name,
        space.dimension,
        levels,
        autoregressive=settings.name != "multitask",
        per_variable=settings.lengthscales == "per_variable",
        priors=settings.priors,
        rough=settings.roughness and not noisy,
        noisy=noisy,
        choices=choices,
        custom=CustomKernel(plugin, custom_columns(choices)) if plugin else None,
        trend=settings.uses("trend"),
    )


class _Builder:
    """Builds each model once, from its predecessor in `memory`.

    Unless it is `searching`, the goals say nothing about which values are wanted.
    """

    def __init__(
        self,
        history: History,
        strategy: Strategy,
        noisy: bool,
        memory: Memory,
        deadline: float,
        searching: bool = True,
    ) -> None:
        self._history = history
        self._settings = strategy.surrogate
        self._kernel = strategy.kernel
        self._family = _family(strategy, history.space, 1, noisy)
        self._memory = memory
        self._deadline = deadline
        self._searching = searching
        self.built: dict[str, OutputModel] = {}
        self.notes: dict[str, str] = {}
        # Rows of the history: those that each output's models ignore, and those that failed so.
        self.ignored: dict[str, set[int]] = {}
        self.penalised: set[int] = set()

    def builtin(self, name: str, levels: tuple[str, ...], kind: str = "joint") -> OutputModel:
        """The model of all `levels` must come first, since it decides what the outliers are."""
        if (key := f"{kind}/{name}") not in self.built:
            if name not in self.ignored:
                self._screen(name, levels)
            if key not in self.built:
                self.built[key] = self._model(name, levels, self._memory.get(key))
        return self.built[key]

    def _model(
        self, name: str, levels: tuple[str, ...], last: OutputModel | Fit | None
    ) -> OutputModel:
        rows, ignored = self._history.rows(levels, ok=True), self.ignored[name]
        return model_output(
            replace(self._family, levels=len(levels)),
            self._settings,
            self._history.output(name, levels),
            last,
            self._deadline,
            tails=self._tails(name, levels),
            ignored=[index for index, row in enumerate(rows) if row in ignored],
        )

    def _screen(self, name: str, levels: tuple[str, ...]) -> None:
        self.ignored[name] = set()
        if not self._settings.uses("outliers"):
            return
        history, rows = self._history, np.array(self._history.rows(levels, ok=True))
        sampled = np.array([history.evaluations[row].trial.phase == "initial" for row in rows])
        screen = Screen(
            history.output(name, levels), sampled, self._family.choices, *self._wanted(name)
        )
        far = screen.penalties()
        self.penalised.update(rows[far].tolist())
        # A stress or a deflection may really be many times its limit, and the search must know.
        is_limit = all(goal.name != name for goal in history.goals.objectives)
        # Under noise it is the mean that counts, and rare wild results are part of it.
        if not self._family.noisy and (suspects := screen.suspects(~far, is_limit)).any():
            self.ignored[name] = set(rows[far | suspects].tolist())
            key, joint = f"screened/{name}", f"joint/{name}"
            last = self._memory.get(key) or self._memory.get(joint)
            self.built[key] = self._model(name, levels, last)
            outliers = screen.surprising(suspects, self.built[key])
            if (outliers == suspects).all():
                self.built[joint] = self.built[key]
            far |= outliers
        self.ignored[name] = set(rows[far].tolist())
        if far.any():
            results = [history.evaluations[row] for row in rows[far]]
            self.notes[f"model/outliers/{name}"] = outlier_note(name, results)

    def _wanted(self, name: str) -> tuple[float, float]:
        """Values below the first number or above the second are of no use to the search."""
        goals, sign = self._history.goals, self._history.sign(name)
        if not (self._searching and self._history.is_plain(name)):
            return math.inf, -math.inf
        low = math.inf if any(goal.name == name for goal in goals.objectives) else -math.inf
        high = math.inf
        for limit in (each for each in goals.constraints if each.name == name):
            ends = (
                -math.inf if limit.min is None else limit.min,
                math.inf if limit.max is None else limit.max,
            )
            lower, upper = sorted(sign * end for end in ends)
            low, high = max(low, lower), min(high, upper)
        return low, high

    def _tails(self, name: str, levels: tuple[str, ...]) -> tuple[int, ...]:
        """The tails that a warp may draw in. A mean or a hypervolume needs the user's own scale."""
        objectives = [goal.name for goal in self._history.goals.objectives]
        if not self._settings.uses("warp") or self._family.noisy:
            return ()
        if not self._searching or name not in objectives:
            # These must be right all over their range, and a warp costs accuracy in its tail.
            return very_long_tails(self._history.output(name, levels))
        return (-1,) if len(objectives) == 1 and self._history.is_plain(name) else ()

    def chosen(self, name: str, levels: tuple[str, ...], kind: str = "joint") -> OutputModel:
        """The user's model if there is one that can be fitted, and else the built-in one."""
        model, plugin = self.builtin(name, levels, kind), self._settings.plugin
        if plugin is None or isinstance(model, CustomOutputModel):
            return model
        try:
            model = CustomOutputModel(
                model, CustomSurrogate(plugin, self._family.choices, len(levels), self._kernel)
            )
        except Exception as error:  # The user's code may raise anything, and results are at stake.
            self.notes["model/custom"] = (
                f"{plugin.name} could not be fitted to '{name}' ({reason(error)}), so the built-in "
                "surrogate stood in for it."
            )
            log.warning(self.notes["model/custom"])
        self.built[f"{kind}/{name}"] = model
        return model

    def success(self, levels: tuple[str, ...]) -> OutputModel:
        history, rows = self._history, self._history.rows(levels)
        worked = set(history.rows(levels, ok=True)) - self.penalised
        labels = [1.0 if row in worked else -1.0 for row in rows]
        ones = torch.ones(len(levels), dtype=torch.double)
        dimension, choices = self._family.dimension, self._family.choices
        self.built["success"] = model_output(
            Family("matern", dimension, len(levels), rough=False, noisy=True, choices=choices),
            replace(self._settings, refit="scheduled"),
            history.observations(rows, levels, labels),
            self._memory.get("success"),
            self._deadline,
            Scaling(0 * ones, ones),
        )
        return self.built["success"]

    def target_alone_is_better(self, levels: tuple[str, ...]) -> bool:
        """Whether the cheap levels have had a fair trial, and help to predict no output."""
        history, target = self._history, levels[-1:]
        costly, cheap = (
            len(set(history.rows(names, ok=True)).difference(*self.ignored.values()))
            for names in (target, levels[:-1])
        )
        if costly < MIN_TARGET_POINTS_TO_JUDGE or cheap < MIN_CHEAP_POINTS_TO_JUDGE:
            return False
        pairs = [
            (self.builtin(name, levels), self.builtin(name, target, "target"))
            for name in history.modelled
        ]
        return not any(_informative(*pair) for pair in pairs)


def _informative(joint: OutputModel, alone: OutputModel) -> bool:
    """A target that has not varied yet is no test of the cheap levels, if they have."""
    if len(alone.data.values.unique()) <= 1:
        return len(joint.data.values.unique()) > len(joint.scaling.centre)
    return joint.target_evidence - alone.target_evidence >= MIN_EVIDENCE
