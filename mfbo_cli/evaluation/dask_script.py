"""The batch script that starts Dask workers, for SLURM, SGE and PBS."""

import math
import re
import shlex
import sys
from pathlib import Path
from signal import SIGINT, getsignal
from typing import Any

from mfbo_cli.errors import InputError
from mfbo_cli.evaluation.dask_security import for_a_shell, host_of, security_for
from mfbo_cli.evaluation.settings import DaskSettings, wall_seconds
from mfbo_cli.evaluation.signals import handling

LOOPBACK = "127.0.0.1"
NO_DASHBOARD = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
WALLTIME_KEY = "dask.options.walltime"
_CLASSES = {"slurm": "SLURMCluster", "sge": "SGECluster", "pbs": "PBSCluster"}
# Prints this machine's address on the way to a host. It sends nothing.
_ROUTE_TO = (
    "import socket, sys; s = socket.socket(type=socket.SOCK_DGRAM); "
    "s.connect((sys.argv[1], 9)); print(s.getsockname()[0])"
)
# If the driver is killed, Dask's workers exit but their evaluations go on. The job lasts until
# these have closed its output, so that they are cached.
_OUTLAST_EVALUATIONS = ["exec > >(cat) 2>&1", "trap 'exec >&- 2>&-; wait $!' EXIT"]


def batch_cluster(settings: DaskSettings, logs: Path) -> Any:
    """A dask-jobqueue cluster with no jobs yet. Each core of a job runs one evaluation."""
    try:
        cluster = getattr(_jobqueue(), _CLASSES[settings.cluster])(**job_options(settings, logs))
    except (TypeError, ValueError) as error:
        raise InputError(f"dask.options or dask.interface: {error}") from None
    if security := cluster.new_spec["options"]["security"]:
        cluster.new_spec["options"]["security"] = for_a_shell(security)
    return cluster


def job_options(settings: DaskSettings, logs: Path) -> dict[str, Any]:
    defaults = {"cores": 1, "memory": "4GB", "python": shlex.quote(sys.executable)}
    options: dict[str, Any] = defaults | settings.options
    options.setdefault("processes", options["cores"])
    # dask-jobqueue does not quote the folder, so we write those directives ourselves.
    logs = Path(options.pop("log_directory", logs))
    logs.mkdir(parents=True, exist_ok=True)
    options["security"] = security_for(settings)
    if options["security"]:
        # The workers' key goes there, in a file that only this user can read.
        options.setdefault("shared_temp_directory", str(logs))
    directives = _DIRECTIVES[settings.cluster](options, logs)

    def given(name: str, old_name: str) -> list[str]:
        lines = options.pop(name, None) or options.pop(old_name, None)
        lines = lines or _configured(settings, name.replace("_", "-")) or []
        return [lines] if isinstance(lines, str) else list(lines)

    options["job_extra_directives"] = [*directives, *given("job_extra_directives", "job_extra")]
    options["job_script_prologue"] = given("job_script_prologue", "env_extra")
    if "bash" in options.get("shebang", "bash"):
        options["job_script_prologue"] += _OUTLAST_EVALUATIONS
    quiet = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    options["worker_extra_args"] = [*quiet, *given("worker_extra_args", "extra")]
    scheduler = options.get("scheduler_options", {})
    place = {} if "host" in scheduler else {"interface": settings.interface}
    options["scheduler_options"] = scheduler = NO_DASHBOARD | place | scheduler
    if not re.search("--host|--interface|--listen-address", str(options["worker_extra_args"])):
        options["worker_extra_args"] += _worker_address(options, scheduler)
    return options


def _worker_address(options: dict[str, Any], scheduler: dict[str, Any]) -> list[str]:
    """Nodes may name their interfaces differently, and with none named Dask listens on all."""
    from distributed.utils import get_ip_interface

    if options.get("interface"):
        return []
    host = scheduler.get("host") or get_ip_interface(scheduler["interface"])
    return ["--host", f"`{options['python']} -S -c '{_ROUTE_TO}' {host_of(host)}`"]


def walltime(settings: DaskSettings) -> float:
    limit = settings.options.get("walltime") or _configured(settings, "walltime")
    return wall_seconds(limit, WALLTIME_KEY, settings.cluster) if limit else math.inf


def _slurm_directives(options: dict[str, Any], logs: Path) -> list[str]:
    return [f'-o "{logs}/%j.log"']


def _sge_directives(options: dict[str, Any], logs: Path) -> list[str]:
    """dask-jobqueue asks SGE for neither slots nor memory, and knows no account."""
    from dask.utils import parse_bytes

    slots = options.pop("job_cpu", options["cores"])
    environment = options.pop("parallel_environment", "smp")
    per_slot = math.ceil(parse_bytes(options["memory"]) / slots / 2**20)
    options.setdefault("resource_spec", f"mem_free={per_slot}M")
    directives = ["-S /bin/bash", f'-o "{logs}/"']
    if slots > 1 and "-pe " not in str(options.get("job_extra_directives")):
        directives.append(f"-pe {environment} {slots}")
    if account := options.pop("account", None):
        directives.append(f"-A {account}")
    return directives


def _pbs_directives(options: dict[str, Any], logs: Path) -> list[str]:
    from dask.utils import parse_bytes

    if cpus := options.pop("job_cpu", None):
        megabytes = math.ceil(parse_bytes(options["memory"]) / 2**20)
        options.setdefault("resource_spec", f"select=1:ncpus={cpus}:mem={megabytes}MB")
    return ["-S /bin/bash", "-j oe", f'-o "{logs}/"']


_DIRECTIVES = {"slurm": _slurm_directives, "sge": _sge_directives, "pbs": _pbs_directives}


def _configured(settings: DaskSettings, name: str) -> Any:
    """The default from dask-jobqueue, or from the user's own Dask configuration."""
    import dask

    _jobqueue()
    return dask.config.get(f"jobqueue.{settings.cluster}.{name}", None)


def _jobqueue() -> Any:
    # Importing it installs a handler that turns Ctrl-C into a silent exit with status 0.
    with handling([SIGINT], getsignal(SIGINT)):
        import dask_jobqueue

    return dask_jobqueue
