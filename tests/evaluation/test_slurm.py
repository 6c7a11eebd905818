"""On a real SLURM, which `scripts/local_slurm.sh` starts. They mostly sleep, and can overlap."""

import os
import re
import shlex
import signal
import subprocess
import sys
import time

import pytest

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not os.environ.get("SLURM_CONF", "").startswith("/tmp/mfbo-slurm."),
        reason="needs the SLURM of scripts/local_slurm.sh",
    ),
]

EXECUTORS = ["dask", "slurm"]
SWEEP = ("-m", "seed=0,1", "hydra.sweep.dir=run", "hydra/launcher=submitit_slurm")
HANG_ONCE = 'if mkdir "$here/hung.log" 2>/dev/null; then sleep 1000; exit 1; fi'
# As on a cluster with an epilog, the job is COMPLETING for a while, which hides why it ended.
END_SLOWLY = ["trap 'sleep 3' TERM"]


def on(executor, jobs=2, partition="debug", time="10:00", setup=()):
    if executor == "slurm":
        resources = {"partition": partition, "time": time, "setup": list(setup)}
        return {"executor": "slurm", "workers": jobs, "slurm": resources}
    options = {"queue": partition, "walltime": time, "job_script_prologue": list(setup)}
    dask = {"cluster": "slurm", "jobs": jobs, "interface": "lo", "options": options}
    return {"executor": "dask", "dask": dask}


@pytest.fixture
def queue(tmp_path):
    """Lists the ids of this test's jobs."""

    def ids(states="PENDING,RUNNING,COMPLETING"):
        command = ["squeue", "--noheader", "--array", f"--states={states}", "--format=%i %Z"]
        lines = subprocess.check_output(command, text=True).splitlines()
        return [line.split()[0] for line in lines if line.split(maxsplit=1)[1] == str(tmp_path)]

    yield ids
    if left := ids():
        subprocess.run(["scancel", *left])


@pytest.mark.parametrize("executor", EXECUTORS)
def test_a_wall_time_costs_nothing_and_the_job_is_replaced(shell, start_mfbo, queue, executor):
    command = shell.write(HANG_ONCE, **on(executor, jobs=1, time="1:00"))
    output = shell.ends(start_mfbo(*command))
    assert "is run again, uncharged" in output
    assert "reached its wall time" in output
    shell.check_paid_once(2)
    assert (len(queue("TIMEOUT")), queue()) == (1, [])


def test_a_sweep_outlasts_a_wall_time(shell, start_mfbo, queue):
    command = shell.write(HANG_ONCE, n=1)[:2]
    output = shell.ends(start_mfbo(*command, *SWEEP, "hydra.launcher.timeout_min=1"))
    assert "is launched again" in output
    shell.check_paid_once(2, jobs="01")
    assert (len(queue("TIMEOUT")), queue()) == (1, [])


def test_a_dask_worker_retires_before_its_wall_time(shell, start_mfbo, queue):
    shell.ends(start_mfbo(*shell.write("sleep 28", n=3, **on("dask", jobs=1, time="1:00"))))
    assert len(shell.started) == 3
    assert len(queue("all")) > 1


def test_an_idle_dask_job_is_released(shell, start_mfbo, queue, wait_until):
    shell.hold()
    body = 'mkdir "$here/first.log" 2>/dev/null && hold'
    process = start_mfbo(*shell.write(body, **on("dask")))
    wait_until(lambda: shell.finished)
    assert shell.listening() == {"127.0.0.1"}
    wait_until(lambda: time.sleep(1) or len(queue()) == 1)
    shell.release()
    shell.ends(process)
    assert (len(shell.started), len(queue("all"))) == (2, 2)


@pytest.mark.parametrize("executor", EXECUTORS)
def test_a_refused_job_stops_the_run_in_the_schedulers_words(shell, start_mfbo, executor):
    output = shell.ends(start_mfbo(*shell.write(**on(executor, partition="nowhere"))), status=1)
    assert "invalid partition specified: nowhere" in output
    assert (shell.status(), shell.rows()) == ("failed", [])


