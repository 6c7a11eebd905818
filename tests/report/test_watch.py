from pathlib import Path

import pytest

from mfbo_cli.report import watch
from mfbo_cli.runs.folder import Run


@pytest.fixture
def live(mfbo, monkeypatch):
    """A run that is held as a live one is, and whose journal lacks its last result."""
    monkeypatch.setattr(watch, "_PAUSE_PER_SECOND_OF_WORK", 0)
    monkeypatch.setattr("mfbo_cli.report.build.save_chart", lambda chart, stem: None)
    mfbo("simulate", "problem=forrester", "sampler=lhs", "sampler.n=3", "hydra.run.dir=run")
    run = Run(Path("run"))
    *lines, last = run.journal.path.read_text().splitlines(keepends=True)
    run.journal.path.write_text("".join(lines))
    with run.held():
        run.manifest.status = "running"
        run.save()
        yield run, lambda: run.journal.path.write_text("".join([*lines, last]))


def state_of(folder):
    page = Path(folder, "report.html").read_text(encoding="utf-8")
    return watch.RELOAD in page, "is still going" in page, Path(folder, "summary.csv").read_text()


def test_the_page_follows_a_run_to_its_end(live, mfbo, monkeypatch):
    run, finish_last = live
    seen = []

    def end():
        run.manifest.status = "done"
        run.save()

    steps = iter([lambda: None, finish_last, end])
    monkeypatch.setattr(watch, "sleep", lambda _: (seen.append(state_of("page")), next(steps)()))
    out = mfbo("report", "run", "--watch", "hydra.run.dir=page").out
    assert out.count("Updated") == 2
    assert [state[:2] for state in (*seen, state_of("page"))] == [(True, True)] * 3 + [(False,) * 2]
    assert seen[0] == seen[1] != seen[2]


def test_ctrl_c_leaves_a_page_that_stays_still(live, mfbo, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(watch, "sleep", interrupt)
    mfbo("report", "run", "--watch", "hydra.run.dir=page")
    assert state_of("page")[:2] == (False, True)
    assert "--watch is for" in mfbo("sample", "--watch", status=2).err
