"""Whatever a journal may hold, the report has something true to show."""

import json

import numpy as np
import pytest

from mfbo_cli.report.charts import Chart
from mfbo_cli.report.interactive import panel_spec
from mfbo_cli.report.wording import number

VARIABLES = {
    "x": {"low": -1, "high": 1},
    "n": {"low": 1, "high": 3, "type": "int"},
    "t": {"low": 1e-6, "high": 10, "scale": "log"},
}
LEVELS = {"coarse": {"cost": 0.1}, "medium": {"cost": 0.4}, "fine": {"cost": 1}}


def random_rows(rng, names, scale):
    levels = rng.choice(list(LEVELS), rng.integers(1, 4), replace=False).tolist()
    failing, spread, rows = rng.choice([0, 0.3, 1]), rng.choice([0, 1, 8]), []
    initial = rng.integers(0, 8)
    for row in range(rng.choice([0, 1, 2, 25])):
        design = {"x": float(rng.choice([-1, 0.2, 1])), "n": 2, "t": 10 ** rng.uniform(-6, 1)}
        outputs = {name: scale * float(rng.lognormal(0, spread)) for name in ("y", "z", "w")}
        outputs["spare"] = float(rng.choice([np.nan, np.inf, 1.0]))
        result = "it broke" if rng.random() < failing else dict(reversed(outputs.items()))
        phase = "initial" if row < initial else "optimize"
        rows.append(({n: design[n] for n in names}, str(rng.choice(levels)), result, phase))
    return rows


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(25))
def test_any_mix_of_runs_gives_charts_and_the_true_best(write_run, sections_of, seed):
    rng = np.random.default_rng(seed)
    names = list(VARIABLES)[: rng.integers(1, 4)]
    scale = float(rng.choice([1, -1, 0, 1e-30, 1e30]))
    stage, goal = str(rng.choice(["optimize", "optimize", "simulate"])), ("min", "max")[seed % 2]
    objectives = ["y", "z", "w"][: rng.choice([1, 1, 2, 3] if stage == "optimize" else [0, 1])]
    limit = scale if objectives and rng.random() < 0.4 else None
    journals = [random_rows(rng, names, scale) for _ in range(rng.integers(1, 5))]
    runs = [
        write_run(
            rows,
            stage=stage,
            status=str(rng.choice(["done", "done", "failed"])),
            space={"variables": {name: VARIABLES[name] for name in names}},
            fidelity={"levels": LEVELS},
            objective=[{"name": name, "goal": goal} for name in objectives],
            constraints=[] if limit is None else [{"name": "w", "max": limit}],
            acq={"name": ("logei", "vf_logei")[index % 2]},
            seed=index // 2,
        )
        for index, rows in enumerate(journals)
    ]
    sections = sections_of(*runs)
    for chart in (b for section in sections for b in section.blocks if isinstance(b, Chart)):
        assert chart.panels
        for panel in chart.panels:
            json.dumps(panel_spec(panel), allow_nan=False)
    if len(objectives) == 1:
        values = [
            result["y"]
            for rows in (journals if stage == "optimize" else journals[:1])
            for _, level, result, _ in rows
            if level == "fine" and result != "it broke" and (limit is None or result["w"] <= limit)
        ]
        shown = [fact.value for fact in sections[0].answer.facts if fact.label == "Best y"]
        assert shown == ([number({"min": min, "max": max}[goal](values))] if values else [])
