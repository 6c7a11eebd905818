"""The `dask` section of the config."""

from dataclasses import dataclass, field
from typing import Any, Literal

from mfbo_cli.errors import InputError

MAX_WORKERS = 1024


@dataclass(frozen=True)
class DaskSettings:
    """Join the scheduler at `address`, or start a `cluster`.

    `options` go to dask-jobqueue's cluster class. `interface` is the network interface on which
    the compute nodes reach the scheduler.
    """

    address: str | None = None
    cluster: Literal["local", "slurm", "sge", "pbs"] = "local"
    jobs: int = 1
    interface: str | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.address and self.cluster != "local":
            raise InputError("Give dask.address or dask.cluster, not both.")
        if not 1 <= self.jobs <= MAX_WORKERS:
            raise InputError(f"dask.jobs must be from 1 to {MAX_WORKERS}, not {self.jobs}.")
        if self.cluster != "local" and not self.interface:
            raise InputError(
                f"dask.cluster={self.cluster} needs dask.interface, the network interface on "
                "which compute nodes reach this machine, such as ib0. "
                "mfbo opens no port to the network unless you name one."
            )
