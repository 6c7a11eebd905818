from pathlib import Path

import numpy as np
import pytest

from mfbo_cli import InputError
from mfbo_cli.config.measurements import MAX_POINTS, Measurement, as_measured
from mfbo_cli.config.parse import parse
from mfbo_cli.design.branches import where_it_unloads
from mfbo_cli.design.curves import Curve

X = np.linspace(0, 10, 201)
CURVE = {"x": "travel", "y": "force"}


def force(x):
    return 300 * np.tanh(x / 2)


def read(**keys):
    return as_measured(parse(Measurement, keys).read(Path()))


def loop(count, jitter=0.0, seed=0):
    """Out to 10, and back along the elastic slope."""
    out, back = np.linspace(0, 10, count), np.linspace(10, 8, count // 5)[1:]
    x, y = np.r_[out, back], np.r_[force(out), force(10) - 150 * (10 - back)]
    return x + np.random.default_rng(seed).normal(0, jitter, len(x)), y


def write(path, x, y):
    path.write_text("travel,force\n" + "".join(f"{a},{b}\n" for a, b in zip(x, y, strict=True)))
    return str(path)


def test_a_machines_export_gives_the_curve(tmp_path):
    rng, x = np.random.default_rng(0), np.linspace(0, 10, 20_000)
    cells = np.c_[
        x / 2, -x + rng.normal(0, 0.004, len(x)), (force(x) + rng.normal(0, 3, len(x))) / 1e3
    ]
    rows = "".join(f"{t:.3f};{a:.3f};{b:.5f}\r\n".replace(".", ",") for t, a, b in cells)
    head = "Prüfung;Druck 3\r\nTemperatur;23,5\r\n\r\nZeit;Weg;Kraft\r\ns;mm;kN\r\n"
    (path := tmp_path / "export.csv").write_bytes((head + rows).encode("cp1252"))
    columns, factors = {"travel": "Weg", "force": "Kraft"}, {"travel": -1, "force": 1000}
    found = read(file=str(path), columns=columns, factors=factors, sigma=0.003, **CURVE)
    assert 200 <= len(found.places) <= MAX_POINTS
    assert np.square(found.weights).sum() == pytest.approx(len(x) / 9)
    errors = found.residuals({"travel": Curve(X), "force": Curve(force(X))})
    assert np.square(errors).mean() == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(("count", "jitter"), [(40, 0), (5000, 0.01)])
def test_a_curve_that_unloads_is_refused_or_compared_one_way(tmp_path, count, jitter):
    file = write(tmp_path / "loop.csv", *loop(count, jitter))
    with pytest.raises(InputError, match=r"unloads at travel = (10|9\.9).*branch: loading"):
        read(file=file, **CURVE)
    x, y = loop(400)
    known = {"travel": Curve(x), "force": Curve(y)}
    for keys in ({"branch": "loading"}, {"branch": "unloading", "range": [8.1, 9.9]}):
        found = read(file=file, **CURVE, **keys)
        assert np.median(abs(found.simulated(known) - found.values)) < 1
    assert read(file=file, range=[0, 7.5], **CURVE).places.max() <= 7.5
    with pytest.raises(InputError, match="the simulated curve unloads"):
        read(points=[[1, 2], [3, 4]], **CURVE).simulated(known)


def test_jitter_repeats_and_any_order_are_no_unloading():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x = np.linspace(0, 10, count := int(10 ** rng.uniform(1, 3.5)))
        y = force(x) + rng.normal(0, 3, count)
        jittered = (x + rng.normal(0, 10 ** rng.uniform(-3, -1), count)).round(2)
        order = rng.permutation(count)
        for a, b in (
            (jittered, y),
            (x[::-1], y[::-1]),
            (x[order], y[order]),
            (np.r_[x, x], np.r_[y, 1.1 * y]),
        ):
            assert where_it_unloads(a, b) is None, seed


def test_each_form_of_sigma(tmp_path):
    (path := tmp_path / "test.csv").write_text("travel,force,scatter\n1,100,4\n2,,\n3,200,5\n")
    spreads = {
        s: list(read(file=str(path), sigma=s, **CURVE).spreads) for s in (3, "2%", "scatter")
    }
    assert spreads == {3: [3, 3], "2%": [2, 4], "scatter": [4, 5]}
    assert list(read(points=[[0, 0], [1, 200]], sigma="2%", **CURVE).spreads) == [0.4, 4]
    assert list(read(y="tone", value=-50, sigma="1%").spreads) == [0.5]


def test_a_batch_of_draws_has_the_misfits_of_its_members():
    found, scales = read(points=np.c_[X[3::20], force(X[3::20])].tolist(), **CURVE), [0.9, 1, 1.2]
    batch = found.residuals({"travel": Curve(X), "force": Curve(np.outer(scales, force(X)))})
    each = [found.residuals({"travel": Curve(X), "force": Curve(s * force(X))}) for s in scales]
    assert batch == pytest.approx(np.array(each))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (CURVE, "needs one of `file`, `points` and `value`"),
        (CURVE | {"value": 3}, "one `value` takes none"),
        (CURVE | {"points": [[1, 2], [3]]}, r"rows of \[x, y\]"),
        (CURVE | {"points": [[1, 2]], "sigma": 0}, "must be above 0"),
        (CURVE | {"points": [[1, 2]], "sigma": "lots"}, "a share such as 2%"),
        (CURVE | {"points": [[1, 2]], "range": [2, 3]}, "outside its `range`"),
        (CURVE | {"points": [[1, 2]], "factors": {"load": 2}}, "for its x or y"),
        (CURVE | {"file": "absent.csv"}, "absent.csv"),
    ],
)
def test_a_faulty_measurement_is_refused_with_its_cause(keys, message):
    with pytest.raises(InputError, match=message):
        read(**keys)
