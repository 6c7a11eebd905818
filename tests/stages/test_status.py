import re

import pytest

from mfbo_cli.evaluation.journal import Journal


def test_one_run_shows_its_best_designs_and_its_failures_by_reason(mfbo, simulator):
    body = "if a > 0.75: sys.exit(f'diverged at t = {a}')"
    few = ("sampler=lhs", "sampler.n=8", "levels=fine", "workers=1", "hydra.run.dir=run")
    rows = mfbo("simulate", simulator.write(body), *few).rows()
    best, failures = mfbo("status", "run").out.split("Failures:")
    ranked = sorted((row for row in rows if row["y"]), key=lambda row: float(row["y"]))
    assert re.findall(r"run.evaluations.(\d+)-fine", best) == [row["id"] for row in ranked[:5]]
    assert re.search(r"^2 +run.evaluations.\d+-fine .*diverged at t", failures, re.MULTILINE)


@pytest.mark.slow
def test_watching_shows_the_workers_and_ends_with_the_run(start_mfbo, simulator, wait_until):
    hold = simulator.folder / "calls.log.hold"
    hold.touch()
    study = simulator.write(
        "while os.path.exists(os.environ['CALLS_LOG'] + '.hold'): time.sleep(.1)"
    )
    start_mfbo("simulate", study, "sampler=lhs", "sampler.n=1", "workers=1", "hydra.run.dir=run")
    wait_until(lambda: Journal(simulator.folder.parent / "run/journal.jsonl").started)
    watch = start_mfbo("status", "run", "--watch")
    assert any("Workers: 1 busy" in line for line in watch.stdout)
    hold.unlink()
    assert re.search(r"run +simulate +done +2 ", watch.stdout.read())
    assert watch.wait() == 0


def test_an_interrupted_manual_study_is_continued_by_ask(mfbo, simulator, monkeypatch):
    def interrupt(job):
        raise KeyboardInterrupt

    monkeypatch.setattr("mfbo_cli.stages.ask.run", interrupt)
    stopped = mfbo("ask", simulator.write(problem={"kind": "manual"}), status=130)
    assert f"To go on: mfbo ask {stopped.folder}" in stopped.out
    assert f"mfbo ask {stopped.folder}" in mfbo("status").out
