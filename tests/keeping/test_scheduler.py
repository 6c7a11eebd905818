"""Where a scheduler differs from the plain case, with stand-ins for its commands."""

import os
import pickle
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from mfbo_cli.design.levels import Level
from mfbo_cli.errors import EvaluationError, InputError
from mfbo_cli.evaluation import batch_queue, dask_jobs, own_job, worker
from mfbo_cli.evaluation.batch_queue import BatchQueue
from mfbo_cli.evaluation.cache import Cache
from mfbo_cli.evaluation.cluster import check_dask
from mfbo_cli.evaluation.dask_security import is_exposed, security_for
from mfbo_cli.evaluation.settings import DaskSettings, SlurmSettings
from mfbo_cli.evaluation.slurm import SlurmExecutor
from mfbo_cli.evaluation.task import Task
from mfbo_cli.launching import launched
from mfbo_cli.problems.base import Problem, Request

pytest.importorskip("submitit", reason="the slurm extra is not installed")
pytest.importorskip("dask_jobqueue", reason="the dask extra is not installed")

LOOPBACK = "lo0" if sys.platform == "darwin" else "lo"
ACCEPT = 'cp "$1" job.sh; env >sbatch.env; echo "Submitted batch job 5"'


@pytest.fixture
def tools(tmp_path, monkeypatch):
    """Writes commands that log their arguments to NAME.log."""
    if os.name == "nt":
        pytest.skip("Windows has no bash, nor SLURM")
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def write(**bodies):
        for name, body in bodies.items():
            (tmp_path / name).write_text(
                f'#!/bin/bash\necho "$*" >>{tmp_path}/{name}.log\n{body}\n'
            )
            (tmp_path / name).chmod(0o755)

    write(sbatch=ACCEPT, squeue="", scancel="", srun="")
    return write


def calls(name):
    return Path(f"{name}.log").read_text().splitlines()


class Killed(Problem):
    def identity(self, request):
        return request.design

    def evaluate(self, request, folder):
        if (events := Path("cgroup/slurm/job_5/memory.events")).exists():
            events.write_text("oom 1\noom_kill 1\n")
        raise EvaluationError("killed by SIGKILL")


def task():
    request = Request({"x": 0.5}, Level("high", 1))
    return Task(Killed(), request, Path.cwd() / "0-high", "run", Cache(Path.cwd()), "abc")


def submitted(**settings):
    executor, answers = SlurmExecutor(SlurmSettings(**settings), 1, "run", Path("slurm")), []
    executor.submit(task(), answers.append)
    executor.tend()
    assert answers == []
    return executor


@pytest.mark.slow
def test_a_solver_that_runs_out_of_memory_is_tried_again_with_more(mfbo, tools, tmp_path):
    Path("solve.sh").write_text('[ "$MEMORY" = 8G ] || kill -9 $$; echo 1\n')
    tools(
        sbatch="""id=$(wc -l <sbatch.log); memory=$(sed -n 's/.*--mem=//p' "$1"); cp "$1" $id.sh
        (MEMORY=$memory SLURM_JOB_ID=$id bash $id.sh; touch $id.over) >/dev/null 2>&1 &
        echo "Submitted batch job $id" """,
        squeue=f"""cd {tmp_path}; for job in [0-9].sh; do id=${{job%.sh}}; state=RUNNING
        [ -e $id.over ] && state=OUT_OF_MEMORY; echo "$id|$state|None|x"; done""",
    )
    Path("study.yaml").write_text(
        "problem: {kind: command, command: [sh, solve.sh, '{x}']}\n"
        "space: {variables: {x: {low: 0, high: 1}}}\ndesign: {x: 0}\n"
        "executor: slurm\nslurm: {memory: 1G, poll_seconds: 0.3}\n"
    )
    stopped = mfbo("simulate", "study.yaml", "hydra.run.dir=run", status=1)
    assert "ran out of memory" in stopped.err and "slurm.memory" in stopped.err
    assert stopped.rows() == []
    assert mfbo("simulate", "resume=run", "slurm.memory=8G").rows()[0]["status"] == "ok"


