"""Fuzz the readers of tables, study files and formulas, guided by coverage and under a memory cap.

Usage: python scripts/fuzz_readers.py [--minutes 30] [--only table] [--out outputs/fuzz]
It needs atheris, and Linux. A reader may refuse any input. Any other exception is a finding, and so
is an input that takes ten seconds of processor time. Findings are saved under --out, where the
corpus is kept for the next run. The exit status is 1 if there are any.
"""

import argparse
import ast
import io
import logging
import os
import random
import re
import resource
import signal
import subprocess
import sys
import tempfile
import traceback
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
MEMORY_BYTES = 4 * 2**30
HANG_SECONDS = 10

Reader = Callable[[bytes], None]

ODD_VALUES = (
    "0 -1 1 2 0.5 1e308 -1e308 1e-320 1e999 .nan .inf nan 9007199254740993 true null ~ [] {} [[]] "
    "[1,2] [a,b] {a:1} '' x y ${x} *a &a !!set !!binary ² ٣ 1,5 (1 # % \" ' - = ** // , ; | @Loc "
    "values default lognormal triangular mode measured Total failed"
)
FORMULAS = [
    "x + 2 * y <= 10",
    "x + y == 1",
    "sqrt(x) / log(y, 2) - 2 ^ n",
    "alloy == 'steel' and not n > 3 or x < y < 2",
    "x if alloy in ['steel', 'brass'] else min(y, round(n / 3, 1), `x`)",
    "-x ** 2 % 3 // pi + atan2(e, 1e-3)",
]
STUDY = """\
problem: {kind: manual, fail_if: [stress >= 1e10]}
space:
  variables:
    alloy: {choices: [steel, brass]}
    sheet: {values: [0.8, 1.0, 1.5], unit: mm}
    outer: {low: 20, high: 60, step: 0.5}
    inner: {low: 5, high: 55, scale: log}
    ribs: {low: 2, high: 8, type: int, when: "alloy == 'brass'", default: 0}
    wall: {formula: outer - inner}
    load: {distribution: normal, mean: 900, std: 50}
    finish: {fixed: anodised}
  constraints: ["inner + 2 <= outer"]
  baseline: {alloy: steel, sheet: 1.0, outer: 40, inner: 30}
fidelity: {levels: {coarse: {cost: 0.1, mesh: 10}, fine: {cost: 1, mesh: 40}}}
derived: {ratio: energy / mass}
objective: [{name: ratio, goal: max}, {name: frequency, goal: target, value: 50}]
constraints: [{name: stress, max: 200}]
budget: {initial: 4, optimize: 8}
table: {columns: {outer: 2}, statuses: {good: ok}, decimal: comma}
"""
SHEET = (
    '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheetData>'
    '<row r="1"><c r="A1" t="inlineStr"><is><t>x</t></is></c><c t="str"><v>y</v></c></row>'
    '<row r="2"><c r="A2"><v>1.5</v></c><c r="B2"><f>A2*2</f><v>3</v></c></row>'
    "</sheetData></worksheet>"
)
TABLES = [
    "id,x,alloy,n,level,status,y,seconds,seed\n0,1.5,steel,,low,ok,2,1,7\n1,2,brass,3,high,error\n",
    "run;x (mm);Alloy;n;y_low;y_high;valid\n1;1,5;brass;2;1.234,5;3;true\n2;1,5;brass;2;4;5;1\n",
    "# Forces\n# x   y(a b)\n1 \t((4 2 0) (1 0 0))\n",
    "% x (Hz)     y (MPa)\n% mm   N\n100          12.5\n\n  Maximum     12.5\n",
    "x,y\n0.3333,0.3333\n1,0\n",
    '@ xaxis label "x"\n@ s0 legend "y"\n 1 2\n! saved\n 2****\n1  RUN   PAGE 2\n',
    SHEET,
]


