"""The results of an earlier run, in the terms of a study whose space, levels or goals differ."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from mfbo_cli.config.study import Study
from mfbo_cli.design.cases import split_name
from mfbo_cli.design.space import Design
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.errors import InputError
from mfbo_cli.runs.folder import Run


class EarlierResults:
    """`evaluations` cost nothing and may lie outside the space. `notes` say what was left out."""

    def __init__(self, study: Study, run: Run, outputs: tuple[str, ...]) -> None:
        self._study, self._theirs, self._path = study, Study.from_config(run.config), run.path
        self._outputs = outputs
        self._left_out: Counter[str] = Counter()
        self._assumed: list[str] = []
        entries = run.journal.entries
        results = [self._raw(e.evaluation) for e in entries if e.evaluation and not e.retest]
        self._check_variables(results)
        self.evaluations = list(self._taken(results))
        if not any(evaluation.ok for evaluation in self.evaluations):
            reasons = " ".join(self.notes) or "Give a run that has evaluated something."
            raise InputError(f"data: {run.path} has no result that this study can use. {reasons}")

    @property
    def notes(self) -> list[str]:
        return self._assumed + [
            f"{count} result(s) of {self._path} are left out: {reason}."
            for reason, count in self._left_out.items()
        ]

    def _check_variables(self, results: list[Evaluation]) -> None:
        ours, theirs = self._study.space, self._theirs.space
        for name in (*ours.names, *ours.fixed):
            if name in theirs.all_names:
                continue
            if name in ours.names and not ours.described[name].when:
                raise InputError(
                    f"data: {self._path} has no variable '{name}', so it is unknown what its "
                    "results had for it. Copy its evaluations.csv, add that column, and give the "
                    "copy as data=."
                )
            if name in ours.fixed:
                self._assumed.append(
                    f"{self._path} has no variable '{name}'. Its results are taken to be for the "
                    f"fixed value, {ours.fixed[name]}."
                )
        for name in theirs.names:
            if name not in ours.all_names and len({e.trial.design[name] for e in results}) > 1:
                raise InputError(
                    f"data: the results of {self._path} vary in '{name}', which this study lacks. "
                    "Keep that variable, and give it a `fixed` value."
                )

    def _taken(self, results: list[Evaluation]) -> Iterator[Evaluation]:
        levels = {name: self._level_for(name) for name in self._theirs.levels.names}
        known = {name for name in self._outputs if any(result.has(name) for result in results)}
        for result in results:
            level, design = levels.get(result.trial.level), self._design_for(result.trial.design)
            lacking = [name for name in self._outputs if result.ok and not result.has(name)]
            # A gap is no fault, if the run has that output elsewhere.
            missing = [name for name in lacking if name not in known or lacking == [*self._outputs]]
            if level is None:
                self._left_out[f"this study has no level like '{result.trial.level}'"] += 1
            elif design is None:
                self._left_out["their designs would now be given to the simulator otherwise"] += 1
            elif self._study.rules.is_outdated(result):
                self._left_out["they failed by a fail_if that this study does not have"] += 1
            elif changed := self._changed_case(result):
                self._left_out[f"case '{changed}' is not the same in both studies"] += 1
            elif missing:
                self._left_out[f"they have no output '{missing[0]}'"] += 1
            else:
                trial = Trial(design, level, 0.0, "initial", result.trial.seed)
                yield replace(result, trial=trial)

    def _changed_case(self, result: Evaluation) -> str | None:
        """A result needs all of this study's cases. A failure may be due to any of theirs."""
        ours, theirs = self._study.cases, self._theirs.cases
        needed = ours if result.ok else theirs
        return next((case for case in needed if ours.get(case) != theirs.get(case)), None)

    def _raw(self, result: Evaluation) -> Evaluation:
        """Without what their formulas added, unless this study asks for it by name.

        What only their formulas made a failure is a result again, for this study to judge.
        """
        if self._theirs.rules.has_rejected(result):
            result = replace(result, outputs=result.rejected, error=None, rejected={})
        outputs = {
            name: value
            for name, value in result.outputs.items()
            if self._holds_here(name) and result.trial.design.get(name) != value
        }
        curves = {name: points for name, points in result.curves.items() if self._holds_here(name)}
        return replace(result, outputs=outputs, curves=curves)

    def _holds_here(self, name: str) -> bool:
        theirs = self._theirs
        case, _ = split_name(name, theirs.cases)
        if case and theirs.cases[case] != self._study.cases.get(case):
            return False
        return name in self._outputs or not theirs.goals.formula_behind(name)

    def _level_for(self, name: str) -> str | None:
        """The level with the same settings: yesterday's fine mesh may be today's coarse one."""
        settings = self._theirs.levels[name].settings
        same = [level.name for level in self._study.levels if level.settings == settings]
        if name in same:
            return name
        return same[0] if len(same) == 1 and settings else None

    def _design_for(self, theirs: Design) -> Design | None:
        space = self._study.space
        try:
            design = space.complete(theirs)
        except KeyError:
            return None
        recomputed = (name for name in space.formulas if name in theirs)
        return design if all(design[name] == theirs[name] for name in recomputed) else None
