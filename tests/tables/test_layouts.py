"""Random tables in many layouts are read rightly or refused, and never wrongly.

The writer here shares no code with the reader, and does not steer round its rules: titles use the
columns' own names, and may have as many words as there are columns. A layout is ordinary unless
it has overflow stars, wrapped records or fewer headers than columns.
"""

import csv
import io
import logging
import os
import random
import re
from collections import Counter

import pytest

from mfbo_cli.design.space import Space, Variable
from mfbo_cli.errors import EvaluationError, InputError
from mfbo_cli.problems.outputs import Rule, read_outputs
from mfbo_cli.tables.designs import read_designs
from mfbo_cli.tables.settings import TableFormat

NAMES = [
    *("x", "y", "t", "T", "Cd", "Cl", "time", "mass", "stress", "drag", "lift", "freq", "Höhe"),
    *("S.Mises", "x-disp", "wall_1", "theta2", "peak force", "max stress", "mass flow", "tip gap"),
    *("wall shear stress", "inlet temperature", "θ", "Re", "load", "step size"),
]
UNITS = ["mm", "s", "kg", "MPa", "N/m^2", "°C", "%", "1/s", "kg m", "rpm", "-", "m/s", "µm"]
UNIT_STYLES = ["{} ({})", "{} [{}]", "{}({})", "{}[{}]", "{} / {}", "{}, {}", "{} in {}"]
TITLES = [
    *("{a}", "{a} history", "Table {n}", "{a} and {b}", "{a} vs {b}", "{a}, {b}", "{a} {b} sweep"),
    *("Results: {a} over {b}", "Run {n}, {a}; {b}", "{a} = {n}", "Model: plate.mph", "{all}"),
    *("Version {n}.2", "2026-03-02 10:15:00", "Probe {n} (0.1 0 0)", "Columns: {all}", "{b} {n}"),
    *("Wing {a} study", "{n} cases", "Export of {a} (final)", 'The 2" pipe', "{a}\t{n}"),
]
FOOTERS = ["End of table", "Exported 2026-03-02", "{n} rows written", "Elapsed time = {n} s"]
TEXTS = [["ok1", "ok2"], ["DP 0", "DP 1"], ["steel", "mild steel"], ["a;b", "c,d"], ["2026-03-02"]]
MESSAGES = [
    *("PLOT STATE tube{n} SAVED", "Warning: {a} is out of range", "remeshing", "new contact pair"),
    *("*** WARNING *** element {n} is distorted", "reversed flow in {n} faces on outlet 3."),
    *("time step cut to 1.5e-{n}", "Courant number mean: 0.{n} max: 1.{n}", "{n} elements deleted"),
    *("2026-03-02 10:15:00 INFO checkpoint {n}", "{a} limited in {n} cells", "dt = 0.{n}"),
    *("[solver] retry {n} of 40", "Writing restart file, {n} MB", "Maximum of {n} cycles used"),
]
PAGES = [
    "1    BRACKET RUN                 MARCH   4, 2025  SOLVER  1/ 2/24   PAGE   {n}",
    *("\fPage {n} of 40", "Report of 2026-03-02          page {n}", "\f", "- Page {n} -"),
]
COMMENTS = ["Port Impedance 49.8 0.{n}", "restarted at {n}", "{a} checked", "{n} 0.5 0.25", ""]


