"""How the process that holds a run takes the requests of `mfbo steer`, each exactly once.

Settings go into the config, and the manifest then counts them. Trials and results go into the
journal, in one line with their request's number.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

from mfbo_cli import display
from mfbo_cli.commands import Command
from mfbo_cli.config.overrides import Override
from mfbo_cli.config.study import Study
from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.jobs.sources import search_entry
from mfbo_cli.runs.folder import Run
from mfbo_cli.runs.requests import Steer, setting_text
from mfbo_cli.runs.results import write_samples

STEERED_SECTIONS = ("workers", "workers_per_level", "budget", "sensitivity", "propagate")


def budget_of(study: Study, command: Command) -> float | None:
    """What a run may spend. None where its trials are planned, and not chosen within a budget."""
    if command.searches:
        return study.config.budget.whole
    if command.propagates:
        return study.config.propagate.budget
    return study.config.sensitivity.spendable if command.analyses else None


def waiting_requests(run: Run) -> dict[int, Steer]:
    """By number, those that are not in the journal."""
    numbers = run.requests.numbers
    return {n: run.requests.read(n) for n in numbers if n > run.journal.last_request}


def has_more_to_do(run: Run) -> bool:
    """Whether a run that has ended would take a request if it went on."""
    return bool(waiting_requests(run)) and run.journal.started


def waiting_settings(run: Run) -> dict[int, dict[str, Any]]:
    """By number, those of the requests that the config does not have yet."""
    numbers = run.requests.numbers
    return {n: run.requests.read(n).settings for n in numbers if n > run.manifest.steered}


def with_settings(config: dict[str, Any], layers: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    config = deepcopy(config)
    for settings in layers:
        for key, value in settings.items():
            Override(key, value, "").apply(config)
    return config


def take_settings(run: Run) -> bool:
    """Whether there were any. A kill before the manifest is saved only sets the same ones again."""
    if not (waiting := waiting_settings(run)):
        return False
    settings = {key: value for layer in waiting.values() for key, value in layer.items()}
    if settings:
        config = with_settings(run.config, [settings])
        run.replace_config(config)
        if any(key.startswith("budget.") for key in settings) and config["budget"].get("total"):
            # Stated whole, it does not clash with a budget.optimize that began the run.
            settings |= {"budget": config["budget"]} if _has_split_budget(run) else {}
        # As overrides, they still hold when the run is resumed with its study file.
        texts = [f"{key}={setting_text(value)}" for key, value in settings.items()]
        run.manifest.overrides = [t for t in run.manifest.overrides if t not in texts] + texts
    run.manifest.steered = max(waiting)
    run.save()
    return bool(settings)


def _has_split_budget(run: Run) -> bool:
    budgets = (text for text in run.manifest.overrides if text.startswith("budget"))
    return any("initial" in text or "optimize" in text for text in budgets)


def steered(study: Study, run: Run) -> Study:
    """`study` with the settings that its run now has. It keeps the simulator that it has built."""
    stored = Study.from_config(run.config).config
    sections = {name: getattr(stored, name) for name in STEERED_SECTIONS}
    changed = replace(study, config=replace(study.config, **sections))
    vars(changed).update(vars(study) | vars(changed))
    return changed


def take_entries(study: Study, run: Run) -> list[Entry]:
    """Journal the requests whose settings have been taken, and give their new entries."""
    journal, count = run.journal, len(run.journal.entries)
    for number, asked in waiting_requests(run).items():
        if number <= run.manifest.steered:
            steer = without_repeats(study, asked, journal.entries)
            if (new := _entries(study, run, steer)) and not run.manifest.command.searches:
                designs = {entry.id: entry.trial.design for entry in (*journal.entries, *new)}
                write_samples(run.path / "samples.csv", study.space, sorted(designs.items()))
            journal.add_request(number, new)
            display.say(f"Took request {number}: {steer}.")
    return journal.entries[count:]


def without_repeats(study: Study, steer: Steer, entries: Sequence[Entry]) -> Steer:
    """Less the trials and the results that `entries` have. A robust search may repeat a design."""

    def place(trial: Trial) -> object:
        return study.space.key(trial.design), trial.level

    def content(result: Evaluation) -> object:
        values = tuple(map(result.outputs.get, study.goals.outputs or sorted(result.outputs)))
        return place(result.trial), result.ok, values

    # A table may have equal rows, so each result in hand stands for one of them.
    in_hand, results = Counter(content(e.evaluation) for e in entries if e.evaluation), []
    for result in steer.results:
        in_hand[content(result)] -= 1
        if in_hand[content(result)] < 0:
            results.append(result)
    if study.robust.enabled:
        return replace(steer, results=results)
    known = {place(entry.trial) for entry in entries} | {place(r.trial) for r in results}
    trials = {place(trial): trial for trial in steer.trials if place(trial) not in known}
    return replace(steer, trials=list(trials.values()), results=results)


def _entries(study: Study, run: Run, steer: Steer) -> list[Entry]:
    entries, key = run.journal.entries, study.space.key
    if not run.manifest.command.searches:  # A design has the same id at every level.
        ids = {key(entry.trial.design): entry.id for entry in entries}
        shift = max(entry.id for entry in entries) + 1 - len(ids)
        return [Entry(ids.setdefault(key(t.design), shift + len(ids)), t) for t in steer.trials]
    known = [Entry(n, result.trial, result) for n, result in enumerate(steer.results, len(entries))]
    first = len(entries) + len(known)
    return known + [search_entry(study, n, trial) for n, trial in enumerate(steer.trials, first)]
