import os
from pathlib import Path

import pytest

from mfbo_cli.cores import (
    SharedCores,
    allowed_threads,
    available_cores,
    quota_cores,
    share_of_threads,
)


@pytest.mark.parametrize("name", ["SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS"])
def test_an_allocation_limits_the_cores_and_never_raises_them(monkeypatch, name):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(8), raising=False)
    monkeypatch.setattr("mfbo_cli.cores.quota_cores", lambda: None)
    monkeypatch.setattr(os, "environ", {})
    for value, cores in [("1", 1), ("64", 8), ("", 8), ("0", 8), ("2(x3)", 8)]:
        os.environ[name] = value
        assert available_cores() == cores


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, None),
        ({"cpu.max": "max 100000\n"}, None),
        ({"cpu.max": "150000 100000\n"}, 2),
        ({"pod/cpu.max": "300000 100000\n", "pod/app/cpu.max": "max 100000\n"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, None),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
    ],
)
def test_a_containers_quota_is_read(tmp_path, files, cores):
    tree = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (tree | {"proc/self/cgroup": "0::/pod/app\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert quota_cores(tmp_path) == cores


def test_workers_share_the_cores_unless_the_user_has_set_the_threads(monkeypatch):
    monkeypatch.setattr(os, "environ", {"MKL_NUM_THREADS": "7"})
    threads = share_of_threads(cores=8, workers=3)
    assert (threads["OMP_NUM_THREADS"], threads["MKL_NUM_THREADS"]) == ("2", "7")


def test_a_lone_evaluation_gets_all_the_cores(mfbo, shell, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS")
    monkeypatch.setattr("mfbo_cli.launching.launch.available_cores", lambda: 6)
    assert float(mfbo(*shell.write(n=1)).rows()[0]["threads"]) == 6


def test_a_running_evaluation_is_offered_the_cores_that_others_leave(mfbo, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS")
    monkeypatch.setattr("mfbo_cli.launching.launch.available_cores", lambda: 6)
    Path("model.py").write_text(
        "import time\n"
        "from mfbo_cli.cores import allowed_threads\n"
        "def seen(threads):\n"
        "    deadline = time.monotonic() + 60\n"
        "    while allowed_threads() != threads and time.monotonic() < deadline:\n"
        "        time.sleep(0.01)\n"
        "    return allowed_threads()\n"
        "def evaluate(x):\n"
        "    return {'y': seen(6) if x else seen(3)}\n"
    )
    Path("designs.csv").write_text("x\n0\n1\n")
    Path("study.yaml").write_text(
        "problem: {kind: python, function: 'model.py:evaluate'}\n"
        "space: {variables: {x: {low: 0, high: 1}}}\n"
    )
    rows = mfbo("simulate", "study.yaml", "designs=designs.csv", "workers=2").rows()
    assert [float(row["y"]) for row in rows] == [3, 6]


def test_a_number_of_threads_that_the_user_has_set_holds(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    assert SharedCores(8).environment == {} and allowed_threads() == 3