@pytest.mark.parametrize(
    ("counts_kills", "times", "cause"),
    [
        (True, "N/A 2026-01-02T10:00:00", "memory"),
        (False, "2026-01-02T11:00:00 2026-01-02T10:00:00", "machine"),
        (False, "2026-01-02T09:00:00 2026-01-02T10:00:00", None),
        (False, "N/A 2026-01-02T10:00:00", None),
    ],
)
def test_a_worker_asks_what_befell_its_job(tools, monkeypatch, counts_kills, times, cause):
    tools(squeue=f"echo {times}")
    monkeypatch.setenv("SLURM_JOB_ID", "5")
    monkeypatch.setattr(worker, "wait_for_signal", lambda: None)
    monkeypatch.setattr(worker, "_STOPS", ())
    monkeypatch.setattr(own_job, "_MEMBERSHIP", Path("membership"))
    monkeypatch.setattr(own_job, "_CGROUPS", Path("cgroup"))
    Path("membership").write_text("0::/slurm/job_5/step_batch/user/task_0\n")
    if counts_kills:
        Path("cgroup/slurm/job_5").mkdir(parents=True)
        Path("cgroup/slurm/job_5/memory.events").write_text("oom 0\noom_kill 0\n")
    monkeypatch.setattr(pickle, "loads", lambda data: task())
    assert getattr(worker.Worker().answer(b""), "cause", None) == cause
    assert (task().cache.get("abc", "run") is None) == bool(cause)


@pytest.fixture
def lose_dask_worker(tools, monkeypatch):
    """Each second a job is listed in the next of `states`, until the loss is explained."""
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    cluster = SimpleNamespace(job_header="", scheduler_info={})
    monkeypatch.setattr(batch_queue, "time", clock)
    monkeypatch.setattr(dask_jobs, "time", clock)
    monkeypatch.setattr(dask_jobs, "batch_cluster", lambda *_: cluster)

    def lose(states, seconds):
        settings = DaskSettings(cluster="slurm", interface=LOOPBACK, options={"walltime": "10:00"})
        jobs = dask_jobs.WorkerJobs(settings, Path("dask"))
        jobs._jobs["job0"] = dask_jobs._Job(batch_queue.BatchJob("5", "queued"), 0)
        for workers in ({"node": {"name": "job0", "nthreads": 1}}, {}):
            cluster.scheduler_info["workers"] = workers
            jobs.look()
        tools(squeue="cat listing")
        for clock.now in range(100):
            Path("listing").write_text(f"5|{states[min(clock.now, len(states) - 1)]}|None|x\n")
            if loss := jobs.explain_loss("node", task(), seconds):
                return str(loss), loss.cause, clock.now
            jobs.tend([], ["node"], None)

    return lose


@pytest.mark.parametrize("ending", [0, 10])
@pytest.mark.parametrize(
    ("state", "seconds", "reason", "cause"),
    [
        ("PREEMPTED", 5, "was pre-empted", "machine"),
        ("PREEMPTED", 590, "was pre-empted", "machine"),
        ("CANCELLED", 590, "was cancelled", "machine"),
        ("PENDING", 590, "was put back in the queue", "machine"),
        ("OUT_OF_MEMORY", 5, "ran out of memory", "memory"),
        ("TIMEOUT", 5, "reached its wall time", "machine"),
        ("TIMEOUT", 590, "reached its wall time", "time"),
    ],
)
def test_a_dask_job_is_judged_by_how_it_ended_however_long_that_takes(
    lose_dask_worker, ending, state, seconds, reason, cause
):
    *verdict, waited = lose_dask_worker(["COMPLETING"] * ending + [state], seconds)
    assert verdict == [f"job 5 {reason}", cause]
    assert ending <= waited <= 1.5 * ending


def test_a_dask_worker_has_crashed_only_if_its_job_ran_on(lose_dask_worker):
    assert lose_dask_worker(["RUNNING"], 5) == ("its Dask worker in job 5 died", "crash", 0)
    assert lose_dask_worker(["COMPLETING", "RUNNING"], 5)[1] == "machine"


