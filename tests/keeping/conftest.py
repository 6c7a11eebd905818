import shutil
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def case(tmp_path):
    cases = Path(__file__).parent / "cases"
    return lambda name: shutil.copytree(cases / name, tmp_path, dirs_exist_ok=True)
