import json
import os
import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    "command", ["--help", "sample --cfg job", "simulate problem=branin hydra.run.dir=run"]
)
def test_a_closed_pipe_neither_fails_nor_stops_a_command(tmp_path, command):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = [sys.executable, "-m", "mfbo_cli", *command.split()]
    finished = subprocess.run(arguments, cwd=tmp_path, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (finished.returncode, finished.stderr) == (0, b"")
    if "--" not in command:
        assert json.loads((tmp_path / "run/manifest.json").read_text())["status"] == "done"


@pytest.mark.posix("pseudo-terminals")
def test_a_message_clears_the_progress_bar_from_its_line():
    code = "from mfbo_cli.display import *\nwith progress(9, 0): say('it failed'); complain('bad')"
    screen, terminal = os.openpty()
    environment = os.environ | {"TERM": "xterm", "NO_COLOR": "1"}
    subprocess.run([sys.executable, "-c", code], stdout=terminal, stderr=terminal, env=environment)
    shown = os.read(screen, 65536).decode()
    os.close(screen)
    os.close(terminal)
    erase_line = "\r\x1b[2K"
    assert f"{erase_line}it failed\r\n" in shown
    assert f"{erase_line}Error: bad\r\n" in shown