class Writer:
    is_ordinary = True

    def __init__(self, seed):
        rng = self.rng = random.Random(seed)
        self.delimiter = rng.choice([",", ", ", ";", "\t", "|", *["aligned"] * 4, " "])
        self.decimal = "," if rng.random() < 0.2 else "."
        self.names = rng.sample(NAMES, rng.randint(1, 5))
        self.count = rng.choice([1, 2, 3, 5, 12])
        self.truth = {}

    def maybe(self, chance):
        return self.rng.random() < chance

    def numbers(self, name):
        rng = self.rng
        form = rng.choice(["", ".6g", ".4e", ".5E", ".2f", ".3f", ".0f", "+.1f", ",.2f"])
        size, least = 10 ** rng.randint(-2, 5), rng.choice([0, -1])
        texts = [format(rng.uniform(least, 1) * size, form) for _ in range(self.count)]
        self.truth[name] = [float(text.replace(",", "")) for text in texts]
        marks = str.maketrans(".,", ",." if self.decimal == "," else ".,")
        return [text.translate(marks) for text in texts]

    def columns(self):
        rng, style = self.rng, self.rng.choice(UNIT_STYLES)
        with_units, spell = self.maybe(0.4), rng.choice([str, str, str, str.upper, str.title])
        columns = []
        for name in self.names:
            header = spell(name) if len(name) > 1 else name
            header = style.format(header, rng.choice(UNITS)) if with_units else header
            columns.append([header, *self.numbers(name)])
        self.column_of = dict(zip(self.names, columns, strict=True))
        if self.maybe(0.25):
            words = rng.choice(TEXTS[:1] if self.delimiter == " " else TEXTS)
            extra = [rng.choice(["name", "Design Point"]), *rng.choices(words, k=self.count)]
            columns.insert(rng.randint(0, len(columns)), extra)
        if self.maybe(0.25):
            header = rng.choice(["{}_std", "{} (std)", "d{}", "{} error", "{}+", "{} / area"])
            header = header.format(rng.choice(self.names))
            columns.insert(rng.randint(0, len(columns)), [header, *self.numbers(None)])
        if self.maybe(0.2):
            header = rng.choice(["", "Index", "Element Label"][self.delimiter == " " :])
            columns.insert(0, [header, *map(str, range(self.count))])
        if self.maybe(0.1) and not with_units:
            brackets = rng.choice(["{}", "[{}]", "({})"])
            for column in columns:
                column.insert(1, brackets.format(rng.choice(UNITS[:7])))
        return columns

    def lines(self, columns, mark):
        rng, rows = self.rng, list(zip(*columns, strict=True))
        if self.delimiter == "aligned":
            align = rng.choice([str.ljust, str.rjust, str.rjust, str.center])
            gap = " " * rng.choice([1, 2, 2, 4])
            widths = [max(*map(len, column), rng.choice([0, 12])) for column in columns]
            if self.maybe(0.5):
                widths = [max(widths)] * len(widths)
            lines = [gap.join(map(align, row, widths)).rstrip() for row in rows]
            indent = " " * len(mark) * self.maybe(0.7)
            return [mark + lines[0], *(indent + line for line in lines[1:])]
        if self.delimiter == " ":
            # Most programs that put one space between cells quote a name that has one.
            quote = '"{}"' if self.maybe(0.9) else "{}"
            names = [quote.format(name) if " " in name else name for name in rows[0]]
            return [mark + " ".join(names), *map(" ".join, rows[1:])]
        text = io.StringIO()
        quoting = csv.QUOTE_ALL if self.maybe(0.1) and not mark else csv.QUOTE_MINIMAL
        csv.writer(text, delimiter=self.delimiter[0], quoting=quoting).writerows(rows)
        lines = text.getvalue().splitlines()
        if self.delimiter == ", " and '"' not in text.getvalue():
            lines = [line.replace(",", ", ") for line in lines]
        return [("" if lines[0].startswith('"') else mark) + lines[0], *lines[1:]]

    def prose(self, templates):
        rng = self.rng
        a, b = rng.choice(self.names), rng.choice(self.names + NAMES[:9])
        shuffled = " ".join(rng.sample(self.names, len(self.names)))
        return rng.choice(templates).format(a=a, b=b, n=rng.randint(1, 40), all=shuffled)

    def disturb(self, titles, head, body, rows):
        self.header = head[0]

    def write(self):
        rng, columns = self.rng, self.columns()
        mark = rng.choice(["", "", "# ", "% ", "#"])
        lines = self.lines(columns, mark if self.maybe(0.6) else "")
        head, body = lines[: -self.count], lines[-self.count :]
        if self.maybe(0.15):
            head.append(rng.choice("-=") * max(3, len(lines[0])))
        for extra, chance in (([""], 0.1), (["# restarted"], 0.05), (["", head[0]], 0.05)):
            if self.maybe(chance):
                place = rng.randint(1, len(body))
                body[place:place] = extra
        titles = [mark + self.prose(TITLES) for _ in range(rng.choice([0, 0, 1, 2, 4]))]
        self.disturb(titles, head, body, lines[-self.count :])
        footer = [mark + self.prose(FOOTERS)] * self.maybe(0.15)
        if self.maybe(0.1) and len(columns) > 1:
            totals = [["Total" if i == 0 else "999"] for i in range(len(columns))]
            longer = [column + total for column, total in zip(columns, totals, strict=True)]
            footer.insert(0, self.lines(longer, "")[-1])
        parts = [*titles, *[""] * self.maybe(0.3), *head, *body, *[""] * self.maybe(0.5), *footer]
        ending = rng.choice(["\n", "\n", "\r\n"])
        return (ending.join(parts) + ending).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


