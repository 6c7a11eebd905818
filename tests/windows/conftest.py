import sys

import pytest


@pytest.fixture(autouse=True)
def _only_on_windows():
    if sys.platform != "win32":
        pytest.skip("it needs Windows: see scripts/test_wine.sh")


@pytest.fixture
def study(tmp_path):
    (tmp_path / "étude de poutre (R&D)").mkdir()
    return tmp_path / "étude de poutre (R&D)"


@pytest.fixture
def folder(study):
    return study / "run" / "1-fine"
