"""One command line: read its arguments, make or reopen its folders, and run them."""

import argparse
import os
import re
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

from mfbo_cli import display
from mfbo_cli.commands import COMMANDS, Command
from mfbo_cli.config.groups import add_config_dir, is_group
from mfbo_cli.config.hydra_main import run_hydra
from mfbo_cli.config.interpolation import interpolated
from mfbo_cli.config.overrides import expand
from mfbo_cli.config.study import Study
from mfbo_cli.cores import available_cores
from mfbo_cli.design.variables import short_text
from mfbo_cli.errors import InputError, suggest
from mfbo_cli.jobs.execute import exit_status, resume_command, run_stage
from mfbo_cli.jobs.job import Job
from mfbo_cli.jobs.journaled import held_space
from mfbo_cli.launching.prepare import (
    Invocation,
    create_runs,
    plan_jobs,
    plan_new_jobs,
    reopen_runs,
)
from mfbo_cli.launching.sweep import check_launcher, run_sweep
from mfbo_cli.runs.folder import Run
from mfbo_cli.system import show_plainly, typed
from mfbo_cli.yaml_text import dump_yaml


class _Flags(argparse.ArgumentParser):
    """Hydra's flags, taken in any position."""

    def __init__(self) -> None:
        super().__init__(add_help=False, allow_abbrev=False)
        self.add_argument("words", nargs="*")
        self.add_argument("--multirun", "-m", action="store_true")
        self.add_argument("--run", "-r", action="store_true")
        self.add_argument("--cfg", "-c", choices=["job", "hydra", "all"])
        self.add_argument("--package", "-p")
        self.add_argument("--resolve", action="store_true")
        self.add_argument("--info", "-i", nargs="?", const="all")
        self.add_argument("--hydra-help", action="store_true")
        self.add_argument("--watch", action="store_true")
        self.add_argument("--config-dir", "-cd", type=Path)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. Settings are written key=value; see `mfbo --help`.")


def launch(command: Command, arguments: list[str]) -> int:
    flags = _Flags().parse_intermixed_args(arguments)
    if flags.watch and not command.watches:
        raise InputError("--watch is for `mfbo status` and `mfbo report`.")
    display.show_input_warnings()
    if flags.config_dir:
        add_config_dir(flags.config_dir)
    invocation = _invocation(command, flags.words, flags.multirun)
    check_launcher(invocation.arguments)
    if flags.cfg or flags.info or flags.hydra_help:
        _show(invocation, flags)
        return 0
    invocation, resumed, answers = _take_resume(invocation)
    invocation, held = _take_held(invocation, resumed)
    given = {"answers": answers, "held": held, "watches": flags.watch}
    if resumed:
        reopen_runs(invocation, resumed)
        return _run(invocation, resumed, None, given)
    jobs = plan_new_jobs(invocation)
    if held:
        held_space(jobs[0].study, held)
    return _run(invocation, create_runs(invocation, jobs), jobs[0].study, given)


def _run(invocation: Invocation, run: Run, study: Study | None, given: dict[str, Any]) -> int:
    """`given` are the fields of a `Job` that come from the command line."""
    name = invocation.command.name
    try:
        if run.is_sweep:
            status = run_sweep(name, run, invocation.arguments)
        else:
            study = study or Study.from_config(run.config)
            if COMMANDS[name].takes_long:
                display.say(f"{_summary(study)}\nWriting to {run.path}", "dim")
            status = exit_status(name, Job(study, run, available_cores(), **given))
    except KeyboardInterrupt:
        display.say(f"Interrupted. Finished evaluations are kept. To go on: {resume_command(run)}")
        if run.journal.started or run.is_sweep:
            gently = typed("mfbo", "stop", run.path)
            display.say(f"To stop without losing the running ones, next time use: {gently}")
        display.say(str(run.path))
        raise
    if run.manifest.status == "stopped":
        display.say(f"Stopped, with every evaluation kept. To go on: {resume_command(run)}")
    display.say(str(run.path))
    return status


def run_in_caller(invocation: Invocation, resume: Path | None) -> Run:
    """One job for a Python call. What would be an exit status is raised instead."""
    if resume is None:
        (job,) = plan_new_jobs(invocation)
        run, study = create_runs(invocation, [job]), job.study
    elif (run := Run(resume)).is_sweep:
        raise InputError(f"resume: {run.path} is a sweep. Continue it with {resume_command(run)}")
    else:
        reopen_runs(invocation, run)
        study = Study.from_config(run.config)
    try:
        display.say(f"{_summary(study)}\nWriting to {run.path}", "dim")
        run_stage(invocation.command.name, Job(study, run, available_cores()))
    except KeyboardInterrupt as stop:
        stop.add_note(f"Finished evaluations are kept. To go on, add resume={str(run.path)!r}")
        stop.add_note("`mfbo stop` or mfbo_cli.stop() would have let the running ones finish.")
        raise
    except Exception as error:
        error.add_note(f"The run's log and finished evaluations are in {run.path}")
        raise
    if run.manifest.status == "stopped":
        display.say(f"Stopped, with every evaluation kept. To go on, add resume={str(run.path)!r}")
    return run