class BusyWriter(Writer):
    """It also writes what programs put amid their rows, and in some tables one kind of trouble."""

    def __init__(self, seed):
        super().__init__(seed)
        self.trouble = self.rng.choice([*[None] * 7, "stars", "wrapped", "short"])
        self.is_ordinary = self.trouble is None
        if self.trouble in ("stars", "short"):
            self.delimiter = "aligned"
        if self.trouble == "wrapped":
            self.delimiter = self.rng.choice(["aligned", "aligned", " ", "\t", ","])
            self.names, self.decimal = self.rng.sample(NAMES, self.rng.randint(4, 8)), "."

    def columns(self):
        columns, rng = super().columns(), self.rng
        above = len(columns[0]) - self.count
        if self.maybe(0.4) and columns[0][0]:
            step = rng.choice([1, 10, 0.25])
            steps = [f"{step * (i + 1):g}".replace(".", self.decimal) for i in range(self.count)]
            columns.insert(0, ["iter", *["-"] * (above - 1), *steps])
        for _ in range(rng.randint(1, 2) * (self.trouble == "short")):
            place = rng.choice([len(columns), rng.randint(1, len(columns))])
            columns.insert(place, [*[""] * above, *self.numbers(None)])
        self.table = columns
        return columns

    def has_only_numbers(self):
        """Otherwise the text, or the lack of a header, leaves open how the columns are counted."""
        cells = [cell for column in self.table for cell in column[-self.count :]]
        return not any(re.search("[a-df-zA-DF-Z ,]|2026-", cell) for cell in cells)

    def place(self, name):
        return [column is self.column_of[name] for column in self.table].index(True)

    def disturb(self, titles, head, body, rows):
        rng = self.rng
        if self.trouble == "stars":
            self.overflow(body, rows)
        if self.trouble == "wrapped":
            self.wrap(head, body, rows)
        if self.trouble == "short" and self.maybe(0.5):
            head.append(re.sub(r"\S", "-", max(rows, key=len)))
        self.header = head[0]
        mark = rng.choice(["# ", "! ", "% ", "#"])
        for _ in range(rng.choice([0, 1, 1, 2, 3])):
            blank = [""] * self.maybe(0.2)
            again = [*titles[-1:] * self.maybe(0.5), *head] * self.maybe(0.6)
            extra = rng.choice(
                [
                    [rng.choice(["", " ", "    "]) + self.prose(MESSAGES)],
                    [*blank, self.prose(MESSAGES), *blank],
                    [self.prose(PAGES), *blank, *again],
                    [mark + self.prose(COMMENTS), *blank],
                ]
            )
            places = [i + 1 for i, line in enumerate(body) if line in rows]
            place = rng.choice(places or [len(body)])
            body[place:place] = extra

    def overflow(self, body, rows):
        """Stars fill the field of one number, and so touch the number before it."""
        rng = self.rng
        index, number = rng.randrange(self.count), rng.randrange(len(self.table))
        line, end = rows[index], 0
        for column in self.table[: number + 1]:
            start, cell = end, column[index - self.count]
            end = line.index(cell, end) + len(cell)
        start += self.maybe(0.3) and start > 0
        body[body.index(line)] = line[:start] + "*" * (end - start) + line[end:]
        for name in self.names:
            if self.place(name) == number:
                self.truth[name] = "lost"

    def wrap(self, head, body, rows):
        """Each record goes on in further lines, which are indented or hold fewer numbers."""
        rng, mark = self.rng, self.delimiter.replace("aligned", "  ")
        width = len(self.table)
        size = rng.randint(2, width - 1)
        indent = rng.choice([""] * bool(width % size) + [mark if mark in "\t," else " " * 24])

        def wrapped(cells):
            cells = [cell.rjust(12 * (mark == "  ")) for cell in cells]
            cells = [f'"{c}"' if mark in c and mark != "  " else c for c in cells]
            parts = [mark.join(cells[i : i + size]) for i in range(0, width, size)]
            return [parts[0], *(indent + part for part in parts[1:])]

        records = [wrapped(cells) for cells in zip(*self.table, strict=True)]
        if self.maybe(0.6):
            head[:] = records[0]
        body[:] = [line for record in records[-self.count :] for line in record]
        rows[:] = [record[-1] for record in records[-self.count :]]


