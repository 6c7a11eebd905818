import pytest


@pytest.fixture
def study(tmp_path):
    """A study's folder, with a space in its name."""
    (tmp_path / "my study").mkdir()
    return tmp_path / "my study"


@pytest.fixture
def folder(tmp_path):
    """An evaluation's folder, which is not yet made."""
    return tmp_path / "run" / "1-fine"
