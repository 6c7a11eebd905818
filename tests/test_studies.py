import importlib
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

SCRIPT = Path(__file__).parent.parent / "scripts" / "paper_study.py"
TINY = (
    *("problem.wave_number=3", "problem.waves=20", "sampler.n=16"),
    *("fidelity.levels.low.resolution=5", "fidelity.levels.high.resolution=7"),
    *("budget.initial=4", "budget.optimize=2"),
)


@pytest.mark.slow
def test_the_papers_study_runs_in_miniature_and_a_second_call_repeats_nothing(tmp_path):
    def call():
        command = [sys.executable, SCRIPT, *TINY]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout + done.stderr
        return [line.split()[2] for line in done.stdout.splitlines() if line.startswith("$ mfbo")]

    assert call() == ["sensitivity", "sensitivity", "optimize", "report"]
    (page,) = tmp_path.glob("outputs/*_report/report.html")
    assert "Comparison of 8 methods" in page.read_text(encoding="utf-8")
    assert call() == ["report"]


def test_the_repeats_can_run_alone_and_their_winners_are_reported(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPT.parent)
    study, commands = importlib.import_module("paper_study"), []
    monkeypatch.setattr(
        "benchmarking.study_steps.mfbo",
        lambda *words: commands.append([str(word).replace(os.sep, "/") for word in words]),
    )
    monkeypatch.setattr("benchmarking.study_steps.Run", lambda path: SimpleNamespace(path=path))
    monkeypatch.setattr(study, "retest_published", lambda steps: SimpleNamespace(path="published"))
    monkeypatch.setattr(sys, "argv", ["paper_study.py", "--only-repeats", "--seeds=2", "--out=new"])
    study.main()
    search, retest, report = commands
    assert (search[0], search[-1]) == ("optimize", "hydra.sweep.dir=new/repeats_2")
    assert retest[:3] == ["retest", "-m", "new/repeats_2"]
    assert report == ["report", "new/repeats_2", "new/winners_2", "published"]
