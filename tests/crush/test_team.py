import numpy as np
import pytest
from numba import njit

from mfbo_cli.crush.simd.team import Team, finish_task, next_task, open_tasks

PHASES = (5, 2, 3)


@njit(nogil=True)
def count_runs(board, member, rows, runs, faults, by_member):
    """Each task checks that all of the earlier phases have run once more than itself."""
    open_tasks(board, rows)
    while True:
        task = next_task(board, member)
        if task < 0:
            return task
        first_of_phase = task - board.tasks[task, 1]
        for _ in range(1 + 997 * (task + runs[task]) % 300):
            faults[task] += (runs[:first_of_phase] != runs[task] + 1).sum()
        runs[task] += 1
        by_member[member] += 1
        finish_task(board)


@pytest.mark.parametrize("threads", [1, 2, 4])
def test_each_task_runs_once_a_round_and_after_the_earlier_phases(threads):
    runs, faults, by_member = np.zeros((3, sum(PHASES)), dtype=np.int64)
    team, rounds = Team(count_runs, PHASES, runs, faults, by_member), 0
    while rounds < 200 or (threads > 1 and not by_member[1:].any()):
        team.resize(threads if rounds % 50 < 40 else 1)
        if rounds % 3:
            team.complete(0, 2)
        else:
            team.begin(0)
            team.share(runs, faults, by_member)
            team.complete(1, 2)
        rounds += 1
        assert (runs == rounds).all() and rounds < 100_000
    team.resize(1)
    assert not faults.any() and not by_member[threads:].any()
