"""What `sbatch` is asked for, and the environment variables that would overrule it."""

import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager

_SHORT_OPTIONS = {
    **{"A": "account", "C": "constraint", "e": "error", "G": "gpus", "J": "job-name"},
    **{"M": "clusters", "o": "output", "p": "partition", "q": "qos", "t": "time"},
}
_VARIABLES = {"time": "TIMELIMIT", "cluster": "CLUSTERS"}
_MEMORY = {"SBATCH_MEM_PER_NODE", "SBATCH_MEM_PER_CPU", "SBATCH_MEM_PER_GPU"}
# Each would make a job that we could not follow.
_NEVER = {"SBATCH_ARRAY_INX", "SBATCH_WAIT", "SBATCH_JOB_NAME"}
_OF_ANOTHER_JOB = ("SLURM_ARRAY_", "SLURM_MEM_PER_", "SUBMITIT_EXECUTOR", "SUBMITIT_FOLDER")
_OF_OUR_JOB = ("SLURM_", "SLURMD_", "SRUN_CPUS_PER_TASK", "SBATCH_MEM_BIND")
# These say how to reach the cluster and use it, and are not part of an allocation.
_OF_THE_SITE = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT", "SLURM_MPI_TYPE", "SLURM_EXPORT_ENV")


def options_in(script: str) -> dict[str, str]:
    """The values of a batch script's directives, by their long names."""
    found = re.findall(r"(?m)^#SBATCH\s+(?:--([\w-]+)|-(\w))[= \t]*(\S*)", script)
    return {long or _SHORT_OPTIONS.get(short, short): value for long, short, value in found}


def clusters_of(options: Mapping[str, object]) -> str:
    """Those that a job with these options goes to, as `-M` takes them. Empty for the local one."""
    given = options.get("clusters") or options.get("cluster") or os.environ.get("SBATCH_CLUSTERS")
    return str(given or "").strip("'\"")


@contextmanager
def submitting(stated: Collection[str]) -> Iterator[None]:
    """Hides the variables of the job that we run in, and those that overrule `stated` options.

    submitit's `clean_env` would also hide `SLURM_CONF`, and the account that a site's profile sets.
    """
    names = (_VARIABLES.get(option, option).upper().replace("-", "_") for option in stated)
    overruling = {f"SBATCH_{name}" for name in names} | _NEVER
    if overruling & {"SBATCH_MEM", *_MEMORY}:
        overruling |= _MEMORY
    if "SBATCH_CLUSTERS" in overruling:
        overruling.add("SLURM_CLUSTERS")
    inherited = _OF_ANOTHER_JOB + (_OF_OUR_JOB if "SLURM_JOB_ID" in os.environ else ())
    hidden = {
        name: os.environ.pop(name)
        for name in list(os.environ)
        if name in overruling or (name.startswith(inherited) and not name.startswith(_OF_THE_SITE))
    }
    try:
        yield
    finally:
        os.environ.update(hidden)
