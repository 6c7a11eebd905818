"""Tells an attempt that got no licence from one whose design is at fault."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from mfbo_cli.errors import InputError, LicenceUnavailable
from mfbo_cli.processes.failure_watch import BrokenRule, FailureWatch
from mfbo_cli.processes.logs import FailureRule

# How the error of a function reads, once it has come from that function's own process.
_RAISED = f"{LicenceUnavailable.__name__}: "


@dataclass(frozen=True)
class WaitRule(FailureRule):
    """A text that shows that an attempt got no licence."""

    def __post_init__(self) -> None:
        try:
            super().__post_init__()
        except InputError as error:
            raise InputError(_reworded(error)) from None


def check_licence(
    error: str,
    rules: Sequence[WaitRule],
    folder: Path,
    printed: Collection[str],
    copies: Mapping[str, Path],
) -> None:
    """Raise `LicenceUnavailable`, if that is why the attempt in `folder` gave no result."""
    if error.startswith(_RAISED):
        raise LicenceUnavailable(error.removeprefix(_RAISED))
    try:
        FailureWatch(rules, folder, printed, copies).conclude()
    except BrokenRule as finding:
        raise LicenceUnavailable(_reworded(finding)) from None


def _reworded(error: Exception) -> str:
    return str(error).replace("fail_if", "wait_if", 1)
