"""Every config key and its type. Sections that a library module owns are defined beside it."""

from dataclasses import dataclass, field
from typing import Any, Literal

from mfbo_cli.checked import check_fields
from mfbo_cli.config.measurements import Measurement
from mfbo_cli.config.space import SpaceSection
from mfbo_cli.crush.settings import ExportSettings, Material
from mfbo_cli.crush.verification import VerifySettings
from mfbo_cli.design.goals import Constraint, Objective
from mfbo_cli.design.samplers import Sampler
from mfbo_cli.design.variables import Value
from mfbo_cli.errors import InputError, suggest
from mfbo_cli.evaluation.settings import MAX_WORKERS, DaskSettings, SlurmSettings
from mfbo_cli.optimization.settings import Acquisition, Budget, Kernel, Surrogate
from mfbo_cli.sensitivity.settings import SensitivitySettings
from mfbo_cli.tables.settings import TableFormat
from mfbo_cli.uncertainty.settings import PropagateSettings

DEFAULT_CACHE = "outputs/.cache"
MAX_SEED = 2**32 - 1


@dataclass(frozen=True)
class DerivedSection:
    formula: str
    """Of outputs and variables."""
    unit: str | None = None
    """A label for the screen and the report."""


@dataclass(frozen=True)
class FidelitySection:
    """The versions of the simulator."""

    levels: dict[str, dict[str, Any]] = field(default_factory=lambda: {"high": {"cost": 1.0}})
    """Each level's `cost` in any unit, or `measured`, and the settings that the simulator gets. The
    costliest is the target. Without this section there is one level, `high`."""


@dataclass(frozen=True)
class Robust:
    """Optimising a mean over the simulator's random seeds."""

    enabled: bool = False
    """Give each trial a new seed, and optimise the mean of one objective."""
    finalists: int = 3
    """How many of the best designs are re-tested at the end, or by `mfbo retest`."""
    seeds: int = 5
    """The fresh seeds of that re-test, which are the same for each finalist."""

    def __post_init__(self) -> None:
        check_fields(self, "robust")
        if not 1 <= self.finalists <= 1000:
            raise InputError(f"robust.finalists must be from 1 to 1000, not {self.finalists}.")
        if not 2 <= self.seeds <= 1000:
            raise InputError(f"robust.seeds must be from 2 to 1000, not {self.seeds}.")

    @property
    def cost(self) -> float:
        """What the re-test takes from the budget."""
        return float(self.finalists * self.seeds) if self.enabled else 0.0


@dataclass(frozen=True)
class Config:
    problem: dict[str, Any] = field(default_factory=dict)
    """The simulator. Its `kind` decides which other keys it has."""
    material: Material | None = None
    """Of the built-in crush problems."""
    space: SpaceSection = field(default_factory=SpaceSection)
    fidelity: FidelitySection = field(default_factory=FidelitySection)
    objective: Objective | tuple[Objective, ...] | None = None
    """What to optimise. A list asks for a Pareto front."""
    constraints: tuple[Constraint, ...] | None = ()
    """Limits on outputs. A design that breaks one may be evaluated, but is not recommended."""
    sampler: Sampler = field(default_factory=Sampler)
    sensitivity: SensitivitySettings = field(default_factory=SensitivitySettings)
    kernel: Kernel = field(default_factory=Kernel)
    surrogate: Surrogate = field(default_factory=Surrogate)
    acq: Acquisition = field(default_factory=Acquisition)
    budget: Budget = field(default_factory=Budget)
    robust: Robust = field(default_factory=Robust)
    export: ExportSettings = field(default_factory=ExportSettings)
    table: TableFormat = field(default_factory=TableFormat)
    designs: str | None = None
    """A table of designs to evaluate, re-test or predict, in place of sampling."""
    data: str | None = None
    """A table of earlier results, or a run's folder. Its results cost nothing."""
    levels: tuple[str, ...] | None = None
    """The levels that `simulate` and `sensitivity` use. The default is all of them."""
    input: str | tuple[str, ...] | None = None
    """A run to take designs and results from. `report`, `retest` and `verify` take several."""
    seed: int = 0
    """Of the sample, the bootstrap and the optimiser. A simulator's own is `problem.seed`."""
    workers: int | Literal["auto"] = "auto"
    """Evaluations at a time, up to 1024. With SLURM, the most jobs in the queue."""
    executor: Literal["local", "dask", "slurm"] = "local"
    """Where evaluations run."""
    dask: DaskSettings = field(default_factory=DaskSettings)
    cache: bool | str = DEFAULT_CACHE
    """The folder in which finished evaluations are kept, or `false` for none."""
    study_dir: str = "."
    """Where the problem's relative paths start. A study file sets it to its own folder."""
    derived: dict[str, str | DerivedSection] | None = None
    """Further outputs, each a formula of outputs and variables."""
    design: dict[str, Value] | None = None
    """One design, for `simulate`, `check`, `predict`, `propagate`, `retest`, `verify` or `export`.
    What it leaves out comes from the baseline, or else from the centre of the space; for `predict`,
    `propagate` and `export`, first from the run's recommendation."""
    slurm: SlurmSettings = field(default_factory=SlurmSettings)
    keep_best: bool = True
    """Whether `optimize` also takes the best result of `input`, at no cost."""
    verify: VerifySettings = field(default_factory=VerifySettings)
    cases: dict[str, dict[str, Any] | None] | None = None
    """Load cases, each with the settings that the simulator gets. A design is simulated once for
    each, and its outputs are named as in `climb.stress`."""
    workers_per_level: dict[str, int | None] = field(default_factory=dict)
    """The most simulations at a time at each level that it names, as for licences."""
    licence_wait: float = 86400.0
    """The seconds that a level may wait for a licence (`problem.wait_if`) before the run stops."""
    propagate: PropagateSettings = field(default_factory=PropagateSettings)
    measurements: tuple[Measurement, ...] | None = None
    """Curves and numbers that the simulator should match. They give the output `misfit`."""
    fitted: str | None = None
    """A run of `calibrate`. Its fitted values become fixed variables of this study."""

    def __post_init__(self) -> None:
        for level, most in self.workers_per_level.items():
            if level not in self.fidelity.levels:
                advice = suggest(level, self.fidelity.levels)
                raise InputError(f"workers_per_level: there is no level '{level}'. {advice}")
            if most is not None and most < 1:
                raise InputError(f"workers_per_level.{level} must be 1 or more, not {most}.")
        if not self.licence_wait >= 0:
            raise InputError(f"licence_wait must be 0 seconds or more, not {self.licence_wait:g}.")
        if not 0 <= self.seed <= MAX_SEED:
            raise InputError(f"seed must be from 0 to {MAX_SEED}, not {self.seed}.")
        if self.workers != "auto" and not 1 <= self.workers <= MAX_WORKERS:
            raise InputError(f"workers must be auto or 1 to {MAX_WORKERS}, not {self.workers}.")
        if self.design is not None and self.designs:
            raise InputError("Give design= or designs=, not both.")
        if self.levels is not None and not self.levels:
            raise InputError("levels is empty. Name at least one, or leave it out for all.")
