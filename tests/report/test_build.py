import csv
import json
import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from mfbo_cli.errors import InputError
from mfbo_cli.report.build import build_report
from mfbo_cli.report.charts import Axis, Chart, Panel, Points, thinned
from mfbo_cli.report.interactive import panel_spec
from mfbo_cli.report.static import save_chart


def summary(folder):
    with (folder / "summary.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_a_report_has_the_papers_figures_and_imports_no_torch(mfbo, tmp_path):
    run = mfbo("sensitivity", "problem=forrester", "sampler.n=16")
    script = (
        "import sys; from mfbo_cli.cli import main; "
        "status = main(['report', 'hydra.run.dir=report']); "
        "sys.exit(status or 'torch' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    folder = tmp_path / "report"
    names = {"sample", "run-time", "effects-y", "levels", "indices-y", "convergence-y"}
    files = {path.name for path in (folder / "figures").iterdir()}
    assert files == {f"{name}.{kind}" for name in names for kind in ("png", "svg")}
    with Image.open(folder / "figures" / "levels.png") as picture:
        assert picture.width >= 1000 and np.asarray(picture.convert("L")).std() > 5
    (row,) = summary(folder)
    values = [float(r["y"]) for r in run.rows() if r["level"] == "high"]
    assert float(row["value"]) == min(values)
    assert float(row["ST.y.x1"]) == float(run.rows("indices.csv")[-1]["ST"])


def test_a_damaged_job_is_left_out_with_a_warning(write_run, write_sweep, tmp_path):
    jobs = [write_run([], status="queued"), write_run([(0.1, "fine", 1.0, "initial")])]
    (jobs[1].path / "journal.jsonl").write_text("not JSON\n")
    warnings = build_report([jobs[0], write_sweep(jobs)], tmp_path / "report")
    assert "is left out" in warnings[0] and "line 1 is damaged" in warnings[0]
    assert [row["status"] for row in summary(tmp_path / "report")] == ["queued"]
    with pytest.raises(InputError, match="damaged"):
        build_report([jobs[1]], tmp_path / "other")


@pytest.mark.slow
def test_100_000_rows_make_a_small_page_that_still_shows_the_best(write_run, tmp_path):
    values = np.random.default_rng(0).random(100_000)
    rows = [(x, "fine", 7.0 if row == 54_321 else x, "initial") for row, x in enumerate(values)]
    build_report([write_run(rows, stage="simulate")], tmp_path / "report")
    page = (tmp_path / "report" / "report.html").read_text(encoding="utf-8")
    assert len(page) < 6_000_000
    assert all(path.stat().st_size < 1e6 for path in (tmp_path / "report/figures").iterdir())
    effects = re.search(r'id="effects-y".*?application/json">(.*?)</script>', page, re.DOTALL)
    assert max(json.loads(effects[1])["data"][0]["y"]) == 7.0
    assert summary(tmp_path / "report")[0]["evaluations"] == "100000"


@pytest.mark.parametrize("seed", range(5))
def test_thinning_keeps_the_extremes_and_each_points_own_note(seed):
    x, y = np.random.default_rng(seed).normal(size=(2, 5000))
    points = Points(x, y, notes=[repr(value) for value in y])
    chart = thinned(Chart("", "", "", [Panel(Axis(), Axis(), [points])]), 200)
    (kept,) = chart.panels[0].marks
    assert 200 <= len(kept.x) <= 205 and "about 200" in chart.caption
    assert (np.ptp(kept.x), np.ptp(kept.y)) == (np.ptp(x), np.ptp(y))
    assert kept.notes == [repr(value) for value in kept.y]


@pytest.mark.parametrize(("offset", "step"), [(0, 1e-12), (1e9, 1e-3), (-1e30, 1e25)])
def test_rounding_for_the_page_keeps_values_apart_on_any_scale(offset, step):
    values = offset + step * np.arange(100)
    (trace,) = panel_spec(Panel(Axis(), Axis(), [Points(values, values)]))["data"]
    assert np.abs(trace["y"] - values).max() < 0.02 * step


def test_a_figure_shows_dollars_underscores_and_any_script_as_typed(tmp_path, recwarn):
    names = [r"$\broken{$", "_hidden", "幅 <b>&"]
    panel = Panel(Axis(names[0], log=True), Axis(names[2]), [Points([1, 50], [1, 2], names[1])])
    save_chart(Chart("", "", "", [panel]), tmp_path / "figure")
    texts = set(ElementTree.parse(tmp_path / "figure.svg").getroot().itertext())
    assert {*names, "10"} <= texts
    assert not [w for w in recwarn if not issubclass(w.category, DeprecationWarning)]
