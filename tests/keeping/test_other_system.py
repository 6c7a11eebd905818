"""A study whose run was made on Windows, when this is not Windows, and the other way round."""

import json
import sys
from pathlib import Path, PurePosixPath, PureWindowsPath

import pytest
import yaml

from mfbo_cli import load

HOMES = [PureWindowsPath(r"D:\Études\my beam"), PureWindowsPath(r"\\server\share\beam")]
if sys.platform == "win32":
    HOMES = [PurePosixPath("/home/zoé/my beam")]


def rehomed(data, here, there):
    if isinstance(data, dict):
        return {key: rehomed(value, here, there) for key, value in data.items()}
    if isinstance(data, str) and data.startswith(str(here)):
        return str(there.joinpath(*Path(data).relative_to(here).parts))
    return data


@pytest.mark.parametrize("home", HOMES, ids=str)
def test_a_run_opens_and_goes_on_with_its_cache(mfbo, simulator, monkeypatch, home):
    monkeypatch.chdir(simulator.folder)
    plan = [simulator.write().name, "sampler=lhs", "sampler.n=2", "levels=fine", "workers=1"]
    run = mfbo("simulate", *plan).folder
    for name in ("config.yaml", "manifest.json"):
        data = yaml.safe_load((run / name).read_text(encoding="utf-8"))
        (run / name).write_text(json.dumps(rehomed(data, simulator.folder, home)))
    assert "beam" in (run / "config.yaml").read_text()
    assert len(load(run).evaluations) == 2
    assert "done" in mfbo("status", run).out

    (run / "journal.jsonl").unlink()
    assert "(2 from the cache)" in mfbo("simulate", f"resume={run}").out
    assert len(simulator.calls) == 2
    config = yaml.safe_load((run / "config.yaml").read_text(encoding="utf-8"))
    assert config["study_dir"] == str(simulator.folder)
