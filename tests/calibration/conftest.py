import pytest

from mfbo_cli import calibrate


@pytest.fixture
def fit(tmp_path, monkeypatch):
    """Calibrates a function, in this process and in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(simulator, variables, measurements, total=15, **settings):
        settings = {"budget": {"total": total}, "workers": 1, "quiet": True} | settings
        return calibrate(simulator, variables=variables, measurements=measurements, **settings)

    return run
