"""Folders as each format version wrote them. They stand for users' own: never regenerate them."""

import csv
import json
import shutil
from pathlib import Path

import pytest

VERSIONS = sorted(Path(__file__).parent.glob("v*"))


@pytest.fixture(params=VERSIONS, ids=lambda path: path.name)
def stored(request, tmp_path, mfbo, simulator):
    folder = tmp_path / "stored"
    shutil.copytree(request.param, folder)
    for name in ("config.yaml", "manifest.json"):
        path = folder / "run" / name
        path.write_text(path.read_text().replace("STUDY", folder.as_posix()))
    return folder


def rows_of(folder):
    with (folder / "run" / "evaluations.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_a_stored_run_is_reported_and_resumed_whole(mfbo, stored, simulator):
    before = rows_of(stored)
    value = json.loads((stored / "run" / "recommendation.json").read_text())["value"]
    (summary,) = mfbo("report", stored / "run").rows("summary.csv")
    assert float(summary["value"]) == value
    after = mfbo("optimize", f"resume={stored / 'run'}", "budget.optimize=5").rows()
    assert after[: len(before)] == before
    assert len(simulator.calls) == len(after) - len(before) > 0


def test_a_stored_cache_is_still_used(mfbo, stored, simulator):
    known = [row for row in rows_of(stored) if (row["level"], row["status"]) == ("fine", "ok")]
    Path("designs.csv").write_text("a,b\n" + "".join(f"{r['a']},{r['b']}\n" for r in known))
    again = mfbo("simulate", stored / "study.yaml", "designs=designs.csv", "levels=fine")
    assert [row["y"] for row in again.rows()] == [row["y"] for row in known]
    assert simulator.calls == []


@pytest.mark.slow
def test_a_stored_run_is_steered(mfbo, stored, simulator):
    before = rows_of(stored)
    total = sum(float(row["cost"]) for row in before) + 1
    mfbo("steer", stored / "run", "design={a:0.25,b:0.5}", f"budget.total={total}")
    *kept, new = mfbo("optimize", f"resume={stored / 'run'}").rows()
    assert (kept, new["a"], new["phase"], len(simulator.calls)) == (before, "0.25", "steered", 1)
