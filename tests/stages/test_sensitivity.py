import csv
import math
import random
import re
from pathlib import Path
from statistics import correlation, median

import pytest

ISHIGAMI = ("sensitivity", "problem=ishigami")


def ishigami_indices(a=7, b=0.1):
    first = (1 + b * math.pi**4 / 5) ** 2 / 2
    second = a**2 / 8
    joint = b**2 * math.pi**8 * (1 / 18 - 1 / 50)
    total = first + second + joint
    return {
        "S1": [first / total, second / total, 0],
        "ST": [(first + joint) / total, second / total, joint / total],
    }


def column(finished, name):
    return [float(row[name]) for row in finished.rows("indices.csv")]


def save(rows, name="results.csv"):
    with Path(name).open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return f"data={name}"


@pytest.mark.slow
def test_ishigami_matches_its_closed_form(mfbo):
    finished = mfbo(*ISHIGAMI, "sampler.n=4096")
    for index, exact in ishigami_indices().items():
        assert column(finished, index) == pytest.approx(exact, abs=0.02)
    assert "have settled" in finished.out


def test_a_small_sample_is_said_to_need_more(mfbo):
    finished = mfbo(*ISHIGAMI, "sampler.n=8")
    assert "More samples are needed" in finished.out
    assert min(column(finished, "S1_conf")) > 0.1
    assert not finished.json("sensitivity.json")["analyses"][0]["settled"]


def test_the_advised_override_fixes_the_negligible_variables(mfbo):
    advice = mfbo("sensitivity", "problem=borehole", "sampler.n=128").out
    assert "dominates" in advice
    overrides = re.search(r"Negligible: .* add: (.*)", advice)[1].split()
    samples = mfbo("sample", "problem=borehole", *overrides).rows("samples.csv")
    held = [name for name in samples[0] if len({row[name] for row in samples}) == 1]
    assert len(held) == len(overrides) >= 3


def test_levels_are_compared_on_the_designs_that_they_share(mfbo, simulator):
    finished = mfbo("sensitivity", simulator.write(), "sampler.n=4", "sensitivity.n.fine=2")
    rows = finished.rows()
    coarse, fine = ([r for r in rows if r["level"] == name] for name in ("coarse", "fine"))
    assert [row["id"] for row in fine] == [row["id"] for row in coarse[:8]]
    (found,) = finished.json("sensitivity.json")["levels"]
    values = ([float(row["y"]) for row in level[:8]] for level in (coarse, fine))
    assert found["correlation"] == pytest.approx(correlation(*values))
    cheap, dear = (median(float(row["seconds"]) for row in level) for level in (coarse, fine))
    assert found["cost_ratio"] == pytest.approx(cheap / dear)


def test_failed_rows_are_named_and_their_blocks_dropped_whole(mfbo):
    rows = mfbo("simulate", "problem=ishigami", "sampler.n=32").rows()
    without_block = mfbo(*ISHIGAMI, save(rows[:5] + rows[10:]))
    rows[7] |= {"status": "failed", "y": "", "error": "diverged"}
    with_failure = mfbo(*ISHIGAMI, save(rows))
    assert "1 of 32 blocks were dropped" in with_failure.out
    assert "failed: id 7" in with_failure.out
    assert with_failure.rows("indices.csv") == without_block.rows("indices.csv")


@pytest.mark.parametrize("seed", [0, 5])
def test_reordered_results_are_joined_by_design(mfbo, seed):
    direct = mfbo(*ISHIGAMI, "sampler.n=32", f"seed={seed}")
    rows = direct.rows()
    random.Random(0).shuffle(rows)
    assert column(mfbo(*ISHIGAMI, save(rows)), "ST") == pytest.approx(column(direct, "ST"))


def test_results_of_another_design_are_refused_or_labelled_as_the_surrogates(mfbo):
    data = save(mfbo("simulate", "problem=ishigami", "sampler=sobol", "sampler.n=200").rows())
    assert "not a Saltelli design" in mfbo(*ISHIGAMI, data, status=2).err
    fitted = mfbo(*ISHIGAMI, data, "sensitivity.method=surrogate")
    assert {row["method"] for row in fitted.rows("indices.csv")} == {"surrogate"}
    assert "fitted surrogate" in fitted.out
    assert column(fitted, "ST") == pytest.approx(ishigami_indices()["ST"], abs=0.08)


def test_a_constant_output_has_blank_indices(mfbo):
    rows = [row | {"y": 3} for row in mfbo("simulate", "problem=ishigami").rows()]
    finished = mfbo(*ISHIGAMI, save(rows))
    assert "is constant" in finished.out
    assert [row["S1"] for row in finished.rows("indices.csv")] == [""] * 3


@pytest.mark.slow
def test_an_input_run_supplies_its_results_even_with_no_cache(mfbo, simulator):
    study = simulator.write(cache=False)
    earlier = mfbo("simulate", study, "sampler.n=2", "levels=coarse")
    later = mfbo("sensitivity", study, f"input={earlier.folder}")
    assert len(later.rows()) == len(simulator.calls) == 16


def test_a_misspelt_output_is_named_and_costs_nothing_to_mend(mfbo, simulator):
    few = (simulator.write(), "sampler.n=2", "levels=fine", "workers=1")
    failed = mfbo("sensitivity", *few, "sensitivity.outputs=[wieght]", status=2)
    assert "Did you mean 'weight'?" in failed.err
    mfbo("sensitivity", *few, "sensitivity.outputs=[weight]")
    assert len(simulator.calls) == 8
