import json
import subprocess
import sys

import pytest

from mfbo_cli import __version__
from mfbo_cli.commands import COMMANDS
from mfbo_cli.completion import completions


def imported_by(arguments, folder):
    code = (
        "import json, sys; from mfbo_cli.cli import main; "
        f"assert main({arguments!r}) == 0; print(json.dumps(list(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, check=True)
    assert done.stderr == b""
    return set(json.loads(done.stdout.splitlines()[-1]))


@pytest.mark.parametrize("arguments", [["--help"], ["optimize", "--help"]])
def test_help_imports_nothing_heavy(arguments, tmp_path):
    assert not imported_by(arguments, tmp_path) & {"torch", "numba", "SALib"}


def test_sampling_imports_neither_torch_nor_numba(tmp_path):
    assert not imported_by(["sample"], tmp_path) & {"torch", "numba"}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help_with_examples(mfbo, name):
    assert f"\n  mfbo {name}" in mfbo(name, "--help").out.partition("Examples:")[2]


def test_the_version_is_ours_and_not_hydras(mfbo):
    assert mfbo("optimize", "--version").out == f"mfbo {__version__}\n"


def test_flags_may_stand_between_overrides(mfbo):
    assert mfbo("sample", "seed=7", "--cfg", "job", "sampler=lhs", "-p", "sampler").out == (
        "name: lhs\nn: 64\n"
    )


def test_hydras_own_config_can_be_shown(mfbo):
    assert "max_batch_size" in mfbo("sample", "seed=1", "--cfg", "hydra").out


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("mfbo s", ["sample", "simulate", "sensitivity", "status", "steer", "stop"]),
        ("mfbo optimize kernel=", ["kernel=matern", "kernel=rbf"]),
        ("mfbo optimize budget.o", ["budget.optimize="]),
        (
            "mfbo sample problem=branin space.variables.",
            ["space.variables.x1.", "space.variables.x2."],
        ),
    ],
)
def test_completion_offers_commands_options_and_keys(line, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert completions(line) == expected


@pytest.mark.posix("bash")
def test_the_bash_script_completes_a_group(tmp_path):
    script = f"""
        mfbo() {{ {sys.executable} -m mfbo_cli "$@"; }}
        eval "$(mfbo -sc install=bash)"
        COMP_LINE="mfbo optimize kernel=r" COMP_POINT=22 _mfbo_complete mfbo
        echo "[${{COMPREPLY[*]}}]"
    """
    done = subprocess.run(["bash", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "[rbf ]\n"


def test_a_package_below_a_plain_value_is_refused(mfbo):
    assert "there is no 'x'" in mfbo("sample", "--cfg", "job", "-p", "seed.x", status=2).err
