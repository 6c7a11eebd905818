"""Whether a study's simulator is still the one that gave a run's results."""

from collections.abc import Iterator
from typing import Any

from mfbo_cli.config.study import Study
from mfbo_cli.design.cases import in_case
from mfbo_cli.design.levels import Level
from mfbo_cli.design.space import Design
from mfbo_cli.evaluation.cache import result_key
from mfbo_cli.problems.base import Request
from mfbo_cli.processes.readings import Reading
from mfbo_cli.runs.folder import Run


def fingerprint(study: Study, design: Design) -> dict[str, Any]:
    """The cache keys of one design. They change if anything does that would alter a result."""
    keys = {level.name: "+".join(_keys(study, design, level)) for level in study.levels}
    return {"design": design, "keys": keys}


def _keys(study: Study, design: Design, level: Level) -> Iterator[str]:
    for own in level.in_cases(study.simulated_cases):
        yield in_case(own.case, result_key(study.problem, Request(design, own)))


def outdated_file(study: Study, run: Run) -> str | None:
    """One that the simulator read for `run`, outside its cache key, and that has changed since."""
    reading = run.manifest.reading
    reader = study.problem.reader if reading else None
    return reader.outdated(Reading(**reading)) if reader and reading else None


def unchanged_levels(study: Study, run: Run) -> set[str]:
    """The levels at which `study` would give the results that `run` got."""
    return set() if outdated_file(study, run) else levels_of_same_key(study, run)


def levels_of_same_key(study: Study, run: Run) -> set[str]:
    then = run.manifest.fingerprint
    if then is None or set(then["design"]) != set(study.space.all_names):
        return set()
    now = fingerprint(study, then["design"])
    return {level for level, key in now["keys"].items() if then["keys"].get(level) == key}