def table_reader() -> tuple[Reader, list[bytes]]:
    import openpyxl

    from mfbo_cli.design.levels import Level, Levels
    from mfbo_cli.design.space import Space
    from mfbo_cli.design.trials import Trial
    from mfbo_cli.design.variables import Variable
    from mfbo_cli.problems import table
    from mfbo_cli.problems.outputs import Rule, find_evidence
    from mfbo_cli.tables.answers import read_sheet
    from mfbo_cli.tables.designs import read_designs
    from mfbo_cli.tables.read import read_numbers
    from mfbo_cli.tables.results import read_results
    from mfbo_cli.tables.settings import TableFormat

    x, alloy = Variable("x", 0.1, 9, "log"), Variable("alloy", choices=("steel", "brass"))
    plain = Space((x,))
    mixture = Space((Variable("x", 0, 1), Variable("y", 0, 1)), constraints=("x + 2 * y == 1",))
    mixed = Space((x, alloy, Variable("n", 1, 5, type="int", when="alloy == 'brass'")))
    levels, path, fmt = Levels([Level("low", 0.1), Level("high", 1)]), Path("t"), TableFormat()
    asked = {0: Trial(mixed.centre, "low", 0.1), 1: Trial(mixed.centre, "high", 1)}
    rules = [Rule("t", column="y", pick="max"), Rule("t", column="2", component=1, after="x")]
    rules += [Rule("t", column="1", until="y"), Rule("t", regex=r"y\W+(\S+)"), Rule("t", key="y.0")]
    rules += [
        Rule("t", column="2", lines_per_row=2, blank="skip"),
        Rule("t", column="y", after="x", skip="#"),
    ]
    ways: list[Callable[[], object]] = [
        lambda: read_designs(path, plain, fmt),
        lambda: read_designs(path, plain, TableFormat(columns={"x": "2"})),
        lambda: read_results(path, mixed, levels, ["y"], fmt, keep_outside=True),
        lambda: read_results(path, plain, levels, [], fmt),
        lambda: read_sheet(path, asked, mixed, levels, ["y"], fmt),
        lambda: table.infer_variables(table.Settings(path="t"), levels, ["y"], Path()),
        lambda: read_numbers(path, 2),
        lambda: read_designs(
            path, plain, TableFormat(after="x", until="z", skip=1, lines_per_row=2)
        ),
        lambda: read_designs(path, mixture, fmt),
        lambda: find_evidence({str(i): rule for i, rule in enumerate(rules)}, Path()),
    ]
    empty = io.BytesIO()
    openpyxl.Workbook().save(empty)

    def workbook(sheet: bytes) -> bytes:
        """Changed bytes would only break a zip file's checksums, so its sheet is changed."""
        packed = io.BytesIO()
        with zipfile.ZipFile(empty) as source, zipfile.ZipFile(packed, "w") as target:
            for name in source.namelist():
                target.writestr(name, sheet if name.endswith("sheet1.xml") else source.read(name))
        return packed.getvalue()

    def read(data: bytes) -> None:
        path.write_bytes(workbook(data[1:]) if data[1:3] == b"<w" else data[1:])
        ways[data[0] % len(ways) if data else 0]()

    tests = [ast.parse(file.read_bytes()) for file in sorted(ROOT.glob("tests/tables/*.py"))]
    fixed = [n.value for tree in tests for n in ast.walk(tree) if isinstance(n, ast.Constant)]
    texts = [text for text in fixed if isinstance(text, str) and text.count("\n") > 1]
    seeds = [bytes([way]) + text.encode() for text in TABLES for way in range(len(ways))]
    return read, seeds + [bytes([i]) + text.encode() for i, text in enumerate(texts[:256])]


def study_reader() -> tuple[Reader, list[bytes]]:
    from mfbo_cli.config.compose import compose_job
    from mfbo_cli.config.study import Study
    from mfbo_cli.config.study_file import read_study_file
    from mfbo_cli.yaml_text import dump_yaml

    def read(data: bytes) -> None:
        if b"_target_" in data:  # It would import whatever module the bytes happen to name.
            return
        Path("study.yaml").write_bytes(data)
        sections = read_study_file(Path("study.yaml"))
        dump_yaml(Study.from_config(compose_job("optimize", sections, []).config).to_config())

    files = [*ROOT.glob("examples/*/study.yaml"), *ROOT.glob("tests/cases/*/study.yaml")]
    texts = [STUDY, *(re.sub(r"(?m)(^| +)# .*", "", file.read_text()) for file in sorted(files))]
    return read, [text.encode() for text in texts]


def formula_reader() -> tuple[Reader, list[bytes]]:
    import numpy as np

    from mfbo_cli.design.formula import Formula
    from mfbo_cli.errors import InputError

    design = {"x": 0.5, "y": -2.0, "n": 3, "alloy": "steel"}
    columns = {
        name: np.array([v, v], object if name == "alloy" else float) for name, v in design.items()
    }

    def read(data: bytes) -> None:
        formula = Formula(data.decode(errors="replace"))
        formula.check_names(design, "variable")
        formula.check_options({"alloy": ["steel", "brass"]})
        formula.is_whole(["n"])
        uses = [formula.__call__, formula.number, formula.holds, formula.margin]
        for use in uses + [formula.residual] * formula.is_equation:
            for values in (design, columns):
                with suppress(InputError):
                    use(values)

    return read, [text.encode() for text in FORMULAS]


