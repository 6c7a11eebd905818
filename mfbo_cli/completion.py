"""Tab completion, in the form that Hydra's `--shell-completion` flag has."""

import glob
import os
from contextlib import suppress
from pathlib import Path

from mfbo_cli.commands import COMMANDS, Command
from mfbo_cli.config.groups import GROUPS, group_options
from mfbo_cli.errors import InputError

_BASH = """\
_mfbo_complete() {
    local IFS=$'\\n'
    COMPREPLY=($(COMP_LINE="${COMP_LINE:0:$COMP_POINT}" "$1" --shell-completion query=bash))
}
complete -o nospace -F _mfbo_complete mfbo"""
_ZSH = """\
_mfbo_complete() {
    compadd -S '' -Q -- ${(f)"$(COMP_LINE="$LBUFFER" mfbo --shell-completion query=zsh)"}
}
compdef _mfbo_complete mfbo"""
_FISH = (
    "complete -c mfbo -f -a '(env COMP_LINE=(commandline -cp) mfbo --shell-completion query=fish)'"
)
_SCRIPTS = {
    "install=bash": _BASH,
    "install=zsh": _ZSH,
    "install=fish": _FISH,
    "uninstall=bash": "complete -r mfbo",
    "uninstall=zsh": "compdef -d mfbo",
    "uninstall=fish": "complete -e -c mfbo",
}


def shell_completion(arguments: list[str]) -> None:
    request = next((argument for argument in arguments if "=" in argument), "")
    if request in _SCRIPTS:
        print(_SCRIPTS[request])
    elif request.startswith("query="):
        for word in completions(os.environ.get("COMP_LINE", "")):
            # Bash replaces only what follows the last `=`, and adds no space itself here.
            key, equals, value = word.partition("=")
            ending = "" if word.endswith(("=", "/", ".")) else " "
            print((value or key + equals) + ending if request == "query=bash" else word)
    else:
        raise InputError("--shell-completion takes install=bash, install=zsh or install=fish.")


def completions(line: str) -> list[str]:
    """What the last word of `line` could become."""
    *before, word = (line.split() + ([""] if line.endswith(" ") else []))[1:] or [""]
    if not before:
        return [name for name in COMMANDS if name.startswith(word)]
    key, equals, start = word.partition("=")
    if key in GROUPS and equals:
        return [f"{key}={option}" for option in group_options(key) if option.startswith(start)]
    if equals:
        return [f"{key}={path}" for path in _paths(start)]
    command = COMMANDS.get(before[0])
    keys = _keys(command, before[1:]) if command and command.has_config else []
    # One step at a time: `space.`, then `space.variables.`, and so on.
    steps = {
        key[: key.index(".", len(word)) + 1] if "." in key[len(word) :] else f"{key}="
        for key in keys
        if key.startswith(word)
    }
    return sorted(steps) + [path for path in _paths(word) if path.endswith(("/", ".yaml", ".yml"))]


def _paths(start: str) -> list[str]:
    found = sorted(glob.glob(glob.escape(start) + "*"))  # noqa: PTH207
    return [f"{path}/" if Path(path).is_dir() else path for path in found]


def _keys(command: Command, words: list[str]) -> list[str]:
    from mfbo_cli.config.changes import flatten
    from mfbo_cli.launching.prepare import Invocation, plan_jobs

    keys = [*GROUPS, "resume"]
    study = next((Path(word) for word in words if word.endswith((".yaml", ".yml"))), None)
    # The first of a sweep's values will do.
    groups = [word.split(",")[0] for word in words if word.partition("=")[0] in GROUPS]
    with suppress(InputError):
        stage = COMMANDS["optimize"] if command.inherits else command
        keys += flatten(plan_jobs(Invocation(stage, study, groups))[0].study.to_config())
    return keys
