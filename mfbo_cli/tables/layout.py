"""Where a table of results keeps each output of each level."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from mfbo_cli.design.columns import RESERVED_COLUMNS
from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.repeats import error_name
from mfbo_cli.errors import InputError, suggest
from mfbo_cli.tables.designs import refuse_shared_columns, variable_columns
from mfbo_cli.tables.grid import Row
from mfbo_cli.tables.headers import fold, label
from mfbo_cli.tables.settings import TableFormat
from mfbo_cli.tables.status import status_columns
from mfbo_cli.tables.table import Table

log = logging.getLogger(__name__)

BOOKKEEPING = ("id", "level", "fidelity", "status", "cost", "seconds", "phase", "error", "seed")


@dataclass(frozen=True)
class Block:
    """The columns of one evaluation in each row. Without a `level`, the row itself names one."""

    outputs: dict[str, int]
    level: str | None = None
    status: int | None = None
    error: int | None = None
    seconds: int | None = None
    flags: tuple[int, ...] = ()
    errors: dict[str, int] = field(default_factory=dict)
    """By output, the column of its standard error."""

    @property
    def statuses(self) -> tuple[int, ...]:
        """Its own status, and the `flags` that other tools keep, such as `converged`."""
        return self.flags if self.status is None else (self.status, *self.flags)


def likely_headers(levels: Levels, outputs: Sequence[str], fmt: TableFormat) -> list[str]:
    """The names by which the row of headers is recognised."""
    names = [*outputs, "level", "status"]
    for level in levels.names:
        names += _level_spellings(level, levels, fmt)
        for output in outputs:
            names += _joined(output, level, levels, fmt)
    return names


class Layout:
    """Levels as rows, where a column names each row's level, or as columns such as `y_low`.

    `taken` are the columns that have a meaning. Without `levels`, the table's own do not matter.
    """

    def __init__(
        self,
        table: Table,
        levels: Levels | None,
        outputs: Sequence[str],
        variables: Sequence[str] = (),
        *,
        by_rows: bool = False,
    ) -> None:
        if levels is None:
            levels, by_rows = Levels([Level(table.fmt.level or "asked", 1.0)]), True
        self._table, self._levels = table, levels
        self._variable_columns = variable_columns(table, variables)
        self.variables = set(self._variable_columns.values())
        self._own_names = {*outputs, *variables}
        mapped = (self._bare(name) for name in outputs if name in table.fmt.columns)
        self._own_columns = self.variables.union(*mapped)
        fmt = table.fmt
        if fmt.level is not None and fmt.level not in levels.names:
            raise InputError(
                f"{fmt.key('level')}: there is no level '{fmt.level}'. "
                f"{suggest(fmt.level, levels.names)}"
            )
        self._default = fmt.level or levels.target.name
        self.level_column = self.optional("level", "fidelity")
        self._by_spelling = {
            fold(spelling): name
            for name in levels.names
            for spelling in _level_spellings(name, levels, fmt)
        } | {fold(fmt.columns.get(name, name)): name for name in levels.names}
        by_rows |= self.level_column is not None
        blocks = [] if by_rows else self._level_blocks(outputs)
        if not blocks:
            columns = {name: self._output_column(name) for name in outputs}
            refuse_shared_columns(table, self._variable_columns | columns)
            status, error, seconds = map(self.optional, ("status", "error", "seconds"))
            blocks = [Block(columns, None, status, error, seconds)]
        blocks = [replace(block, errors=self._error_columns(block)) for block in blocks]
        self.taken = {*self.variables, self.level_column}
        for block in blocks:
            self.taken |= {*block.outputs.values(), block.status, block.error, block.seconds}
            self.taken.update(block.errors.values())
        # A mapping settles which column is the status.
        flags = () if "status" in fmt.columns else status_columns(table, self.taken)
        self.taken.update(flags)
        self.blocks = [replace(block, flags=flags) for block in blocks]

    def optional(self, *names: str) -> int | None:
        """A column of bookkeeping, unless it is that of a variable or an output."""
        own = {fold(name) for name in self._own_names}
        labels = self._table.headers.labels
        # Beside a variable named `Level`, only a header spelt exactly `level` is bookkeeping.
        free = [
            name
            for name in names
            if fold(name) not in own
            or (name in labels and name not in self._own_names)
            or (name in labels and {f"output_{name}", f"variable_{name}"}.intersection(labels))
        ]
        column = self._table.find(*free)
        if column is None and free and free[0] in self._table.fmt.columns:
            raise self._table.missing(free[0])
        return None if column in self._own_columns else column

    def level_of(self, row: Row, block: Block) -> str:
        if block.level is not None or self.level_column is None:
            return block.level or self._default
        text, fmt = label(row.cell(self.level_column)), self._table.fmt
        if text in self._levels.names:
            return text
        if fold(text) in self._by_spelling:
            return self._by_spelling[fold(text)]
        where = self._table.where(row, self.level_column)
        if text:
            raise InputError(
                f"{where}: there is no level '{text}'. {suggest(text, self._levels.names)} "
                f"If it is another name for one, set {fmt.key('columns')}.LEVEL='{text}'. "
                f"If the column means something else, list it under {fmt.key('ignore')}."
            )
        if fmt.level is None and len(self._levels) > 1:
            raise InputError(f"{where} is empty. Fill it in, or set {fmt.key('level')}=NAME.")
        return self._default

    def _output_column(self, name: str) -> int:
        # Our own tables put a prefix on an output that is named like another column.
        is_taken = name in RESERVED_COLUMNS or name in self._variable_columns
        if name not in self._table.fmt.columns and (is_taken or not self._bare(name)):
            renamed = self._table.find(f"output_{name}")
            if renamed is not None:
                return renamed
        return self._table.require(name)

    def _error_columns(self, block: Block) -> dict[str, int]:
        """As `y_sem` beside `y`, and `y_low_sem` or `y_sem_low` beside `y_low`."""
        found, fmt = {}, self._table.fmt
        for name, column in block.outputs.items():
            own = error_name(name)
            names = [own] if block.level is None or column in self._bare(name) else []
            names += _joined(own, block.level, self._levels, fmt) if block.level else []
            names.append(error_name(self._table.headers.labels[column]))
            place = None if own in self._own_names else self._table.find(*names)
            if place is not None and place not in {*self.variables, *block.outputs.values()}:
                found[name] = place
        return found

    def _level_blocks(self, outputs: Sequence[str]) -> list[Block]:
        table = self._table
        found = {
            level: {name: self._at_level(name, level, len(outputs) == 1) for name in outputs}
            for level in self._levels.names
        }
        taken = {column for columns in found.values() for column in columns.values()} - {None}
        if not taken:
            return []
        for name, derived in found[self._default].items():
            bare = [c for c in self._bare(name) if c not in taken | table.ignored]
            if derived is not None and self._is_mapped(name, self._default, len(outputs) == 1):
                continue
            if bare and derived is not None and len(self._levels) > 1:
                raise table.either(f"{name}_{self._default}", [bare[0], derived])
            if len(bare) > 1:
                raise table.either(name, bare)
            # Beside `y_low`, a bare `y` is the target's. With one level, `y_high` is no rival.
            if bare:
                found[self._default][name] = bare[0]
            elif derived is not None and len(self._levels) == 1:
                header = table.headers.labels[derived]
                log.warning("%s has no column '%s', so '%s' is read.", table.name, name, header)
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

    def _is_mapped(self, name: str, level: str, only_output: bool) -> bool:
        names = [f"{name}_{level}", f"{level}_{name}", *[level] * only_output]
        return any(name in self._table.fmt.columns for name in names)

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
        # Another output's own column, such as `y_low` beside `y`, is not this one's.
        column = table.find(*(n for n in names if n not in self._own_names))
        if column is None and names[0] in table.fmt.columns:
            raise table.missing(names[0])
        return None if column in self.variables else column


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
