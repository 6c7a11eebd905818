"""`fail_if` while the solver still runs."""

import random
from itertools import pairwise

import pytest

from mfbo_cli.design.levels import Level, Levels
from mfbo_cli.design.space import Space, Variable
from mfbo_cli.errors import EvaluationError
from mfbo_cli.problems import command, python
from mfbo_cli.problems.base import Context, Request
from mfbo_cli.processes import failure_watch, interpreter
from mfbo_cli.processes.failure_watch import FailureWatch
from mfbo_cli.processes.logs import FailureRule

LEVELS = Levels([Level("fine", 1)])
SOLVER = """
import sys, time
def solve(x):
    with open("job.msg", "w") as log:
        print("increment 7 diverged", file=log if x else sys.stdout, flush=True)
        time.sleep(600)
if __name__ == "__main__":
    solve(float(sys.argv[1]))
"""


@pytest.mark.parametrize(
    ("kind", "keys"),
    [(command, {"command": "{python} -S solve.py {x}"}), (python, {"function": "solve.py:solve"})],
    ids=["command", "python"],
)
@pytest.mark.parametrize(("x", "place"), [(0, "stdout.log"), (1, "job.msg")])
def test_a_solver_is_ended_at_the_first_match(study, folder, kind, keys, x, place):
    (study / "solve.py").write_text(SOLVER)
    rules = (FailureRule("^increment . diverged"), FailureRule("diverged$", "*.msg"))
    settings = kind.Settings(fail_if=rules, timeout=300, retries=1, **keys)
    problem = kind.build(settings, Context(Space((Variable("x", 0, 9),)), LEVELS, study, ("y",)))
    reason = rf"^fail_if matched in {place}: increment 7 diverged \(after 2 attempts\)$"
    with pytest.raises(EvaluationError, match=reason):
        problem.evaluate(Request({"x": x}, LEVELS.target), folder)
    interpreter.close_all()


@pytest.fixture
def watched(tmp_path, monkeypatch):
    """Writes a log piece by piece, and gives the index of the piece at which a rule broke."""
    monkeypatch.setattr(failure_watch, "_SHARE_OF_TIME", float("inf"))

    def first_match(regex, pieces, mode="ab", copies=None):
        watch = FailureWatch([FailureRule(regex, "log")], tmp_path, (), copies or {})
        (tmp_path / "log").unlink(missing_ok=True)
        watch.look()
        for index, piece in enumerate(pieces):
            with (tmp_path / "log").open(mode) as file:
                file.write(piece)
            try:
                watch.look()
            except EvaluationError:
                return index
        return None

    return first_match


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("regex", [r"^σ: 1$", r"^step 2\n.*: 1$"])
def test_a_match_is_seen_when_its_line_is_whole_however_it_is_written(watched, encoding, regex):
    rng, text = random.Random(0), "step 1\r\nσ: 1e-9 ਊ\r\nstep 2\r\nσ: 1\r\n"
    data, end = (text + "more\r\n").encode(encoding), len(text.encode(encoding))
    for _ in range(10):
        cuts = sorted({0, len(data), *rng.sample(range(len(data)), 12)})
        pieces = [data[start:stop] for start, stop in pairwise(cuts)]
        assert watched(regex, pieces) == sum(cut < end for cut in cuts[1:])


def test_a_log_that_is_written_anew_is_read_anew(watched):
    assert watched("NaN", [b"step 1 is fine\n", b"NaN in step 2, and so on\n"], mode="wb") == 1


@pytest.mark.parametrize("regex", [r"(?s)start(?!.*done)", r"start\n\Z", r"start\n$"])
def test_what_only_a_finished_log_can_show_ends_nothing(watched, regex):
    assert watched(regex, [b"start\n", b"done\n"]) is None


def test_a_copied_input_ends_nothing(watched, study):
    (study / "log").write_bytes(b"stop if diverged\n")
    assert watched("diverged", [b"stop if diverged\n"], copies={"log": study / "log"}) is None
