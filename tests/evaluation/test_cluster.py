import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from mfbo_cli.evaluation.cluster import DaskExecutor
from mfbo_cli.evaluation.dask_script import batch_cluster
from mfbo_cli.evaluation.journal import Journal
from mfbo_cli.evaluation.settings import DaskSettings

pytest.importorskip("dask_jobqueue", reason="the dask extra is not installed")

LOOPBACK = "lo0" if sys.platform == "darwin" else "lo"


@pytest.fixture
def dask_process(tmp_path):
    started = []

    def start(role, *arguments):
        command = [sys.executable, "-m", "dask", role, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", *arguments]
        started.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def address(tmp_path, dask_process, wait_until):
    scheduler = tmp_path / "scheduler.json"
    dask_process("scheduler", "--port", "0", "--scheduler-file", scheduler)
    wait_until(lambda: scheduler.exists() and scheduler.read_text().endswith("}"))
    return json.loads(scheduler.read_text())["address"]


@pytest.mark.slow
def test_ctrl_c_ends_the_simulators_on_a_users_own_cluster(
    shell, start_mfbo, address, dask_process, wait_until
):
    dask_process("worker", address, "--nthreads", "2", "--no-nanny")
    shell.hold()
    command = shell.write("hold", n=40, workers=32, executor="dask", dask={"address": address})
    process = start_mfbo(*command)
    wait_until(lambda: len(shell.started) == 2)
    os.killpg(process.pid, signal.SIGINT)
    shell.ends(process, status=130)
    assert shell.with_word("solve.sh") == shell.with_word("evaluation.worker") == []


@pytest.mark.slow
def test_ctrl_c_ends_the_simulators_on_a_cluster_of_this_machine(shell, start_mfbo, wait_until):
    shell.hold()
    process = start_mfbo(*shell.write("hold", n=3, workers=2, executor="dask"))
    wait_until(lambda: len(shell.started) == 2)
    os.killpg(process.pid, signal.SIGINT)
    shell.ends(process, status=130)
    assert shell.processes() == []


@pytest.mark.slow
@pytest.mark.slow
def test_a_scheduler_that_goes_away_stops_the_run(shell, start_mfbo, address):
    process = start_mfbo(*shell.write(workers=2, executor="dask", dask={"address": address}))
    assert any("Dask workers: none" in line for line in process.stdout)
    (scheduler,) = shell.with_word("dask scheduler")
    scheduler.kill()
    assert "Error: " in shell.ends(process, status=1)
    assert shell.rows() == []


@pytest.mark.slow
def test_workers_that_die_one_by_one_cost_no_design(
    shell, start_mfbo, address, dask_process, wait_until
):
    """Dask gives up on a task, even on a queued one, at the fourth death."""
    shell.hold()
    command = shell.write("hold", n=4, workers=4, executor="dask", dask={"address": address})
    process = start_mfbo(*command)
    # Dask chooses which task a death counts against, but one of four has its fourth by the 13th.
    for deaths in range(13):
        if deaths > 4 and "is run again" in (shell.run / "run.log").read_text():
            break
        worker = dask_process("worker", address, "--nthreads", "1", "--no-nanny")
        wait_until(lambda deaths=deaths: len(shell.started) > deaths)
        for child in [worker, *psutil.Process(worker.pid).children()]:
            child.kill()
        wait_until(lambda: not shell.with_word("solve.sh"))
    shell.release()
    dask_process("worker", address, "--nthreads", "1", "--no-nanny")
    assert "is run again, uncharged" in shell.ends(process)
    shell.check_paid_once(4)


@pytest.mark.slow
def test_a_spinodoid_study_finishes_although_a_worker_is_killed(
    mfbo, start_mfbo, address, dask_process, wait_until
):
    workers = [dask_process("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
    study = ("simulate", "sampler=sobol", "sampler.n=16", "levels=low", "cache=false")
    study += ("fidelity.levels.low.resolution=14", "problem.scheme=original")
    run = start_mfbo(*study, "executor=dask", f"dask.address={address}", "hydra.run.dir=run")
    wait_until(lambda: len(Journal(Path("run/journal.jsonl")).evaluations) >= 2)
    workers[0].kill()
    assert Journal(Path("run/journal.jsonl")).unfinished
    output, _ = run.communicate(timeout=300)
    assert run.returncode == 0, output
    assert mfbo("simulate", "resume=run").history == mfbo(*study).history


def test_a_cluster_that_we_start_listens_on_loopback_only(tmp_path):
    executor = DaskExecutor(DaskSettings(), workers=1, cores=1, logs=tmp_path)
    try:
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [s for p in processes if p.status() != "zombie" for s in p.net_connections()]
        if sys.platform == "win32" and not any(s.status == "LISTEN" for s in sockets):
            pytest.skip("Wine does not tell which process listens at a port")
        assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}
    finally:
        executor.close()


@pytest.mark.posix("bash")
@pytest.mark.parametrize(
    ("cluster", "directives"),
    [
        ("slurm", ["#SBATCH -p short", "#SBATCH --cpus-per-task=8", "#SBATCH -t 01:00:00"]),
        ("sge", ["#$ -q short", "#$ -pe smp 8", "#$ -l mem_free=1024M", "#$ -l h_rt=01:00:00"]),
        ("pbs", ["#PBS -q short", "ncpus=8:mem=8192MB", "#PBS -l walltime=01:00:00"]),
    ],
)
def test_job_scripts_ask_for_the_queue_and_run_one_evaluation_a_core(tmp_path, cluster, directives):
    options = {"queue": "short", "cores": 4, "memory": "8GiB", "walltime": "01:00:00"}
    options |= {"account": "lab", "job_cpu": 8}
    settings = DaskSettings(cluster=cluster, interface=LOOPBACK, options=options)
    with batch_cluster(settings, tmp_path) as started:
        script = started.job_script()
    for expected in [*directives, "-A lab", "tcp://127.0.0.1:", "--nthreads 1", "--nworkers 4"]:
        assert expected in script
    assert "--interface" not in script
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)


@pytest.mark.slow
def test_a_slurm_job_script_really_evaluates(mfbo, simulator, tmp_path, monkeypatch):
    """Stand-ins for sbatch and scancel run the script on this machine."""
    tools = {
        "sbatch": 'cp "$1" job.sh; setsid bash job.sh >job.log 2>&1 & echo "Submitted job $!"',
        "squeue": "exit 1",
        "scancel": 'kill -KILL -- "-$1"; true',
    }
    for name, body in tools.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{body}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    finished = mfbo(
        *("simulate", simulator.write(), "sampler=lhs", "sampler.n=2", "executor=dask"),
        *("dask.cluster=slurm", f"dask.interface={LOOPBACK}"),
    )
    assert [row["status"] for row in finished.rows()] == ["ok"] * 4
    assert "#SBATCH" in Path("job.sh").read_text()