def read_back(seed, folder, writer=Writer):
    """How the table fares as a user's own, or as a solver's output."""
    writer, path = writer(seed), folder / "table.txt"
    path.write_bytes(writer.write())
    name = writer.rng.choice(writer.names)
    keys = {"column": name}
    if isinstance(writer, BusyWriter) and writer.maybe(0.3):
        keys["after"] = f"^{re.escape(writer.header)}$"
    if isinstance(writer, BusyWriter) and writer.maybe(0.3) and writer.has_only_numbers():
        keys["column"] = str(writer.place(name) + 1)

    def as_designs():
        space = Space(tuple(Variable(name, -1e9, 1e9) for name in writer.names))
        designs = read_designs(path, space, TableFormat())
        return all([d[name] for d in designs] == writer.truth[name] for name in writer.names)

    def as_output():
        rules = {"curve": Rule(path.name, pick="all", **keys)}
        rules["digit"] = Rule(path.name, regex=r"(\d)")  # A result needs one plain number.
        return read_outputs(rules, folder, ()).curves["curve"] == writer.truth[name]

    read = (as_designs, as_output)[seed % 2]
    try:
        return ("right" if read() else "wrong"), writer.is_ordinary
    except (InputError, EvaluationError):
        return "refused", writer.is_ordinary


def test_no_table_is_read_wrongly_and_nearly_all_ordinary_ones_are_read(tmp_path, caplog):
    first = int(os.environ.get("MFBO_TEST_SEED", 7_000_000))
    seeds = range(first, first + int(os.environ.get("MFBO_TEST_TABLES", 1000)))
    caplog.set_level(logging.ERROR, "mfbo_cli.tables")
    verdicts = {seed: read_back(seed, tmp_path, BusyWriter) for seed in seeds}
    counts = Counter(verdicts.values())
    print({f"{'ordinary' if plain else 'other'}, {end}": n for (end, plain), n in counts.items()})
    assert [seed for seed in seeds if verdicts[seed][0] == "wrong"] == []
    assert counts["right", True] >= 0.95 * (counts["right", True] + counts["refused", True])


@pytest.mark.parametrize(
    "seed",
    [
        *(108_391, 108_787, 124_617, 128_345, 411_752, 507_027, 507_253, 2_078_197, 2_093_110),
        *(2_097_676, 2_135_222, 3_010_561, 3_017_839, 3_019_977, 3_023_714),
    ],
)
def test_a_table_that_invites_a_shifted_reading_is_not_misread(seed, tmp_path):
    """Such as unnamed row counters, and a footer with as many words as there are columns."""
    assert read_back(seed, tmp_path)[0] != "wrong"


def test_a_busy_table_that_was_once_misread_is_not(tmp_path):
    seeds = [
        *(393, 533, 1009, 1052, 1213, 1215, 1309, 2829, 11, 207),
        *(1369, 3065, 3345, 3542, 3713, 3853, 3939, 4003, 4545, 5481),
        *(5643, 5679, 6060, 7695, 9941, 10_864, 12_880, 13_085, 13_215, 13_238),
        *(14_039, 14_905, 15_999, 16_208, 16_779, 16_934, 17_633, 18_089, 18_107, 18_751),
        *(19_676, 21_258, 22_115, 22_857, 23_855, 24_399, 27_199, 28_800, 28_943, 40_975),
        *(41_249, 51_821, 52_299, 56_471, 57_026, 61_478, 62_171, 63_818, 63_977, 73_823),
        *(73_961, 74_075, 75_315, 77_456, 84_156, 9_001_755, 9_017_531, 9_018_963, 11_015_748),
        *(11_017_419, 13_002_067, 13_002_979, 13_003_917, 13_005_265, 13_014_529, 13_018_997),
        *(15_007_231, 15_007_833, 15_009_098, 19_000_835, 19_002_345, 19_011_755, 19_013_201),
        *(21_009_911, 21_012_059, 23_006_905, 23_007_049, 23_018_962, 23_025_841, 23_027_289),
        27_016_845,
    ]
    assert [seed for seed in seeds if read_back(seed, tmp_path, BusyWriter)[0] == "wrong"] == []
