"""The checks of a study's `cases`."""

from mfbo_cli.design.cases import Cases
from mfbo_cli.design.levels import Levels
from mfbo_cli.design.space import Space
from mfbo_cli.errors import InputError

_MAX_NAME = 60


def check_cases(cases: Cases, space: Space, levels: Levels) -> None:
    folded = [case.casefold() for case in cases]
    for case, settings in cases.items():
        if "." in case or not case.strip() or len(case) > _MAX_NAME:
            raise InputError(
                f"cases: '{case}' cannot name a case. Give it 1 to {_MAX_NAME} characters and no "
                "dot, which parts a case from its output, as in climb.stress."
            )
        if folded.count(case.casefold()) > 1:
            raise InputError(f"cases: '{case}' and another differ only in capitals. Rename one.")
        for name in settings:
            rivals = [f"a setting of level '{lv.name}'" for lv in levels if name in lv.settings]
            for rival in ["a variable"] if name in space.all_names else rivals:
                raise InputError(
                    f"'{name}' is both {rival} and a setting of cases.{case}. Rename one."
                )
