"""A run's surrogate at designs that nobody has simulated."""

import hashlib
import json
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from mfbo_cli import __version__
from mfbo_cli.config.study import Study
from mfbo_cli.design.columns import design_cells, design_columns, output_column
from mfbo_cli.design.ranking import Ranking
from mfbo_cli.design.repeats import error_name
from mfbo_cli.design.space import Design
from mfbo_cli.design.variables import Variable
from mfbo_cli.errors import InputError
from mfbo_cli.files import write_atomically
from mfbo_cli.jobs.earlier import EarlierResults
from mfbo_cli.jobs.sources import input_run, one_design, usual_values
from mfbo_cli.portable.describe import describe_space, needed_by
from mfbo_cli.portable.programs import Compiler
from mfbo_cli.portable.runtime import ENDS, Json, Surrogate
from mfbo_cli.runs.folder import Run

MAX_CURVE_ROWS = 200_000
"""Designs times the points of the longest curve."""
FITS_FILE, _FITS_FORMAT = ".fits.json", 2
_MIN_RESULTS = 2
_AHEAD_SHARE = 0.15

Table = tuple[list[str], list[dict[str, Any]]]


class RunSurrogate:
    """The models of a run's outputs and curves. Each is fitted when it is first asked for.

    Fits are kept in the run's folder. One that is there needs neither a new fit nor torch.
    """

    def __init__(self, study: Study, run: Run) -> None:
        self.study, self.run, target = study, run, study.levels.target.name
        self.results = [study.completed(e) for e in EarlierResults(study, run, ()).evaluations]
        self.at_target = [e for e in self.results if e.ok and e.trial.level == target]
        if len(self.at_target) < _MIN_RESULTS:
            raise InputError(
                f"{run.path} has {len(self.at_target)} result(s) at the target level '{target}', "
                f"and a prediction needs at least {_MIN_RESULTS}. Evaluate more designs there."
            )

    @cached_property
    def outputs(self) -> dict[str, str]:
        """The column of each, with those of the goals first."""
        goals, space = self.study.goals, self.study.space
        counts = Counter(name for e in self.at_target for name in e.outputs)
        for name in {error_name(name) for name in counts} - {*goals.outputs}:
            del counts[name]
        names = [n for n in dict.fromkeys([*goals.outputs, *counts]) if counts[n] >= _MIN_RESULTS]
        # A variable that is an objective has its column already.
        names = [n for n in names if n not in space.all_names or self._is_simulated(n)]
        return _columns({n: output_column(n, space) for n in names}, design_columns(space))

    @cached_property
    def curves(self) -> dict[str, str]:
        counts = Counter(name for e in self.at_target for name in e.curves)
        return _columns({n: n for n in counts if counts[n] >= _MIN_RESULTS}, ["design", "point"])

    @cached_property
    def winner(self) -> Design | None:
        """The recommended design, or else the best so far."""
        if design := (self.run.read_json("recommendation.json") or {}).get("design"):
            return design
        if not self.study.goals.objectives:
            return None
        space, target = self.study.space, self.study.levels.target.name
        ranking = Ranking(self.study.goals, target, lambda t: space.violation(t.design) is None)
        best = ranking.add(self.results).best_first(with_infeasible=True)
        return best[0].trial.design if best else None

    @cached_property
    def start(self) -> Design:
        """What a design takes for the variables that it leaves out."""
        space, usual = self.study.space, usual_values(self.study)
        won = space.shown(self.winner) if self.winner else {}
        return usual | {v.name: won[v.name] for v in space.variables if _suits(v, won.get(v.name))}

    @cached_property
    def unvaried(self) -> list[str]:
        """The variables of which the results say nothing, such as one held at its mean."""
        space, designs = self.study.space, [e.trial.design for e in self.results if e.ok]
        free = (name for name in space.names if name not in space.fixed)
        return [name for name in free if len({design[name] for design in designs}) == 1]

    @property
    def own_part(self) -> str | None:
        """The user's kernel or surrogate, if there is one. It is code, and cannot be described."""
        config = self.study.config
        plugins = {"kernel": config.kernel.plugin, "surrogate": config.surrogate.plugin}
        return next((f"{key} {plugin.name}" for key, plugin in plugins.items() if plugin), None)

    def description(self, outputs: Sequence[str], curves: Sequence[str]) -> Json:
        """What `portable/runtime.py` evaluates."""
        fits = self.fitted(outputs, curves)
        models = {
            key: [fit | {"name": n, "column": columns[n]} for n in names if (fit := fits[key][n])]
            for key, names, columns in (
                ("outputs", outputs, self.outputs),
                ("curves", curves, self.curves),
            )
        }
        evaluated = [result.trial.design for result in self.at_target]
        return models | {
            "space": describe_space(self.study.space, self.start, evaluated),
            "shared": needed_by([*models["outputs"], *models["curves"]], fits["shared"]),
        }

    def whole(self) -> Json:
        return self.description([*self.outputs], [*self.curves])

    def completed(self, designs: Sequence[Mapping[str, Any]]) -> list[Design]:
        start = {name: x for name, x in self.start.items() if name not in self.study.space.fixed}
        stated = ({k: v for k, v in design.items() if v is not None} for design in designs)
        return [one_design(self.study, start | design, held=True) for design in stated]

    def predictions(self, designs: Sequence[Design]) -> Table:
        """Those of `predictions.csv`, for designs that are `completed`."""
        space = self.study.space
        found = Surrogate(self.description([*self.outputs], [])).predict(self._arrays(designs))
        rows = [design_cells(space, design) for design in designs]
        for column in (stem + end for stem in self.outputs.values() for end in ENDS):
            for row, value in zip(rows, found[column].tolist(), strict=True):
                row[column] = value
        return list(found), rows

    @property
    def most_curve_designs(self) -> int:
        lengths = (len(e.curves.get(name, ())) for e in self.at_target for name in self.curves)
        return max(1, MAX_CURVE_ROWS // max(lengths, default=1))

    def predicted_curves(self, designs: Sequence[Design]) -> Table:
        """Those of `predicted_curves.csv`: a row for each point of each design."""
        if self.curves and len(designs) > self.most_curve_designs:
            raise InputError(
                f"Curves are predicted for at most {self.most_curve_designs:,} designs at a time, "
                f"which is {MAX_CURVE_ROWS:,} rows, and there are {len(designs):,}. Give fewer."
            )
        surrogate = Surrogate(self.description([], [*self.curves]))
        found, rows = surrogate.predict_curves(self._arrays(designs)), []
        for design in range(len(designs) if found else 0):
            curves = {column: values[design].tolist() for column, values in found.items()}
            for point in range(max(map(len, curves.values()))):
                cells = {column: x[point] for column, x in curves.items() if point < len(x)}
                rows.append({"design": design, "point": point} | cells)
        return ["design", "point", *found], rows

    def _arrays(self, designs: Sequence[Design]) -> dict[str, list[Any]]:
        return {name: [design[name] for design in designs] for name in self.study.space.names}

    def _is_simulated(self, name: str) -> bool:
        """Whether the design alone does not give it."""
        return any(self.study.rules.misjudged(result, [name]) for result in self.at_target)

    def fitted(self, outputs: Sequence[str], curves: Sequence[str]) -> Json:
        """All fits so far, with these among them."""
        fits = self._fits
        outputs = [name for name in outputs if name not in fits["outputs"]]
        curves = [name for name in curves if name not in fits["curves"]]
        for name in outputs:
            is_modelled = self._is_simulated(name)
            fits["outputs"][name] = (
                self._describer.number(name) if is_modelled else self._exact(name)
            )
        fits["curves"] |= {name: self._describer.curve(name) for name in curves}
        if (outputs or curves) and not self.own_part:
            with suppress(OSError):  # The folder may be someone else's.
                write_atomically(self.run.path / FITS_FILE, json.dumps(fits, separators=(",", ":")))
        return fits

    def _exact(self, name: str) -> Json:
        compiler = Compiler(self.study.space.all_names)
        compiler.derive(self.study.goals)
        return {"kind": "exact", "program": compiler.program_of(name)}

    @cached_property
    def _describer(self) -> Any:
        from mfbo_cli.optimization.surrogate.description import Describer

        study, shared = self.study, self._fits["shared"]
        parts = study.space, study.levels, study.strategy, study.goals
        return Describer(*parts, self.results, shared, study.config.robust.enabled)

    @cached_property
    def _fits(self) -> Json:
        """Those that the folder has for the same results and settings, if any."""
        digest = hashlib.sha256()
        for part in self._all_that_fits_depend_on():
            digest.update(part)
        with suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads((self.run.path / FITS_FILE).read_bytes())
            if stored["key"] == digest.hexdigest():
                return stored
        return {"key": digest.hexdigest(), "outputs": {}, "curves": {}, "shared": {}}

    def _all_that_fits_depend_on(self) -> Iterator[bytes]:
        study, config = self.study, self.study.to_config()
        settings = [config[key] for key in ("space", "derived", "cases", "kernel", "surrogate")]
        modes = study.config.robust.enabled, study.strategy.may_compose(False)
        yield ascii((__version__, _FITS_FORMAT, study.levels.names, modes, settings)).encode()
        for e in self.results:
            yield ascii((e.trial.design, e.trial.level, e.outputs, [*e.curves])).encode()
            yield from (np.array(points, dtype=float).tobytes() for points in e.curves.values())


def fit_ahead(study: Study, run: Run, seconds_searched: float) -> None:
    """Spend a little more of a search's time on fits, while torch is loaded, to spare a later wait.

    No prediction depends on how far it gets.
    """
    if (seconds := _AHEAD_SHARE * seconds_searched) < 1:
        return
    deadline = time.monotonic() + seconds
    with suppress(Exception):  # The search has succeeded. Whoever asks for a prediction is told.
        surrogate = RunSurrogate(study, run)
        asked = [*(([n], []) for n in surrogate.outputs), *(([], [n]) for n in surrogate.curves)]
        for outputs, curves in () if surrogate.own_part else asked:
            if time.monotonic() < deadline:
                surrogate.fitted(outputs, curves)


_checked: dict[str, RunSurrogate] = {}


def input_surrogate(study: Study, keep: bool = False) -> RunSurrogate:
    """That of `input=`. A stage's check may `keep` it for the run, which then reads no results."""
    key = ascii(study.to_config())
    surrogate = None if keep else _checked.get(key)
    _checked.clear()
    if surrogate is None:
        if (run := input_run(study)) is None:
            raise InputError("There is no run whose results could be modelled. Give its folder.")
        surrogate = RunSurrogate(study, run)
    if keep:
        _checked[key] = surrogate
    return surrogate


def _suits(variable: Variable, value: Any) -> bool:
    """An override may have narrowed it since the run."""
    return value is not None and variable.violation(value) is None


def _columns(stems: Mapping[str, str], taken: list[str]) -> dict[str, str]:
    """Each name's column, which steps aside where it or an end of its interval is taken."""
    columns = {}
    for name, stem in stems.items():
        while any(stem + end in taken for end in ENDS):
            stem = f"output_{stem}"
        columns[name], taken = stem, taken + [stem + end for end in ENDS]
    return columns
