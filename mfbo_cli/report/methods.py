"""Which optimisations may be compared, and by what score."""

import json
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from mfbo_cli.config.changes import flatten
from mfbo_cli.design.ranking import reference_of
from mfbo_cli.design.space import Array
from mfbo_cli.optimization.settings import Acquisition
from mfbo_cli.problems.specimen import has_specimen
from mfbo_cli.report.comparison import Comparison, compare_paired
from mfbo_cli.report.record import Record
from mfbo_cli.report.wording import shortened

# The sections of a config that make one way of optimising differ from another.
_SETTINGS = ("acq", "surrogate", "budget", "robust", "sampler", "fidelity", "data", "input")
# A difference in these is one of what a method was given, not of how well it used it.
_MEANS = (
    *("budget.initial", "budget.optimize", "budget.total", "budget.tolerance", "budget.iterations"),
    *("robust.", "data"),
)


def problem_key(record: Record) -> str:
    """Equal for runs whose results mean the same: one simulator, space, target and goal."""
    study = record.study
    problem, crushed = record.config["problem"], has_specimen(study.problem_settings)
    return json.dumps(
        [
            {k: value for k, value in problem.items() if k not in ("seed", "timeout", "retries")},
            record.config.get("material") if crushed else None,
            None if crushed or study.kind == "analytic" else study.config.study_dir,
            asdict(study.space),
            study.levels.target.settings or study.levels.target.name,
            asdict(study.goals),
        ],
        sort_keys=True,
        default=str,
    )


def replicate(record: Record) -> Hashable:
    """Runs of two methods with the same seeds make a pair."""
    return record.study.config.seed, record.config["problem"].get("seed")


def acquisition(record: Record) -> Acquisition:
    return record.study.config.acq.resolved(record.study.levels, record.goals)


@dataclass
class Method:
    """One way of optimising, with its runs. `extras` are the settings that set it apart."""

    kernel: str
    acq: Acquisition
    extras: dict[str, Any]
    records: list[Record] = field(default_factory=list)

    @property
    def variant(self) -> str:
        """Its name without the kernel."""
        extras = (f"{key}={shortened(str(value), 40)}" for key, value in self.extras.items())
        return " ".join([self.acq.label, *extras])

    def agrees_with(self, other: "Method", prefixes: tuple[str, ...]) -> bool:
        keys = [key for key in self.extras | other.extras if key.startswith(prefixes)]
        return all(self.extras.get(key) == other.extras.get(key) for key in keys)


@dataclass(frozen=True)
class Pairing:
    single: Method
    multi: Method
    comparison: Comparison


def find_methods(records: Sequence[Record]) -> list[Method]:
    configs = [record.study.to_config() for record in records]
    settings = [flatten({key: config[key] for key in _SETTINGS}) for config in configs]
    for own, record in zip(settings, records, strict=True):
        own["levels"] = "+".join(record.study.levels.names)
    names = [acquisition(record).label for record in records]
    # Each acquisition has its own defaults, so only a change within one counts as an extra.
    values: dict[tuple[str, str], set[str]] = defaultdict(set)
    keys = [key for key in settings[0] if key != "acq.name" and all(key in s for s in settings)]
    for own, name in zip(settings, names, strict=True):
        for key in keys:
            values[key, name if key.startswith("acq.") else ""].add(str(own.get(key)))
    methods: dict[str, Method] = {}
    for record, own, name in zip(records, settings, names, strict=True):
        extras = {
            key: own.get(key)
            for key in keys
            if len(values[key, name if key.startswith("acq.") else ""]) > 1
        }
        kernel = record.study.config.kernel.label
        method = Method(kernel, acquisition(record), extras)
        methods.setdefault(repr((kernel, name, extras)), method).records.append(record)
    return list(methods.values())


