"""One run's results, read once and in the shapes that the figures need."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mfbo_cli.config.study import Study
from mfbo_cli.crush.verification import FILE_NAME, Verification
from mfbo_cli.design.cases import in_every_case, split_name
from mfbo_cli.design.columns import variable_column
from mfbo_cli.design.ranking import Ranking
from mfbo_cli.design.space import Array, Design
from mfbo_cli.design.trials import Evaluation
from mfbo_cli.errors import InputError
from mfbo_cli.jobs.draws import drawn_summary, is_of_draws
from mfbo_cli.report.charts import BLUE, PALETTE, SYMBOLS, Axis
from mfbo_cli.report.wording import number
from mfbo_cli.runs.baseline import baseline_result, mean_at
from mfbo_cli.runs.folder import Run
from mfbo_cli.sensitivity.levels import Agreement, agreement
from mfbo_cli.tables.write import read_own_table
from mfbo_cli.uncertainty.summary import FILE_NAME as SCATTER_FILE
from mfbo_cli.uncertainty.summary import Summary

_MAX_OUTPUTS = 3
_SCALES_APART = 6.0


@dataclass(frozen=True)
class Best:
    """A feasible result of the target level. One that was repeated is a mean of `seeds` results."""

    design: Design
    outputs: Mapping[str, float]
    interval: Sequence[float] | None = None
    seeds: int | None = None


class Record:
    """The journal is the source, so that an unfinished run reads like any other."""

    def __init__(self, run: Run) -> None:
        self.run, self.stage, self.status = run, run.manifest.stage, run.status
        self.command, self.config = run.manifest.command, run.config
        self.study = Study.from_config(self.config)
        self.space, self.goals = self.study.space, self.study.goals
        self.only_explores = self.command.searches and self.study.only_explores
        if self.only_explores:  # With no best design to show, it reads like a sample.
            self.command = replace(self.command, searches=False)
        self.target = self.study.levels.target.name
        self.evaluations = run.journal.evaluations
        self.search = [e.evaluation for e in run.journal.entries if e.evaluation and not e.retest]
        self.retests = [e.evaluation for e in run.journal.entries if e.evaluation and e.retest]
        self.failures = [evaluation for evaluation in self.evaluations if not evaluation.ok]
        self.cost = round(math.fsum(e.trial.cost for e in self.evaluations), 9)

    @property
    def name(self) -> str:
        return short_path(self.run.path)

    @property
    def finished(self) -> bool:
        return self.status == "done"

    @property
    def has_front(self) -> bool:
        return self.command.searches and len(self.goals.objectives) > 1

    @cached_property
    def is_of_parts(self) -> bool:
        """Whether its evaluations are made parts, of which the best is merely the luckiest."""
        is_search = self.command.searches and self.study.under_scatter
        return is_search or self.command.propagates or is_of_draws(self.study, self.run)

    @cached_property
    def scatter(self) -> Summary | None:
        said = self.conclusion(SCATTER_FILE)
        return Summary.from_json(said) if said else drawn_summary(self.study, self.run)

    def table(self, name: str) -> list[dict[str, str]]:
        path = self.run.path / name
        return read_own_table(path) if path.exists() else []

    def conclusion(self, name: str) -> dict[str, Any]:
        """A JSON file of the run's end. That of a run which has since been resumed is stale."""
        return (self.run.read_json(name) or {}) if self.finished else {}

    @cached_property
    def by_level(self) -> dict[str, list[Evaluation]]:
        """The successes of each level that has any, from the cheapest, without the re-tests."""
        groups = {
            name: [e for e in self.search if e.ok and e.trial.level == name]
            for name in self.study.levels.names
        }
        return {name: group for name, group in groups.items() if group}

    @cached_property
    def outputs(self) -> list[str]:
        """The outputs worth a figure each."""
        asked = self.study.config.sensitivity.outputs if self.command.analyses else None
        given = [name for group in self.by_level.values() for name in group[0].outputs]
        if asked and self.goals.cases:
            asked = in_every_case(asked, self.goals.cases, known=given)
        return list(dict.fromkeys(asked or self.goals.outputs or given))[:_MAX_OUTPUTS]

    @cached_property
    def designs(self) -> list[Design]:
        """The sample as it was drawn."""
        rows = self.table("samples.csv")
        columns = {name: variable_column(name) for name in self.space.all_names}
        return [
            self.space.complete({name: row[column] or None for name, column in columns.items()})
            for row in rows
        ]

    @cached_property
    def costs(self) -> Array:
        """The cost spent after each evaluation of `search`."""
        return np.cumsum([evaluation.trial.cost for evaluation in self.search])

    @cached_property
    def initial_cost(self) -> float:
        return math.fsum(e.trial.cost for e in self.search if e.trial.phase == "initial")

    @cached_property
    def ranking(self) -> Ranking:
        if self.is_of_parts:
            return Ranking(self.goals, self.target, lambda trial: False)
        return self.study.ranking(self.search)

    def competes(self, evaluation: Evaluation) -> bool:
        """Whether its design could be recommended."""
        return self.ranking.competes(evaluation)

    @cached_property
    def ranked(self) -> list[Evaluation]:
        """From the best; of several objectives, from the most balanced."""
        return self.ranking.best_first()

    @cached_property
    def initial_best(self) -> Evaluation | None:
        initial = self.study.ranking(e for e in self.search if e.trial.phase == "initial")
        return next(iter(initial.best_first()), None)

    @cached_property
    def best(self) -> Best | None:
        """The run's recommendation, or the best so far where it has made none."""
        if self.command.verifies:
            own = self.by_level.get(self.target)
            return Best(own[0].trial.design, own[0].outputs) if own else None
        if said := self.conclusion("recommendation.json"):
            if said["design"] is None:
                return None
            return Best(said["design"], said["outputs"], said.get("interval"), said.get("seeds"))
        return Best(self.ranked[0].trial.design, self.ranked[0].outputs) if self.ranked else None

    @cached_property
    def verification(self) -> Verification | None:
        """That of its best design. A run that was resumed since may have found another."""
        data = self.run.read_json(FILE_NAME)
        try:
            found = Verification.from_json(data) if data else None
        except (KeyError, TypeError):
            raise InputError(f"{self.run.path / FILE_NAME} is damaged. Remove it.") from None
        is_current = found and self.best and found.design == self.best.design
        return found if is_current else None

    @property
    def value(self) -> float | None:
        return self.best.outputs[self.goals.objectives[0].name] if self.best else None

    @cached_property
    def front(self) -> list[Evaluation]:
        return self.ranking.front()

    @cached_property
    def running_best(self) -> Array:
        """The first objective's best after each evaluation of `search`, NaN until there is one."""
        first = self.goals.objectives[0]
        settled = self.ranking.as_settled(self.search)
        values = [result.outputs[first.name] if result else math.nan for result in settled]
        scores = first.gain(np.array(values, dtype=float))
        leads = scores == np.fmax.accumulate(scores)
        leaders = np.maximum.accumulate(np.where(leads, np.arange(len(values)), -1))
        return np.append(values, math.nan)[leaders]

    @cached_property
    def baseline(self) -> Evaluation | None:
        return baseline_result(self.study, self.search)

    @cached_property
    def best_result(self) -> Evaluation | None:
        """The results of the best design, with their curves."""
        return mean_at(self.study, self.evaluations, self.best.design) if self.best else None

    def label(self, name: str) -> str:
        """A variable's or an output's name, with its unit."""
        return f"{name} ({self.study.units[name]})" if name in self.study.units else name

    def curve_axis(self, name: str | None, x: Array) -> Axis:
        """For a curve's x. It is logarithmic if that spaces a wide sweep's points more evenly."""
        is_wide = len(x) > 2 and 0 < 10 * x[0] <= x[-1]
        is_log = is_wide and _unevenness(np.log(x)) < _unevenness(x)
        return Axis(self.label(split_name(name or "point", self.goals.cases)[1]), log=bool(is_log))

    def quantity(self, name: str, value: float | None) -> str:
        return f"{number(value)} {self.study.units.get(name, '')}".rstrip()

    def searched_values(self, design: Design) -> Design:
        """The values of the variables that vary, with None for those that are inactive."""
        shown = self.space.shown(design)
        return {name: shown[name] for name in self.space.names}

    @cached_property
    def agreements(self) -> list[Agreement]:
        """Each cheaper level against the costliest one with results."""
        *cheaper, top = self.by_level or [self.target]
        return [
            agreement(self.search, self.space, level, top, output)
            for output in self.outputs
            for level in cheaper
        ]

    def share_a_scale(self, output: str) -> bool:
        """Whether one axis can show all levels without flattening the costliest."""
        columns = [output_values(group, output) for group in self.by_level.values()]
        columns = [finite for c in columns if len(finite := c[np.isfinite(c)])]
        if len(columns) < 2:
            return True
        own = np.ptp(columns[-1]) or np.abs(columns[-1]).max()
        return all(
            abs(np.median(c) - np.median(columns[-1])) <= _SCALES_APART * own for c in columns
        )

    def style(self, level: str) -> dict[str, Any]:
        """The name, colour and symbol that a level has in every figure."""
        rank = self.study.levels.names[::-1].index(level)
        color = PALETTE[1 + (rank - 1) % 4] if rank else BLUE
        name = f"{level} (target)" if not rank and len(self.study.levels) > 1 else level
        return {"name": name, "color": color, "symbol": SYMBOLS[rank % len(SYMBOLS)]}


def _unevenness(x: Array) -> float:
    return float(np.diff(x).max() / np.ptp(x))


def output_values(evaluations: Sequence[Evaluation], name: str) -> Array:
    return np.array([e.outputs.get(name, math.nan) for e in evaluations], dtype=float)


def variable_values(evaluations: Sequence[Evaluation], name: str) -> Array:
    return np.array([e.trial.design[name] for e in evaluations], dtype=float)


def short_path(path: Path) -> str:
    """From the working directory, if it lies below that."""
    here = Path.cwd().resolve()
    return str(path.relative_to(here) if here in path.parents else path)