def test_a_refused_sweep_stops_in_the_schedulers_words(shell, start_mfbo):
    process = start_mfbo(*shell.write()[:2], *SWEEP, "hydra.launcher.partition=nowhere")
    assert "invalid partition specified: nowhere" in shell.ends(process, status=1)
    assert shell.status() == "failed"


@pytest.mark.parametrize("executor", EXECUTORS)
def test_jobs_that_die_at_start_stop_the_run_with_their_words(shell, start_mfbo, queue, executor):
    command = shell.write(**on(executor, setup=["echo no such module; exit 1"]))
    error = shell.ends(start_mfbo(*command), status=1).partition("Error: ")[2]
    assert "no such module" in error
    assert (shell.rows(), queue()) == ([], [])


@pytest.mark.parametrize("executor", EXECUTORS)
def test_queued_jobs_are_shown_and_sigterm_cancels_them(mfbo, shell, start_mfbo, queue, executor):
    process = start_mfbo(*shell.write(**on(executor, partition="closed")))
    assert any("2 queued (PartitionDown)" in line for line in process.stdout)
    assert "2 queued (PartitionDown)" in mfbo("status", "run").out
    process.terminate()
    assert "Interrupted" in shell.ends(process, status=130)
    assert queue() == []


@pytest.mark.parametrize("executor", EXECUTORS)
def test_ctrl_c_leaves_no_job_and_no_process(shell, start_mfbo, queue, wait_until, executor):
    shell.hold()
    process = start_mfbo(*shell.write("hold", n=32, **on(executor) | {"workers": 3}))
    wait_until(lambda: len(shell.started) >= 2)
    os.killpg(process.pid, signal.SIGINT)
    assert "Interrupted" in shell.ends(process, status=130)
    assert (queue(), shell.rows(), shell.status()) == ([], [], "interrupted")
    wait_until(lambda: not shell.processes(), seconds=30)


@pytest.mark.parametrize("executor", EXECUTORS)
def test_scancel_is_never_blamed_on_the_design(shell, start_mfbo, queue, wait_until, executor):
    shell.hold()
    process = start_mfbo(*shell.write("hold", n=1, **on(executor)))
    for attempt in range(1, 5):
        wait_until(lambda attempt=attempt: len(shell.started) == attempt)
        subprocess.run(["scancel", *queue("RUNNING")], check=True)
    wait_until(lambda: len(shell.started) == 5)
    shell.release()
    reasons = re.findall(r"is run again, uncharged: job \d+ (.*)", shell.ends(process))
    assert reasons == ["was cancelled"] * 4
    shell.check_paid_once(1)


@pytest.mark.parametrize("executor", EXECUTORS)
def test_a_job_that_is_requeued_costs_nothing(shell, start_mfbo, queue, wait_until, executor):
    """This is what SLURM does to a job that it pre-empts."""
    process = start_mfbo(*shell.write(HANG_ONCE, n=1, **on(executor)))
    wait_until((shell.folder / "hung.log").exists)
    subprocess.run(["scontrol", "requeue", *queue()], check=True)

    def is_over():
        for job in queue("PENDING"):  # SLURM would hold it back for two minutes.
            subprocess.run(["scontrol", "update", f"job={job}", "starttime=now"])
        return time.sleep(1) or shell.finished

    wait_until(is_over, seconds=300)
    shell.ends(process)
    shell.check_paid_once(1)
    assert queue() == []