def _summary(study: Study) -> str:
    fixed = [f"{name} = {short_text(value)}" for name, value in study.space.fixed.items()]
    levels = ", ".join(study.levels.names)
    return f"Variables: {', '.join([*study.space.names, *fixed])}. Levels: {levels}."


def _invocation(command: Command, words: list[str], multirun: bool) -> Invocation:
    studies, arguments, folders = [], [], []
    for word in words:
        if ("=" in word or word.startswith("~")) and not os.path.exists(word):  # noqa: PTH110
            arguments.append(word)
        elif word.lower().endswith((".yaml", ".yml")) or not command.takes_folders:
            studies.append(Path(word))
        else:
            folders.append(word)
    for study in studies:
        if len(studies) > 1 or not study.is_file():
            fault = "a second study file" if study.is_file() else "no study file"
            raise InputError(
                f"'{studies[-1] if study.is_file() else study}' is {fault}, and not key=value. "
                f"Usage: mfbo {command.name} {command.usage}"
            )
    if "hydra.mode=MULTIRUN" in arguments:
        multirun = True
    if multirun and command.is_manual:
        raise InputError("A manual study cannot be swept. Start one run for each setting.")
    return Invocation(command, studies[0] if studies else None, arguments, folders, multirun)


def _take_resume(invocation: Invocation) -> tuple[Invocation, Run | None, Path | None]:
    """The invocation without the run to continue, that run, and the table given to `tell`."""
    command, folders = invocation.command, list(invocation.folders)
    keys = ("resume=", "input=", "data=") if command.takes_answers else ("resume=",)
    taken = [a for a in invocation.arguments if a.lstrip("+").startswith(keys)]
    values = {override.key: override.value for override in expand(taken, multirun=False)[0]}
    folder, answers = values.get("resume") or values.get("input"), values.get("data")
    if command.is_manual:
        folder = folder or (folders.pop(0) if folders else None)
        if command.takes_answers and folders:
            answers = folders.pop(0)
        if folders or (command.takes_answers and not folder):
            raise InputError(f"Usage: mfbo {command.name} {command.usage}")
    arguments = [argument for argument in invocation.arguments if argument not in taken]
    return (
        replace(invocation, arguments=arguments, folders=folders),
        Run(Path(str(folder))) if folder else None,
        Path(str(answers)).expanduser() if answers else None,
    )


def _take_held(invocation: Invocation, run: Run | None) -> tuple[Invocation, dict[str, Any]]:
    """The invocation without the variables that `ask` holds for one batch, and their values."""
    if not invocation.command.is_manual or invocation.command.takes_answers:
        return invocation, {}
    # A run cannot change its space, so to fix a variable that it searches is to hold it.
    searched = Study.from_config(run.config).space.names if run and not run.is_sweep else ()
    arguments, held = [], dict[str, Any]()
    for argument in invocation.arguments:
        ((override,),) = expand([argument], multirun=False)
        fixed = re.fullmatch(r"space\.variables\.(.+)\.fixed", override.key)
        if override.key == "design" and isinstance(override.value, dict):
            held |= override.value
        elif override.key.startswith("design."):
            held[override.key.removeprefix("design.")] = override.value
        elif fixed and fixed[1] in searched and override.value is not None:
            held[fixed[1]] = override.value
        else:
            arguments.append(argument)
    return replace(invocation, arguments=arguments), interpolated(held)


def _show(invocation: Invocation, flags: argparse.Namespace) -> None:
    """The job's config is ours to show, with every default. The rest is Hydra's."""
    if flags.cfg in ("job", "all"):
        invocation, resumed, _ = _take_resume(invocation)
        if resumed:
            configs = [job.config for job in resumed.jobs]
        else:
            configs = [job.study.to_config() for job in plan_jobs(invocation)]
        for part in flags.package.split(".") if flags.package else ():
            for keys in (config if isinstance(config, dict) else {} for config in configs):
                if part not in keys:
                    raise InputError(f"--package: there is no '{part}'. {suggest(part, keys)}")
            configs = [config[part] for config in configs]
        # Escapes survive any terminal, so the output can be saved as a study file.
        ascii_only = "utf" not in (sys.stdout.encoding or "utf-8").lower()
        show_plainly(
            "---\n".join(dump_yaml(each, ascii_only) for each in configs).removesuffix("\n")
        )
    if flags.cfg == "job":
        return
    flag = ["--hydra-help"] if flags.hydra_help else ["--cfg", "hydra"]
    known = [
        argument
        for argument in invocation.arguments
        if argument.startswith("hydra") or is_group(argument.partition("=")[0])
    ]
    arguments = [*known, *(["--info", flags.info] if flags.info else flag)]
    # Hydra prints what the flag asks for, and never calls the task.
    run_hydra(lambda config: None, invocation.command.stage, arguments)
