"""Arguments in, exit status out. Each command's modules are imported only when it runs."""

import io
import logging
import os
import re
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from mfbo_cli import __version__
from mfbo_cli.commands import COMMANDS, Command, command_help, general_help
from mfbo_cli.errors import InputError, RunError, suggest
from mfbo_cli.evaluation.signals import STOPS, interrupter
from mfbo_cli.system import show_plainly

INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    # With no handler at all, Python would print libraries' log records on the screen.
    logging.root.addHandler(logging.NullHandler())
    interrupt = interrupter()
    for stop in STOPS:
        signal.signal(stop, interrupt)
    try:
        status = _dispatch(arguments)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (InputError, RunError, OSError) as error:
        from mfbo_cli.display import complain

        complain(str(error))
        return 2 if isinstance(error, InputError) else 1


def _dispatch(arguments: list[str]) -> int:
    if "--version" in arguments:
        show_plainly(f"mfbo {__version__}")
        return 0
    if "-sc" in arguments or "--shell-completion" in arguments:
        from mfbo_cli.completion import shell_completion

        shell_completion(arguments)
        return 0
    wants_help = not arguments or bool({"-h", "--help"} & set(arguments))
    name = next((argument for argument in arguments if argument in COMMANDS), None)
    if name is None or not (arguments[0] == name or arguments[0].startswith("-")):
        if wants_help or arguments == ["help"]:
            show_plainly(general_help())
            return 0
        raise InputError(f"'{arguments[0]}' is not a command. {suggest(arguments[0], COMMANDS)}")
    command = COMMANDS[name]
    arguments.remove(name)
    if wants_help:
        from mfbo_cli.config.groups import GROUPS, group_options

        show_plainly(command_help(command, {group: group_options(group) for group in GROUPS}))
        return 0
    if not command.has_config:
        _run_plain(command, arguments)
        return 0
    from mfbo_cli.launching.launch import launch

    return launch(command, arguments)


def _run_plain(command: Command, arguments: list[str]) -> None:
    usage = InputError(f"Usage: mfbo {command.name} {command.usage}")
    flags = {argument for argument in arguments if argument.startswith("-")}
    if not flags <= set(re.findall(r"--\w+", command.usage)):
        raise usage
    words = [re.sub("^(input|resume)=", "", word) for word in arguments if word not in flags]
    paths = [Path(os.path.expanduser(word)) for word in words]  # noqa: PTH111
    if command.name == "status":
        from mfbo_cli.stages.status import show_status

        show_status(paths, "--watch" in flags)
    elif command.name == "stop" and paths:
        from mfbo_cli.stages.stop import stop_runs

        stop_runs(paths, now="--now" in flags, wait="--wait" in flags)
    elif command.name == "steer" and len(folders := list(filter(_is_folder, words))) == 1:
        from mfbo_cli.config.overrides import expand
        from mfbo_cli.stages.steer import steer_run

        (overrides,) = expand([word for word in words if word not in folders], multirun=False)
        steer_run(Path(folders[0]), overrides)
    elif command.name == "init" and len(paths) < 2:
        from mfbo_cli.stages.init import write_starter

        write_starter(paths[0] if paths else Path())
    else:
        raise usage


def _is_folder(word: str) -> bool:
    """And not `key=value`."""
    return "=" not in word or os.path.isdir(word)  # noqa: PTH112