@pytest.mark.parametrize("executor", EXECUTORS)
def test_a_step_that_is_pre_empted_with_a_grace_time_costs_nothing(
    shell, start_mfbo, queue, wait_until, executor
):
    """SLURM signals the step at once, and the job's script only when the grace time is over."""
    body = (
        'if mkdir "$here/once.log"; then srun sh -c "touch $here/step.log; sleep 999" || exit; fi'
    )
    settings = on(executor, jobs=1, partition="cheap", setup=END_SLOWLY)
    if executor == "slurm":
        settings["slurm"]["options"] = {"gres": "slurm:1"}
    else:
        settings["dask"]["options"]["job_extra_directives"] = ["--gres=dask:1"]
    process = start_mfbo(*shell.write(body, n=1, **settings))
    wait_until((shell.folder / "step.log").exists)
    urgent = ["sbatch", "-Q", "-p", "urgent", f"--gres={executor}:1", "-o", os.devnull]
    subprocess.run([*urgent, "--wrap", "true"], cwd=shell.folder, check=True)
    output = shell.ends(process)
    assert re.search(r"is run again, uncharged: job \d+ was pre-empted", output), output
    shell.check_paid_once(1)
    assert len(shell.started) == 2


@pytest.mark.parametrize("way", [*EXECUTORS, "sweep"])
def test_a_driver_in_an_array_job_passes_none_of_its_allocation_on(shell, queue, way):
    body = 'srun true || exit; echo "${SLURM_ARRAY_TASK_ID:-none} $SLURM_JOB_PARTITION" >asked.txt'
    if way == "sweep":
        command = [*shell.write(body, n=1)[:2], "-m", "hydra.sweep.dir=run", SWEEP[-1]]
        command += ["hydra.launcher.partition=debug", "hydra.launcher.mem_gb=1"]
        command += ["+hydra.launcher.srun_args=[--overlap]", "+problem.env.SLURM_OVERLAP=1"]
    else:
        command = [*shell.write(body, n=1, **on(way, jobs=1)), "slurm.memory=1G"]
    line = f"SBATCH_PARTITION=closed {sys.executable} -m mfbo_cli {shlex.join(command)}"
    array = ["sbatch", "-Q", "--wait", "--array=7", "--mem-per-cpu=500", "-t", "5", "-o", "out.log"]
    status = subprocess.run([*array, "--wrap", line], cwd=shell.folder).returncode
    assert status == 0, (shell.folder / "out.log").read_text()
    shell.check_paid_once(1, jobs=["0" if way == "sweep" else ""])
    assert [path.read_text() for path in shell.run.rglob("asked.txt")] == ["none debug\n"]


@pytest.mark.parametrize("executor", EXECUTORS)
def test_a_design_that_keeps_killing_its_worker_is_blamed(shell, start_mfbo, executor):
    body = "case $x in 0.[1-4]*) kill -9 $(ps -o ppid= -p $PPID); sleep 5; exit 1;; esac"
    shell.ends(start_mfbo(*shell.write(body, **on(executor))))
    statuses = {float(row["x"]) < 0.5: row["status"] for row in shell.rows()}
    assert (statuses, len(shell.started)) == ({True: "failed", False: "ok"}, 4)


@pytest.mark.parametrize("executor", EXECUTORS)
def test_evaluations_outlive_a_killed_driver(shell, start_mfbo, queue, wait_until, executor):
    shell.hold()
    process = start_mfbo(*shell.write("hold", **on(executor)))
    wait_until(lambda: len(shell.started) == 2)
    jobs = queue()
    process.kill()
    process.wait()
    resumed = start_mfbo("simulate", "resume=run")
    assert any("2 running" in line for line in resumed.stdout)
    assert set(jobs) <= set(queue())
    shell.release()
    shell.ends(resumed)
    assert (len(shell.started), queue()) == (2, [])
    shell.check_paid_once(2)
    if executor == "slurm":
        assert sorted(queue("all")) == sorted(jobs)


def test_an_evaluation_that_outlives_its_dask_worker_ends_with_its_job(
    shell, start_mfbo, queue, wait_until
):
    process = start_mfbo(*shell.write("sleep 400", n=1, **on("dask")))
    wait_until(lambda: shell.started)
    process.kill()
    wait_until(lambda: time.sleep(1) or not shell.with_word("distributed.cli"))
    assert shell.with_word("solve.sh")
    subprocess.run(["scancel", *queue()], check=True)
    wait_until(lambda: time.sleep(1) or not shell.processes(), seconds=60)