READERS = {"table": table_reader, "study": study_reader, "formula": formula_reader}


class Hang(BaseException):
    """Not an Exception, so that no handler in the reader takes it for bad input."""


def fuzz(name: str, seconds: int, out: Path) -> None:
    """Run one reader until the time is up. libFuzzer then ends the process."""
    import atheris

    with atheris.instrument_imports(include=["mfbo_cli"], enable_loader_override=False):
        from mfbo_cli.errors import InputError

        read, seeds = READERS[name]()
    corpus = out / f"{name}-corpus"
    corpus.mkdir(exist_ok=True)
    for number, seed in enumerate(seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    token = re.compile(rb"[\w.+-]+|[^\w\s]")
    words = sorted({word for seed in seeds for word in token.findall(seed)})

    def mutate(data: bytes, limit: int, seed: int) -> bytes:
        """Half of the changes swap one word for another, which leaves the syntax whole."""
        rng, places = random.Random(seed), list(token.finditer(data))
        if not places or rng.random() < 0.5:
            return atheris.Mutate(data, limit)
        place, word = (
            rng.choice(places),
            rng.choice([rng.choice(ODD_VALUES.split()).encode(), rng.choice(words)]),
        )
        return (data[: place.start()] + word + data[place.end() :])[:limit]

    def hang(*_: object) -> None:
        raise Hang

    def attempt(data: bytes) -> None:
        signal.setitimer(signal.ITIMER_VIRTUAL, HANG_SECONDS)
        try:
            read(data)
        except InputError:
            pass
        except (Exception, Hang) as error:
            frames = traceback.extract_tb(error.__traceback__)
            last = [frame for frame in frames if frame.filename.startswith(str(ROOT))][-1]
            kind = f"{type(error).__name__}-{Path(last.filename).stem}-{last.lineno}"
            finding = out / f"finding-{name}-{kind}"
            if not finding.exists() or len(data) < finding.stat().st_size:
                finding.write_bytes(data)
                finding.with_suffix(".txt").write_text(traceback.format_exc(), errors="replace")
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)

    logging.disable(logging.CRITICAL)
    signal.signal(signal.SIGVTALRM, hang)
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    options = [f"-max_total_time={seconds}", f"-artifact_prefix={out}/finding-{name}-"]
    # The timer above cannot interrupt a loop in C. This one can, but it counts a busy machine too.
    options += ["-timeout=300", "-report_slow_units=300", "-max_len=4096", "-print_final_stats=1"]
    atheris.Setup([sys.argv[0], str(corpus), *options], attempt, custom_mutator=mutate)
    atheris.Fuzz()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=30, help="for all readers together")
    parser.add_argument("--only", nargs="+", choices=READERS, default=list(READERS))
    parser.add_argument("--out", type=Path, default=ROOT / "outputs" / "fuzz")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    out, minutes = arguments.out.resolve(), arguments.minutes / len(arguments.only)
    if arguments.child:
        fuzz(arguments.only[0], max(1, round(60 * minutes)), out)
    out.mkdir(parents=True, exist_ok=True)
    for stale in out.glob("finding-*"):
        stale.unlink()
    crashed = False
    for name in arguments.only:
        command = [sys.executable, Path(__file__).resolve(), "--child", "--only", name]
        command += ["--out", out, "--minutes", str(minutes)]
        before, log = os.times().children_user, out / f"{name}.log"
        with tempfile.TemporaryDirectory() as scratch, log.open("w") as file:
            status = subprocess.run(list(map(str, command)), cwd=scratch, stderr=file).returncode
        runs = re.findall(r"executed_units: (\d+)", log.read_text(errors="replace")) or ["0"]
        used = os.times().children_user - before
        print(f"{name}: {int(runs[-1]):,} inputs in {used:.0f} s of processor time", flush=True)
        if status:
            crashed = True
            print(f"The fuzzer ended with status {status}. See {log}")
    findings = sorted(path for path in out.glob("finding-*") if path.suffix != ".txt")
    print(*findings or ["It did not finish." if crashed else "No findings."], sep="\n")
    return int(crashed or bool(findings))


if __name__ == "__main__":
    sys.exit(main())
