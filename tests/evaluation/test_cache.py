import math

import pytest

from mfbo_cli.evaluation.cache import Cache, Result


@pytest.mark.parametrize("outputs", [{"licence_ok": 0.0}, {"y": math.nan}, {"y": math.inf}, {}])
def test_a_result_without_a_wanted_output_serves_its_own_run_alone(tmp_path, outputs):
    Cache(tmp_path).put("abc", Result(outputs, owner="first"))
    cache = Cache(tmp_path, wanted=["y"])
    assert cache.get("abc", "first").owner == "first"
    assert cache.get("abc", "second") is None
    cache.put("abc", Result({"y": 2.0}, owner="second"))
    assert cache.get("abc", "third").outputs == {"y": 2.0}


@pytest.mark.parametrize("outputs", [{"value": 1.0}, {"y": 1.0, "unused": math.nan}])
def test_a_bare_number_or_an_unwanted_nan_is_served(tmp_path, outputs):
    cache = Cache(tmp_path, wanted=["y"])
    cache.put("abc", Result(outputs, owner="first"))
    assert cache.get("abc", "second").named(["y"]).outputs["y"] == 1.0


def test_a_misspelt_objective_does_not_spoil_the_cache(tmp_path):
    right, misspelt = Cache(tmp_path, ["mass"]), Cache(tmp_path, ["mas"])
    right.put("abc", Result({"mass": 1.0}, owner="first"))
    misspelt.put("abc", Result(error="no output 'mas'", owner="second"))
    assert misspelt.get("abc", "second").error == "no output 'mas'"
    assert right.get("abc", "third").outputs == {"mass": 1.0}


@pytest.mark.slow
def test_a_run_made_while_the_licence_was_away_does_not_fail_the_next(mfbo, simulator):
    away = "if not os.path.exists(os.environ['CALLS_LOG'] + '.ok'): sys.exit(print('{\"up\": 0}'))"
    command = ("simulate", simulator.write(away), "sampler=lhs", "sampler.n=1", "workers=1")
    mfbo(*command, status=1)
    simulator.log.with_suffix(".log.ok").touch()
    assert [row["status"] for row in mfbo(*command).rows()] == ["ok", "ok"]
