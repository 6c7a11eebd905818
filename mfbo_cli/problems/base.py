"""What the rest of the package needs from a simulator.

A kind of problem is a module of this package, named for `problem.kind`. It has a frozen dataclass
`Settings`, the schema of the config's `problem` section, and `build(settings, context)`, which
checks what it can without evaluating and returns a `Problem`. `Settings` may declare, as class
variables, `groups` (the default config groups that describe it), `default_objective`,
`own_fidelity` (a function of the section that names its default levels), `has_specimen` (see
`specimen.py`), and `accepted_ranges` (as a `Problem`'s, where they are known without building
one).
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mfbo_cli.design.bounds import Limits
from mfbo_cli.design.cases import Cases
from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Canonical, Design, Space
from mfbo_cli.processes.readings import Reader, Reading

UNNAMED_OUTPUT = "value"
"""What a simulator's one bare number is called until the study's objective names it."""


@dataclass(frozen=True)
class Context:
    """The rest of the study. `directory` is what relative paths start from."""

    space: Space
    levels: Levels
    directory: Path
    wanted_outputs: tuple[str, ...] = ()
    material: Any = None
    cases: Cases = field(default_factory=dict)

    @property
    def variants(self) -> list[Level]:
        """Every level in every case: all that a `Request` may have."""
        return [variant for level in self.levels for variant in level.in_cases(self.cases)]


@dataclass(frozen=True)
class Request:
    """`seed`, where given, replaces the problem's own random seed. `level` has any load case."""

    design: Design
    level: Level
    seed: int | None = None


@dataclass(frozen=True)
class Outcome:
    """Scalar outputs, and curves such as a force over time, which formulas can read."""

    outputs: Mapping[str, float]
    curves: Mapping[str, Sequence[float]] = field(default_factory=dict)


class Problem(ABC):
    """A simulator. It is pickled and sent to worker processes, which may be on other machines."""

    outputs: tuple[str, ...] | None = None
    """The names of its outputs, where they are known before it has run."""

    curves: tuple[str, ...] | None = None
    """The names of its curves, where they and its `outputs` are known before it has run."""

    gives_all_cases: bool = False
    """One evaluation holds every load case, with outputs named as in `climb.stress`."""

    instant: bool = False
    """It is quicker to evaluate than to send to a worker or look up in the cache."""

    in_process: bool = False
    """With one worker it is evaluated in the process of the run, as a caller's function is."""

    seeded: bool = False
    """It honours `Request.seed`, so that its mean over seeds can be optimised."""

    candidates: Sequence[Design] | None = None
    """The only designs that it can evaluate, if there is such a list."""

    canonical: Canonical | None = None
    """Given if different designs can be the same to it, so that a search buys only one of them."""

    accepted_ranges: Mapping[str, Limits] | None = None
    """The least and the most that it takes of a variable, as in `{"angle": (0, 90)}`, with None for
    an open side. A run does not advise bounds beyond them."""

    reader: Reader | None = None
    """Given if its results may come from files that its `identity` does not cover."""

    @abstractmethod
    def identity(self, request: Request) -> object:
        """All that determines the result, as JSON data. Equal identities share one evaluation."""

    @abstractmethod
    def evaluate(self, request: Request, folder: Path) -> Outcome:
        """Evaluate, or raise `EvaluationError`. `folder` is for its files and is not yet made."""

    def prepare(self, level: Level) -> None:  # noqa: B027
        """Do the one-off work of a process, such as compiling, before the clock starts."""

    def last_reading(self) -> Reading | None:
        """With a `reader`, the files that the evaluation which has just ended came from."""
        return None

    def reviewed(self, outcome: Outcome, wanted: Sequence[str]) -> Outcome:
        """An outcome, new or cached, as the study is to get it. It may raise `EvaluationError`."""
        return outcome

    def evidence(self, request: Request, folder: Path) -> Mapping[str, str]:
        """For each output, the file and line in a finished evaluation's `folder` that gave it."""
        return {}