def test_a_resumed_run_picks_up_its_queued_jobs(shell, start_mfbo, queue):
    process = start_mfbo(*shell.write(**on("slurm", partition="closed")))
    assert any("2 queued" in line for line in process.stdout)
    process.kill()
    process.wait()
    jobs, resumed = queue(), start_mfbo("simulate", "resume=run")
    for job in jobs:
        subprocess.run(["scontrol", "update", f"job={job}", "partition=debug"], check=True)
    shell.ends(resumed)
    shell.check_paid_once(2)
    assert sorted(queue("all")) == sorted(jobs)


def test_dask_gives_the_threads_of_job_cpu_and_takes_any_folder(shell, start_mfbo):
    shell.run = shell.folder / "my run"
    shell.ends(start_mfbo(*shell.write(n=1, **on("dask")), "+dask.options.job_cpu=8"))
    assert float(shell.rows()[0]["threads"]) == 8
    assert list((shell.run / "dask").glob("*.log"))


def test_each_level_has_its_own_resources_and_the_cache_ignores_them(mfbo, shell, start_mfbo):
    body = (
        'echo "$(srun echo rank | wc -l) $SLURM_MEM_PER_NODE '
        '$(squeue -h -j "$SLURM_JOB_ID" -o %l)" >asked.txt'
    )
    own = {"fine": {"cores": 4, "tasks": 2, "memory": "2G", "time": "20:00"}}
    shell.run = shell.folder / "my run"
    command = shell.write(
        body,
        n=1,
        fidelity={"levels": {"coarse": {"cost": 0.1, "mesh": 1}, "fine": {"cost": 1, "mesh": 2}}},
        executor="slurm",
        slurm={"memory": "500M", "time": "10:00", "levels": own},
    )
    shell.ends(start_mfbo(*command))
    assert [float(row["threads"]) for row in shell.rows()] == [1, 4]
    asked = [path.read_text() for path in sorted(shell.run.glob("evaluations/*/asked.txt"))]
    assert asked == ["1 500 10:00\n", "2 2048 20:00\n"]
    assert "(2 from the cache)" in mfbo(*command[:2], "executor=local", "slurm.cores=3").out


def test_the_timeout_ends_the_job_of_an_evaluation(shell, start_mfbo, queue):
    command = shell.write("sleep 1000", n=1, problem={"timeout": 1}, **on("slurm"))
    assert "timed out after 1 s" in shell.ends(start_mfbo(*command), status=1)
    assert queue() == []


def test_sbatch_as_the_command_is_advised_against(shell, start_mfbo):
    command = ["sbatch", "--wait", "-Q", "-o", "y.txt", "--wrap", "echo {x}"]
    process = start_mfbo(*shell.write(n=1, problem={"command": command, "outputs": "y.txt"}))
    assert "executor=slurm" in shell.ends(process)


def test_an_interrupted_sweep_cancels_its_jobs_and_resumes_on_slurm(
    shell, start_mfbo, queue, wait_until
):
    shell.hold()
    process = start_mfbo(*shell.write("hold", n=1)[:2], *SWEEP)
    wait_until(lambda: len(shell.started) == 2)
    assert shell.listening() <= {"127.0.0.1"}
    jobs = queue()
    os.killpg(process.pid, signal.SIGINT)
    output = shell.ends(process, status=130)
    assert [job for job in jobs if job not in output] == queue() == []
    shell.release()
    shell.ends(start_mfbo("simulate", "resume=run"))
    shell.check_paid_once(2, jobs="01")
    assert len(queue("all")) == 4


def test_a_sweep_survives_a_killed_job_and_a_killed_driver(shell, start_mfbo, queue, wait_until):
    shell.hold()
    process = start_mfbo(*shell.write("hold", n=1)[:2], *SWEEP)
    wait_until(lambda: len(shell.started) == 2)
    process.kill()
    process.wait()
    resumed = start_mfbo("simulate", "resume=run")
    assert any("2 running" in line for line in resumed.stdout)
    subprocess.run(["scancel", "--signal=KILL", "--full", queue()[0]], check=True)
    wait_until(lambda: time.sleep(0.5) or len(queue()) == 1)
    shell.release()
    shell.ends(resumed)
    shell.check_paid_once(2, jobs="01")
    assert (shell.status(), len(queue("all"))) == ("done", 3)


