"""Random tables in many layouts are read rightly or refused, and never wrongly.

The writer here shares no code with the reader, and does not steer round its rules: titles use the
columns' own names, and may have as many words as there are columns.
"""

import csv
import io
import logging
import os
import random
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


class Writer:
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
        footer = [mark + self.prose(FOOTERS)] * self.maybe(0.15)
        if self.maybe(0.1) and len(columns) > 1:
            totals = [["Total" if i == 0 else "999"] for i in range(len(columns))]
            longer = [column + total for column, total in zip(columns, totals, strict=True)]
            footer.insert(0, self.lines(longer, "")[-1])
        parts = [*titles, *[""] * self.maybe(0.3), *head, *body, *[""] * self.maybe(0.5), *footer]
        ending = rng.choice(["\n", "\n", "\r\n"])
        return (ending.join(parts) + ending).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


def read_back(seed, folder):
    """How the table fares as a user's own, or as a solver's output."""
    writer, path = Writer(seed), folder / "table.txt"
    path.write_bytes(writer.write())
    name = writer.rng.choice(writer.names)

    def as_designs():
        space = Space(tuple(Variable(name, -1e9, 1e9) for name in writer.names))
        designs = read_designs(path, space, TableFormat())
        return all([d[name] for d in designs] == writer.truth[name] for name in writer.names)

    def as_output():
        rules = {"curve": Rule(path.name, column=name, pick="all")}
        rules["digit"] = Rule(path.name, regex=r"(\d)")  # A result needs one plain number.
        return read_outputs(rules, folder, ()).curves["curve"] == writer.truth[name]

    read = (as_designs, as_output)[seed % 2]
    try:
        return "right" if read() else "wrong"
    except (InputError, EvaluationError):
        return "refused"


def test_no_table_is_read_wrongly_and_nearly_all_are_read(tmp_path, caplog):
    seeds = range(7_000_000, 7_000_000 + int(os.environ.get("MFBO_TEST_TABLES", 1000)))
    caplog.set_level(logging.ERROR, "mfbo_cli.tables")
    verdicts = {seed: read_back(seed, tmp_path) for seed in seeds}
    counts = Counter(verdicts.values())
    print(dict(counts))
    assert [seed for seed in seeds if verdicts[seed] == "wrong"] == []
    assert counts["right"] >= 0.95 * len(seeds)


@pytest.mark.parametrize(
    "seed",
    [
        *(108_391, 108_787, 124_617, 128_345, 411_752, 507_027, 507_253, 2_078_197, 2_093_110),
        *(2_097_676, 2_135_222, 3_010_561, 3_017_839, 3_019_977, 3_023_714),
    ],
)
def test_a_table_that_invites_a_shifted_reading_is_not_misread(seed, tmp_path):
    """Such as unnamed row counters, and a footer with as many words as there are columns."""
    assert read_back(seed, tmp_path) != "wrong"
