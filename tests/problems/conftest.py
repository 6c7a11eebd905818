import os
import sys

import pytest

TOOLS = {
    "cat": "[sys.stdout.write(open(name).read()) for name in sys.argv[1:]]",
    "echo": "print(*sys.argv[1:])",
    "false": "sys.exit(1)",
    "sleep": "time.sleep(float(sys.argv[1]))",
    "true": "pass",
}


@pytest.fixture(scope="session")
def tools(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tools")
    for name, code in TOOLS.items():
        line = f'@"{sys._base_executable}" -S -c "import sys, time; {code}" %*\n'
        (folder / f"{name}.bat").write_text(line)
    return folder


@pytest.fixture(autouse=sys.platform == "win32")
def _with_tools(tools, monkeypatch):
    """Windows gets stand-ins for the small programs that these tests use as solvers."""
    monkeypatch.setenv("PATH", f"{tools}{os.pathsep}{os.environ['PATH']}")


@pytest.fixture
def study(tmp_path):
    """A study's folder, with a space in its name."""
    (tmp_path / "my study").mkdir()
    return tmp_path / "my study"


@pytest.fixture
def folder(tmp_path):
    """An evaluation's folder, which is not yet made."""
    return tmp_path / "run" / "1-fine"
