import math

import pytest

from mfbo_cli.errors import RunError
from mfbo_cli.evaluation.batch_queue import BatchJob, BatchQueue, read_listing
from mfbo_cli.evaluation.settings import wall_seconds

SGE = """\
job-ID  prior   name       user   state submit/start at     queue       slots ja-task-ID
-----------------------------------------------------------------------------------------
     11 0.55500 dask-worke ada    r     01/02/2026 10:00:00 all.q@node1     1
     12 0.00000 dask-worke ada    hqw   01/02/2026 10:00:00                 1
     13 0.00000 dask-worke ada    Eqw   01/02/2026 10:00:00                 1
     14 0.55500 dask-worke ada    dr    01/02/2026 10:00:00 all.q@node1     1
"""
PBS = """\
Job id            Name             User              Time Use S Queue
----------------  ---------------- ----------------  -------- - -----
11.head           dask-worker      ada               00:00:03 R workq
12.head           dask-worker      ada                      0 Q workq
13.head           dask-worker      ada               00:00:03 C workq
14.head           dask-worker      ada               00:00:03 E workq
"""
SLURM = "11|RUNNING|None|a|b\n12|PENDING|Priority|a\n13|TIMEOUT|TimeLimit|a\n14|COMPLETING|None|a"


@pytest.mark.parametrize(
    ("scheduler", "text", "ended"),
    [("sge", SGE, "failed"), ("pbs", PBS, "gone"), ("slurm", SLURM, "timeout")],
    ids=["sge", "pbs", "slurm"],
)
def test_a_listing_gives_each_jobs_state(scheduler, text, ended):
    states = {job.id: job.state for job in read_listing(text, scheduler)}
    assert states == {"11": "running", "12": "queued", "13": ended, "14": "ending"}


def test_a_full_queue_is_waited_for_aloud_but_only_once_a_job_was_accepted():
    queue, words = BatchQueue(), "sbatch: error: QOSMaxSubmitJobPerUserLimit"
    with pytest.raises(RunError, match=words):
        queue.refused(words)
    queue.accepted()
    queue.refused(words)
    assert not queue.may_submit
    jobs = [BatchJob("1", "running"), BatchJob("2", "queued", "Priority")]
    counts = "batch jobs: 1 queued (Priority), 1 running, 2 died at start"
    assert queue.describe(jobs, died_at_start=2) == f"{counts}; refused for now: {words}"
    with pytest.raises(RunError, match="Invalid account"):
        queue.refused("sbatch: error: Invalid account")


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 5400), ("1:30", 90), ("12:00:05", 43205), ("2-3", 183600), ("1-0:30", 88200)],
)
def test_wall_times_are_read_as_sbatch_reads_them(text, seconds):
    assert wall_seconds(text, "key") == seconds
    assert (wall_seconds(90, "key", "sge"), wall_seconds("UNLIMITED", "key")) == (90, math.inf)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("executor=slurm slurm.time=1 problem.timeout=60", "Raise slurm.time"),
        ("executor=slurm slurm.levels={high:{time:2}} problem.timeout=200", "levels.high.time"),
        ("executor=slurm slurm.levels={hihg:{cores:2}}", "Did you mean 'high'"),
        ("slurm.time=2h", "slurm.time must be a time"),
        ("slurm.memory=16", "slurm.memory must be"),
        ("slurm.cores=0", "slurm.cores must be"),
        ("executor=dask dask.cluster=sge dask.interface=lo problem.timeout=3600", "after 1800 s"),
    ],
)
def test_requests_that_cannot_work_are_refused_before_any_job(mfbo, shell, overrides, words):
    assert words in mfbo(*shell.write(), *overrides.split(), status=2).err
    assert not shell.run.exists()
