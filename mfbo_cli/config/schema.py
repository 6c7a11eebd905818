"""Every config key and its type. Sections that a library module owns are defined beside it."""

from dataclasses import dataclass, field
from typing import Any, Literal

from mfbo_cli.checked import check_fields
from mfbo_cli.config.space import SpaceSection
from mfbo_cli.crush.settings import ExportSettings, Material
from mfbo_cli.crush.verification import VerifySettings
from mfbo_cli.design.goals import Constraint, Objective
from mfbo_cli.design.samplers import Sampler
from mfbo_cli.design.variables import Value
from mfbo_cli.errors import InputError
from mfbo_cli.evaluation.settings import MAX_WORKERS, DaskSettings, SlurmSettings
from mfbo_cli.optimization.settings import Acquisition, Budget, Kernel, Surrogate
from mfbo_cli.sensitivity.settings import SensitivitySettings
from mfbo_cli.tables.settings import TableFormat

DEFAULT_CACHE = "outputs/.cache"
MAX_SEED = 2**32 - 1


@dataclass(frozen=True)
class DerivedSection:
    formula: str
    unit: str | None = None


@dataclass(frozen=True)
class FidelitySection:
    """Each level is a `cost` and whatever else its simulator needs."""

    levels: dict[str, dict[str, Any]] = field(default_factory=lambda: {"high": {"cost": 1.0}})


@dataclass(frozen=True)
class Robust:
    """The best `finalists` designs are each re-tested on `seeds` fresh seeds."""

    enabled: bool = False
    finalists: int = 3
    seeds: int = 5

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
    material: Material | None = None
    space: SpaceSection = field(default_factory=SpaceSection)
    fidelity: FidelitySection = field(default_factory=FidelitySection)
    objective: Objective | tuple[Objective, ...] | None = None
    constraints: tuple[Constraint, ...] | None = ()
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
    data: str | None = None
    levels: tuple[str, ...] | None = None
    input: str | tuple[str, ...] | None = None
    seed: int = 0
    workers: int | Literal["auto"] = "auto"
    executor: Literal["local", "dask", "slurm"] = "local"
    dask: DaskSettings = field(default_factory=DaskSettings)
    cache: bool | str = DEFAULT_CACHE
    study_dir: str = "."
    derived: dict[str, str | DerivedSection] | None = None
    design: dict[str, Value] | None = None
    slurm: SlurmSettings = field(default_factory=SlurmSettings)
    keep_best: bool = True
    verify: VerifySettings = field(default_factory=VerifySettings)

    def __post_init__(self) -> None:
        if not 0 <= self.seed <= MAX_SEED:
            raise InputError(f"seed must be from 0 to {MAX_SEED}, not {self.seed}.")
        if self.workers != "auto" and not 1 <= self.workers <= MAX_WORKERS:
            raise InputError(f"workers must be auto or 1 to {MAX_WORKERS}, not {self.workers}.")
        if self.design is not None and self.designs:
            raise InputError("Give design= or designs=, not both.")
        if self.levels is not None and not self.levels:
            raise InputError("levels is empty. Name at least one, or leave it out for all.")
