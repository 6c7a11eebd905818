"""The files that a result came from beyond those in its cache key, and whether they still hold."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mfbo_cli.processes.tracked_files import absolute, is_log, without_untracked
from mfbo_cli.processes.watching import content_digest

_VOUCH = "To share them, give a problem.version, and change it whenever those inputs change."


@dataclass(frozen=True)
class Reading:
    """`files` has the digest of each by its path from the study's folder, or None if it was absent.

    `outside` has the full paths of those that lie elsewhere. With a `doubt`, which is a note for
    the user, the result serves no other run.
    """

    files: Mapping[str, str | None] = field(default_factory=dict)
    outside: Mapping[str, str] = field(default_factory=dict)
    home: str = ""
    doubt: str | None = None

    def joined(self, later: "Reading") -> "Reading":
        """What a run has read, once it has the `later` result too."""
        differing = [name for name, now in later.files.items() if self.files.get(name, now) != now]
        return Reading(
            {**later.files, **self.files},
            {**later.outside, **self.outside},
            later.home,
            later.doubt or (_changed(differing[0]) if differing else self.doubt),
        )


@dataclass(frozen=True)
class Reader:
    """A simulator's place. `home` tells apart copies of one code that read the files beside them.

    If `is_vouched`, the user answers for what cannot be seen.
    """

    directory: Path
    untracked: tuple[str, ...] = ()
    is_vouched: bool = False
    home: str = ""

    def reading(self, report: Mapping[str, Any], keyed: Collection[Path] = ()) -> Reading | None:
        """From a `Watch`'s report. The `keyed` files are in the cache key already."""
        paths = {self.name(path): path for path in self._tracked(report["files"])}
        files = {name: report["files"][str(p)] for name, p in paths.items() if p not in keyed}
        outside = {name: str(paths[name]) for name in files if name.startswith("../")}
        doubt = None
        if changed := self._tracked(report["changed"]):
            doubt = _changed(self.name(changed[0]))
        elif rewritten := self._tracked(report["rewritten"]):
            doubt = (
                f"This run keeps its results to itself, as the simulator reads and then rewrites "
                f"{self.name(rewritten[0])}. If they do not depend on it, list it in "
                "problem.untracked."
            )
        elif report["unseen"] and not self.is_vouched:
            doubt = (
                "This run keeps its results to itself, as the simulator's inputs cannot be "
                f"identified: {report['unseen']}. {_VOUCH}"
            )
        return Reading(files, outside, self.home, doubt) if files or doubt else None

    def outdated(self, reading: Reading) -> str | None:
        """A file that is no longer as it was read, if there is one."""
        for name, digest in reading.files.items():
            # After a move, a path that leaves the study's folder may mean either place.
            places = {str(absolute(name, self.directory)), reading.outside.get(name)}
            places = {place for place in places if place}
            if tracked := self._tracked(places):
                found = {content_digest(str(path)) for path in tracked} - {None}
                if found != {digest} - {None} or reading.home != self.home:
                    return name
        return None

    def name(self, path: Path) -> str:
        if path.anchor != self.directory.anchor:  # On Windows, no path leads to another drive.
            return str(path)
        return Path(os.path.relpath(path, self.directory)).as_posix()

    def _tracked(self, names: Collection[Any]) -> list[Path]:
        paths = (path for path in map(Path, names) if not is_log(path))
        return without_untracked(paths, self.untracked, self.directory)


def _changed(name: str) -> str:
    return (
        f"{name} has changed since the simulator first read it, so this run's results may mix two "
        "versions of it. None of them is served in place of the other: start a new run. If the "
        "simulator itself writes this file, list it in problem.untracked."
    )