def test_a_dask_job_that_never_ends_is_given_up_after_a_minute(lose_dask_worker):
    assert lose_dask_worker(["COMPLETING"], 5) == ("job 5 was ended", "machine", 60)
    assert len(calls("squeue")) < 20


def test_the_study_wins_over_a_profile_and_over_the_drivers_own_job(tools, monkeypatch):
    kept = {"SBATCH_ACCOUNT", "SBATCH_QOS", "SLURM_CONF"}
    hidden = {"SBATCH_PARTITION", "SBATCH_TIMELIMIT", "SBATCH_JOB_NAME", "SBATCH_MEM_PER_CPU"}
    hidden |= {"SLURM_JOB_ID", "SLURM_ARRAY_JOB_ID", "SLURM_MEM_PER_CPU", "SLURM_NTASKS"}
    for name in kept | hidden:
        monkeypatch.setenv(name, "1")
    submitted(partition="short", time="5", memory="1G")
    passed = {line.partition("=")[0] for line in Path("sbatch.env").read_text().splitlines()}
    assert passed & (kept | hidden) == kept
    assert hidden <= os.environ.keys()


@pytest.mark.parametrize(
    ("asked", "nodes"), [({"tasks": 256}, []), ({"tasks": 256, "nodes": 4}, ["4"]), ({}, ["1"])]
)
def test_many_tasks_get_as_many_nodes_as_they_need(tools, asked, nodes):
    submitted(**asked)
    lines = Path("job.sh").read_text().splitlines()
    assert [line.partition("=")[2] for line in lines if "--nodes" in line] == nodes


@pytest.mark.parametrize("clusters", ["far", "far,other"])
def test_jobs_on_another_cluster_are_followed_and_cancelled_there(tools, clusters):
    tools(
        squeue="""[[ $* = *"-M far"* && ! -e scancel.log ]] || exit 0
        [[ -e job.sh ]] && printf 'CLUSTER: far\\n5|RUNNING|None|mfbo-run-0-high\\n'
        [[ $* = *other* ]] && printf 'CLUSTER: other\\n5|FAILED|None|theirs\\n'; true"""
    )
    executor = submitted(options={"clusters": clusters}, poll_seconds=1e-9)
    assert "1 running" in executor.describe()
    executor.close()
    assert calls("scancel") == ["-M far 5"]


def test_a_job_that_a_sibling_took_or_whose_state_is_new_is_live(tools):
    tools(
        squeue="""printf '2|EXPEDITING|None|a\\n3|NOT_YET_INVENTED|None|a\\n'
        [[ $* = *--federation* ]] && echo '1|TIMEOUT|None|a'; echo '1|REVOKED|None|a'"""
    )
    queue = BatchQueue()
    assert [job.is_live for job in queue.list_jobs().values()] == [True] * 3
    assert queue.list_jobs()["1"].state == "timeout"


@pytest.mark.parametrize(
    "words",
    [
        "AssocGrpSubmitJobsLimit",
        "QOSGrpSubmitJobsLimit",
        "MaxJobCount limit reached",
        "Slurm backup controller in standby mode",
        "Zero Bytes were transmitted or received",
    ],
)
def test_a_limit_that_is_shared_is_waited_for_from_the_first_job(tools, monkeypatch, words):
    tools(sbatch=f"echo 'sbatch: error: {words}' >&2; exit 1")
    executor = submitted()
    assert f"refused for now: sbatch: error: {words}" in executor.describe()
    tools(sbatch=ACCEPT)
    monkeypatch.setattr(batch_queue, "RETRY_SECONDS", 0)
    executor.tend()
    assert executor.describe() == "batch jobs: 1 queued"


@pytest.mark.parametrize(("poll_seconds", "most"), [(None, 24), (120, 5)])
def test_a_busy_run_seldom_asks_the_queue(tools, monkeypatch, poll_seconds, most):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(batch_queue, "time", clock)
    queue = SlurmExecutor(SlurmSettings(poll_seconds=poll_seconds), 1, "run", Path())._queue
    for clock.now in range(600):
        queue.accepted()
        queue.poll()
    assert most - 3 <= len(calls("squeue")) <= most