def test_each_case_is_a_job_of_its_own(shell, start_mfbo, queue, wait_until):
    shell.hold()
    sections = {"cases": {"hot": {"heat": 1}, "cold": {"heat": 0}}, "objective": {"name": "hot.y"}}
    process = start_mfbo(*shell.write("hold", n=1, **on("slurm"), **sections))
    wait_until(lambda: len(queue()) == 2)
    shell.release()
    shell.ends(process)
    (row,) = shell.rows()
    assert (row["hot.y"], row["cold.y"], len(shell.finished)) == (row["x"], row["x"], 2)


@pytest.mark.parametrize("executor", EXECUTORS)
def test_a_live_search_is_steered_and_stopped(mfbo, shell, start_mfbo, queue, wait_until, executor):
    shell.hold()
    shell.write("hold", budget={"total": 9}, **on(executor, jobs=3) | {"workers": 2})
    process = start_mfbo("optimize", "study.yaml", "hydra.run.dir=run")
    wait_until(lambda: len(shell.started) == 2)
    (shell.folder / "lab.csv").write_text("x,y\n0.25,0.25\n")
    mfbo("steer", "run", "design={x:0.875}", "data=lab.csv", "budget.total=12", "workers=3")
    wait_until(lambda: len(shell.started) == 3)
    mfbo("stop", "run")
    shell.release()
    assert "budget.total=12" in shell.ends(process)
    assert (shell.status(), queue(), shell.started[2]) == ("stopped", [], "0.875")
    assert sorted(shell.started) == sorted(shell.finished)
    assert sorted(row["x"] for row in shell.rows()) == sorted([*shell.finished, "0.25"])


@pytest.mark.parametrize("way", [*EXECUTORS, "sweep"])
def test_a_stop_takes_back_the_jobs_that_only_queue(
    mfbo, shell, start_mfbo, queue, wait_until, way
):
    if way == "sweep":
        command = [*shell.write()[:2], *SWEEP, "hydra.launcher.partition=closed"]
    else:
        command = shell.write(**on(way, partition="closed"))
    process = start_mfbo(*command)
    wait_until(lambda: time.sleep(0.5) or len(queue()) == 2)
    mfbo("stop", "run")
    output = shell.ends(process)
    assert "run again" not in output and "launched again" not in output
    assert (shell.status(), queue(), shell.started) == ("stopped", [], [])


@pytest.mark.parametrize("now", [False, True])
def test_a_stop_reaches_a_sweeps_jobs(mfbo, shell, start_mfbo, queue, wait_until, now):
    shell.hold()
    process = start_mfbo(*shell.write("hold", workers=1)[:2], *SWEEP)
    wait_until(lambda: len(shell.started) == 2)
    mfbo("stop", "run", *["--now"] * now)
    if not now:
        shell.release()
    shell.ends(process, status=130 if now else 0)
    assert {shell.status(job) for job in ("", "0", "1")} == {"interrupted" if now else "stopped"}
    assert (len(shell.started), len(shell.finished), queue()) == (2, 0 if now else 2, [])


def test_a_stop_waits_for_all_that_a_killed_run_left(mfbo, shell, start_mfbo, queue, wait_until):
    shell.hold()
    killed = start_mfbo(*shell.write("hold", n=5, **on("slurm", jobs=3)))
    wait_until(lambda: len(shell.started) == 3)
    killed.kill()
    killed.wait()
    process = start_mfbo("simulate", "resume=run", "workers=1")
    assert any("Writing to" in line for line in process.stdout)
    mfbo("stop", "run")
    assert any("Asked to stop" in line for line in process.stdout)
    shell.release()
    shell.ends(process)
    shell.check_paid_once(3)
    assert (len(shell.started), queue()) == (3, [])
