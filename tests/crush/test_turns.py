import random
import time

import pytest

from mfbo_cli.crush.turns import Turns, results


@pytest.mark.parametrize("threads", [1, 2, 4])
def test_neighbours_see_each_others_work_in_one_order_however_long_it_takes(threads):
    count, rng = 9, random.Random(threads)
    # Border i lies between the slabs i - 1 and i.
    borders = [[] for _ in range(count + 1)]

    def work(slab):
        for _ in range(2):
            time.sleep(rng.random() / 1000)
            borders[slab].append(slab)
            borders[slab + 1].append(slab)
        return slab

    turns = Turns(range(count), threads)
    tasks = [task for _ in range(3) for task in turns.take(work, (0, 1))]
    assert results(tasks) == 3 * [0, 2, 4, 6, 8, 1, 3, 5, 7]
    for border in range(1, count):
        even, odd = sorted((border - 1, border), key=lambda slab: slab % 2)
        assert borders[border] == 3 * [even, even, odd, odd]


def test_an_error_reaches_whoever_waits_for_later_work():
    turns = Turns(range(4), 2)
    failed = turns.start(lambda: 1 / 0, after=[])
    with pytest.raises(ZeroDivisionError):
        results(turns.take(str, (0, 1), after=[failed]))
