"""The best design's outputs in each load case."""

from collections.abc import Iterator

from mfbo_cli.design.cases import in_case, split_name
from mfbo_cli.design.governing import governing_cases
from mfbo_cli.phrases import listed
from mfbo_cli.report.content import Cell, Table
from mfbo_cli.report.record import Record
from mfbo_cli.report.wording import number, value_text

_MAX_OUTPUTS = 8


def case_table(record: Record) -> Iterator[Table]:
    goals, cases = record.goals, record.study.cases
    if not cases or (result := record.best_result) is None:
        return
    read = (source for name in goals.outputs for source in goals.sources(name))
    split = (split_name(name, cases) for name in (*read, *result.outputs) if name in result.outputs)
    outputs = list(dict.fromkeys(name for case, name in split if case))[:_MAX_OUTPUTS]
    governing = governing_cases(goals, result)
    rows: list[list[str | Cell]] = []
    for case, settings in cases.items():
        governed = [name for name, deciding in governing.items() if case in deciding]
        stated = ", ".join(f"{name} = {value_text(str(value))}" for name, value in settings.items())
        values = [number(result.outputs.get(in_case(case, name))) for name in outputs]
        rows.append([Cell(case, stated, strong=bool(governed)), listed(governed), *values])
    caption = "A case governs a derived output if a max or a min in its formula picks that case."
    columns = ["case", "governs", *map(record.label, outputs)]
    yield Table("The best design in each case", caption, columns, rows, labels=2)