@pytest.fixture
def network(monkeypatch):
    """An interface that exists only on paper. Nothing listens on it or connects to it."""
    addresses = {"lo": "127.0.0.1", "ib0": "192.0.2.1"}
    interfaces = {name: [SimpleNamespace(address=ip)] for name, ip in addresses.items()}
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: interfaces)


@pytest.mark.parametrize(
    ("interface", "options", "is_encrypted"),
    [
        ("lo", {}, False),
        ("ib0", {}, True),
        ("ib0", {"security": False}, False),
        ("ib0", {"protocol": "tcp://"}, False),
        ("lo", {"security": True}, True),
        ("lo", {"interface": "ib0"}, True),
        ("lo", {"scheduler_options": {"host": "0.0.0.0"}}, True),
        ("lo", {"worker_extra_args": ["--host", "node.invalid"]}, True),
    ],
)
def test_dask_is_encrypted_when_it_leaves_loopback(network, interface, options, is_encrypted):
    # Its compiled part needs a system library that Wine 8 lacks.
    pytest.importorskip(
        "cryptography.x509", reason="cryptography cannot load", exc_type=ImportError
    )
    security = security_for(DaskSettings(cluster="slurm", interface=interface, options=options))
    assert bool(security and security.require_encryption) == is_encrypted


def test_a_scheduler_elsewhere_needs_certificates_or_the_users_word(network):
    for address in ("head.invalid:8786", "tls://head.invalid:8786"):
        with pytest.raises(InputError, match="needs certificates"):
            check_dask(DaskSettings(address=address))
    files = {"security": {"tls_ca_file": "ca.pem", "tls_client_cert": "me.pem"}}
    assert security_for(DaskSettings("head.invalid:8786", options=files)).tls_ca_file == "ca.pem"
    plain = DaskSettings(address="tcp://head.invalid:8786")
    assert is_exposed(plain) and security_for(plain) is None
    assert not is_exposed(DaskSettings(address="localhost:8786"))


@pytest.mark.slow
def test_workers_join_over_tls_from_any_folder_and_leave_no_key(mfbo, simulator, tools):
    pytest.importorskip("cryptography", reason="the dask extra is not installed")
    tools(
        sbatch='cp "$1" job.sh; stat -c %a */dask/.dask-*key* >mode.log\n'
        'setsid bash job.sh >job.log 2>&1 & echo "Submitted job $!"',
        squeue="exit 1",
        scancel='kill -KILL -- "-$1"; true',
    )
    on_dask = ("executor=dask", "dask.cluster=slurm", f"dask.interface={LOOPBACK}")
    finished = mfbo(
        *("simulate", simulator.write(), "design={a:0}", "levels=fine", "hydra.run.dir=my run"),
        *(*on_dask, "+dask.options.security=true"),
    )
    assert finished.rows()[0]["status"] == "ok"
    assert "tls://127.0.0.1:" in Path("job.sh").read_text()
    assert calls("mode") == ["600"]
    assert not list(Path("my run/dask").glob(".dask-*"))


def test_a_sweep_waits_for_a_shared_limit_and_looks_on_its_own_cluster(mfbo, tools, monkeypatch):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    monkeypatch.setattr(launched, "RETRY_SECONDS", 0)
    tools(
        sbatch="""[ "$(wc -l <sbatch.log)" = 2 ] && echo 'Submitted batch job 5' && exit
        [ -e squeue.log ] && echo 'Invalid account' >&2 || echo QOSGrpSubmitJobsLimit >&2; false"""
    )
    sweep = ("-m", "problem=branin", "hydra/launcher=submitit_slurm")
    far = "+hydra.launcher.additional_parameters.clusters=far"
    monkeypatch.setattr("submitit.core.core.Job._results_timeout_s", 0)
    ended = mfbo("simulate", *sweep, far, status=1)
    assert "refused for now" in ended.out and "Invalid account" in ended.err
    assert all(call.endswith("-M far") for call in calls("squeue"))
