"""Where a table of results keeps each output of each level."""

from collections.abc import Sequence
from dataclasses import dataclass

from mfbo_cli.design.levels import Levels
from mfbo_cli.errors import InputError, suggest
from mfbo_cli.tables.grid import Row
from mfbo_cli.tables.headers import fold, label
from mfbo_cli.tables.settings import TableFormat
from mfbo_cli.tables.table import Table

BOOKKEEPING = ("id", "level", "fidelity", "status", "cost", "seconds", "phase", "error", "seed")


@dataclass(frozen=True)
class Block:
    """The columns of one evaluation in each row. Without a `level`, the row itself names one."""

    outputs: dict[str, int]
    level: str | None = None
    status: int | None = None
    error: int | None = None
    seconds: int | None = None


def likely_headers(levels: Levels, outputs: Sequence[str], fmt: TableFormat) -> list[str]:
    """The names by which the row of headers is recognised."""
    names = [*outputs, "level", "status"]
    for level in levels.names:
        names += _level_spellings(level, levels, fmt)
        for output in outputs:
            names += _joined(output, level, levels, fmt)
    return names


class Layout:
    """Levels as rows, where a column names each row's level, or as columns such as `y_low`."""

    def __init__(
        self, table: Table, levels: Levels, outputs: Sequence[str], variables: Sequence[str] = ()
    ) -> None:
        self._table, self._levels = table, levels
        self._variables = {table.find(name) for name in variables} - {None}
        self._own_names = {*outputs, *variables}
        fmt = table.fmt
        if fmt.level is not None and fmt.level not in levels.names:
            raise InputError(
                f"{fmt.key('level')}: there is no level '{fmt.level}'. "
                f"{suggest(fmt.level, levels.names)}"
            )
        self._default = fmt.level or levels.target.name
        self._level_column = self.optional("level", "fidelity")
        self._by_spelling = {
            fold(spelling): name
            for name in levels.names
            for spelling in _level_spellings(name, levels, fmt)
        } | {fold(fmt.columns.get(name, name)): name for name in levels.names}
        self.blocks = [] if self._level_column is not None else self._level_blocks(outputs)
        if not self.blocks:
            columns = {name: self._output_column(name) for name in outputs}
            notes = map(self.optional, ("status", "error", "seconds"))
            self.blocks = [Block(columns, None, *notes)]

    def optional(self, *names: str) -> int | None:
        """A column of bookkeeping, unless the study has a variable or an output of that name."""
        own = {fold(name) for name in self._own_names}
        labels = self._table.headers.labels
        # Beside a variable named `Level`, only a header spelt exactly `level` is bookkeeping.
        free = [
            name
            for name in names
            if fold(name) not in own
            or (name in labels and (name not in self._own_names or f"output_{name}" in labels))
        ]
        column = self._table.find(*free)
        if column is None and free and free[0] in self._table.fmt.columns:
            raise self._table.missing(free[0])
        return column

    def level_of(self, row: Row, block: Block) -> str:
        if block.level is not None or self._level_column is None:
            return block.level or self._default
        text, fmt = label(row.cell(self._level_column)), self._table.fmt
        if text in self._levels.names:
            return text
        if fold(text) in self._by_spelling:
            return self._by_spelling[fold(text)]
        where = self._table.where(row, self._level_column)
        if text:
            raise InputError(
                f"{where}: there is no level '{text}'. {suggest(text, self._levels.names)} "
                f"If it is another name for one, set {fmt.key('columns')}.LEVEL='{text}'."
            )
        if fmt.level is None and len(self._levels) > 1:
            raise InputError(f"{where} is empty. Fill it in, or set {fmt.key('level')}=NAME.")
        return self._default

    def _output_column(self, name: str) -> int:
        # Our own tables put a prefix on an output that is named like another column.
        renamed = self._table.find(f"output_{name}")
        return self._table.require(name) if renamed is None else renamed

    def _level_blocks(self, outputs: Sequence[str]) -> list[Block]:
        found = {
            level: {name: self._at_level(name, level, len(outputs) == 1) for name in outputs}
            for level in self._levels.names
        }
        taken = {column for columns in found.values() for column in columns.values()} - {None}
        if not taken:
            return []
        for name, column in found[self._default].items():
            # Beside `y_low`, a bare `y` is the target's.
            if column is None and not taken.intersection(self._bare(name)):
                found[self._default][name] = self._table.find(name)
        blocks = []
        for level, columns in found.items():
            present = {name: column for name, column in columns.items() if column is not None}
            if not present and level in self._table.fmt.columns:
                raise self._table.missing(level)
            if not present:
                continue
            if absent := [name for name in outputs if name not in present]:
                raise self._table.missing(f"{absent[0]}_{level}")
            status, error = (self._note(name, level, shared=True) for name in ("status", "error"))
            blocks.append(Block(present, level, status, error, self._note("seconds", level)))
        return blocks

    def _bare(self, name: str) -> list[int]:
        return self._table.headers.matching(self._table.fmt.columns.get(name, name))

    def _note(self, name: str, level: str, *, shared: bool = False) -> int | None:
        if name in self._own_names:
            return None
        column = self._at_level(name, level, False)
        return self.optional(name) if column is None and shared else column

    def _at_level(self, name: str, level: str, only_output: bool) -> int | None:
        table = self._table
        names = _joined(name, level, self._levels, table.fmt)
        if only_output:
            names += _level_spellings(level, self._levels, table.fmt)
        column = table.find(*names)
        if column is None and names[0] in table.fmt.columns:
            raise table.missing(names[0])
        return None if column in self._variables else column


def _level_spellings(level: str, levels: Levels, fmt: TableFormat) -> list[str]:
    spellings = [level, *([fmt.columns[level]] if level in fmt.columns else [])]
    if len(levels) == 2 and not {"lf", "hf"} & {fold(name) for name in levels.names}:
        spellings.append("HF" if level == levels.target.name else "LF")
    return spellings


def _joined(output: str, level: str, levels: Levels, fmt: TableFormat) -> list[str]:
    return [
        name
        for first in dict.fromkeys((output, fmt.columns.get(output, output)))
        for second in _level_spellings(level, levels, fmt)
        for name in (f"{first}_{second}", f"{second}_{first}")
    ]
