import numpy as np
import pytest

from mfbo_cli.design.space import Space, Variable


@pytest.mark.parametrize("seed", range(5))
def test_designs_stay_in_bounds_and_survive_the_round_trip(seed):
    rng = np.random.default_rng(seed)
    low, width = 10 ** rng.uniform(-9, 9, 2)
    space = Space(
        (
            Variable("plain", -low, width),
            Variable("log", low, low * 1e3, scale="log"),
            Variable("count", -3, 7, type="int"),
            Variable("both", 1, 1000, scale="log", type="int"),
        ),
        {"held": 2.5},
    )
    designs = space.from_unit(np.vstack([rng.random((50, 4)), np.zeros(4), np.ones(4)]))
    assert [space.violation(design) for design in designs] == [None] * 52
    for design, again in zip(designs, space.from_unit(space.to_unit(designs)), strict=True):
        assert again == pytest.approx(design, rel=1e-6)
    assert designs[-1] == {"plain": width, "log": low * 1e3, "count": 7, "both": 1000, "held": 2.5}


def test_every_integer_has_an_equal_share():
    space = Space((Variable("n", 1, 4, type="int"),))
    values = [design["n"] for design in space.from_unit((np.arange(400)[:, None] + 0.5) / 400)]
    assert [values.count(n) for n in (1, 2, 3, 4)] == [100] * 4
    assert {type(value) for value in values} == {int}


def test_the_centre_of_a_log_variable_is_its_geometric_mean():
    assert Space((Variable("k", 1e-3, 1e1, scale="log"),)).centre["k"] == pytest.approx(0.1)
