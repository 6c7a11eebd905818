"""Results that come from a lab or a queue, through `mfbo ask` and `mfbo tell`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from mfbo_cli.design.cases import in_every_case
from mfbo_cli.errors import InputError
from mfbo_cli.problems.base import Context, Outcome, Problem, Request


@dataclass(frozen=True)
class Settings:
    """Results that come from a lab or a queue, by `mfbo ask` and `mfbo tell`."""

    kind: Literal["manual"] = "manual"
    outputs: tuple[str, ...] = ()
    """Asked for beside those of the objective and the constraints."""


class ManualProblem(Problem):
    outputs: tuple[str, ...]
    gives_all_cases = True

    def __init__(self, outputs: tuple[str, ...]) -> None:
        self.outputs = outputs

    def identity(self, request: Request) -> object:
        return {
            "kind": "manual",
            "design": request.design,
            "level": request.level.name,
            "settings": dict(request.level.settings),
        }

    def evaluate(self, request: Request, folder: Path) -> Outcome:
        raise InputError("A manual problem is not run by mfbo. Use `mfbo ask` and `mfbo tell`.")


def build(settings: Settings, context: Context) -> ManualProblem:
    outputs = in_every_case((*settings.outputs, *context.wanted_outputs), context.cases)
    if not outputs:
        raise InputError("A manual problem needs an `objective`, or a list in problem.outputs.")
    return ManualProblem(outputs)
