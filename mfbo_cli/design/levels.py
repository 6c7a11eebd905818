"""Fidelity levels: versions of one simulator that differ in cost."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mfbo_cli.checked import check_fields
from mfbo_cli.design.cases import Cases
from mfbo_cli.errors import InputError, suggest

# Below this, the number of trials that a budget buys could overflow.
MIN_COST_RATIO = 1e-100


@dataclass(frozen=True)
class Level:
    """`settings` go to the simulator. A `measured` cost is a guess that run times replace.

    As one load `case` meets it, it has that case's settings too.
    """

    name: str
    cost: float
    settings: Mapping[str, Any] = field(default_factory=dict)
    measured: bool = False
    case: str | None = None

    def __post_init__(self) -> None:
        check_fields(self, f"fidelity.levels.{self.name}")
        if not 0 < self.cost < math.inf:
            raise InputError(
                f"fidelity.levels.{self.name}.cost must be a finite number above 0, "
                f"not {self.cost:g}."
            )

    @property
    def key(self) -> str:
        """What tells it from the study's other levels, in all their cases."""
        return self.name if self.case is None else f"{self.name}.{self.case}"

    @property
    def names(self) -> dict[str, str]:
        """Its own and its case's, which a simulator may ask for."""
        return {"level": self.name} | ({"case": self.case} if self.case else {})

    def in_cases(self, cases: Cases) -> list["Level"]:
        """As each case meets it, or itself alone if there are none."""
        merged = {case: {**self.settings, **settings} for case, settings in cases.items()}
        return [replace(self, settings=own, case=case) for case, own in merged.items()] or [self]


def settings_text(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in settings.items())


class Levels:
    """The levels of a study, from the cheapest to the target."""

    def __init__(self, levels: Iterable[Level]) -> None:
        ordered = sorted(levels, key=lambda level: level.cost)
        self._levels = {level.name: level for level in ordered}
        if len(self._levels) < len(ordered):
            raise InputError("fidelity.levels has one name twice. Rename one.")
        if not self._levels:
            raise InputError("fidelity.levels is empty. Give at least one level with a cost.")
        *cheaper, self.target = self._levels.values()
        if cheaper and cheaper[-1].cost == self.target.cost:
            raise InputError(
                f"fidelity.levels: '{cheaper[-1].name}' and '{self.target.name}' share the "
                "highest cost. The costliest level is the target, so make one of them cheaper."
            )
        if cheaper and cheaper[0].cost / self.target.cost < MIN_COST_RATIO:
            raise InputError(
                f"fidelity.levels.{cheaper[0].name}.cost is {cheaper[0].cost:g}, and must be at "
                f"least {MIN_COST_RATIO:g} of the target's, which is {self.target.cost:g}."
            )

    def __iter__(self) -> Iterator[Level]:
        return iter(self._levels.values())

    def __len__(self) -> int:
        return len(self._levels)

    def __getitem__(self, name: str) -> Level:
        if name not in self._levels:
            raise InputError(f"There is no level '{name}'. {suggest(name, self._levels)}")
        return self._levels[name]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._levels)

    def relative_cost(self, name: str) -> float:
        """The level's cost in evaluations of the target, the unit of every budget."""
        return self[name].cost / self.target.cost