class Contest:
    """Optimisations of one problem. A score is the recommended value, or a front's hypervolume."""

    def __init__(self, records: Sequence[Record]) -> None:
        self.records, self.methods = list(records), find_methods(records)
        first = records[0]
        self.goals, self.has_front = first.goals, first.has_front
        self.kernels = list(dict.fromkeys(method.kernel for method in self.methods))
        self.variants = list(dict.fromkeys(method.variant for method in self.methods))
        objective = self.goals.objectives[0]
        self.metric = "hypervolume" if self.has_front else objective.name
        self._aim = None if self.has_front else objective.value
        if self._aim is not None:
            self.metric = f"distance of {objective.name} from {self._aim:g}"
        self.goal: Literal["max", "min"] = (
            "max" if self.has_front or objective.goal == "max" else "min"
        )
        self.sign = 1.0 if self.goal == "max" else -1.0

    def label(self, method: Method) -> str:
        return method.variant + (f", {method.kernel}" if len(self.kernels) > 1 else "")

    def method_of(self, record: Record) -> Method:
        return next(method for method in self.methods if record in method.records)

    @cached_property
    def reference(self) -> tuple[float, ...] | None:
        """One corner for all hypervolumes, which could not be compared otherwise."""
        members = [member for record in self.records for member in record.front]
        return reference_of(members, self.goals)

    @cached_property
    def progress(self) -> dict[Record, Array]:
        """Each run's score after each evaluation of its search."""
        if not self.has_front:
            return {record: self._scored(record.running_best) for record in self.records}
        histories = {
            r: r.ranking.hypervolume_history(r.search, self.reference) for r in self.records
        }
        return {r: np.array([volume for _, volume in steps]) for r, steps in histories.items()}

    def score(self, record: Record) -> float | None:
        if record.best is None:
            return None
        return float(self.progress[record][-1] if self.has_front else self._scored(record.value))

    def _scored(self, value: Any) -> Any:
        return value if self._aim is None else abs(value - self._aim)

    def scored(self, method: Method) -> dict[Hashable, Record]:
        """Its finished runs that found something. A repeat of a seed is no further evidence."""
        return {replicate(r): r for r in method.records if r.finished and r.best}

    def scores(self, method: Method) -> dict[Hashable, float]:
        found = {seed: self.score(record) for seed, record in self.scored(method).items()}
        return {seed: score for seed, score in found.items() if score is not None}

    def best_of(self, records: Sequence[Record]) -> Record | None:
        found = [record for record in records if record.best]
        return max(found, key=lambda r: self.sign * (self.score(r) or 0.0), default=None)

    @cached_property
    def pairings(self) -> list[Pairing]:
        return [
            Pairing(single, multi, comparison)
            for multi in self.methods
            if multi.acq.multi_fidelity
            for single in self._baselines(multi)
            if (comparison := compare_paired(self.scores(single), self.scores(multi), self.goal))
        ]

    @cached_property
    def against_first(self) -> list[tuple[Method, Comparison]]:
        """Where all methods are BO, or none is: those that share the first's budget and seeds."""
        first, *others = self.methods
        if any(method.acq.multi_fidelity != first.acq.multi_fidelity for method in others):
            return []
        return [
            (method, found)
            for method in others
            if method.agrees_with(first, _MEANS)
            and (found := compare_paired(self.scores(first), self.scores(method), self.goal))
            and found.interval
        ]

    def _baselines(self, multi: Method) -> Iterator[Method]:
        """The single-fidelity methods of the same budget that are most like `multi`."""
        rivals = [
            method
            for method in self.methods
            if not method.acq.multi_fidelity and method.agrees_with(multi, _MEANS)
        ]

        def likeness(method: Method) -> tuple[bool, ...]:
            return (
                method.acq.name == multi.acq.name.partition("_")[2],
                method.kernel == multi.kernel,
                method.agrees_with(multi, _SETTINGS[1:]),
            )

        closest = max(map(likeness, rivals), default=None)
        return (method for method in rivals if likeness(method) == closest)
