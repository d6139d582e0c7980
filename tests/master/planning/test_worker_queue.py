"""The planners take turns at one worker."""

import pytest

from limbcast_master.planning.worker import InlineWorker
from limbcast_master.planning.worker_queue import PLANNING_TIMEOUT, WorkerQueue


class HeldWorker(InlineWorker):
    """Gives its outcome only while `is_held` is false."""

    is_held = True

    def poll(self):
        return None if self.is_held else super().poll()


def result_of(operation):
    with pytest.raises(StopIteration) as end:
        next(operation)
    return end.value.value


def test_a_planner_that_asks_again_at_once_does_not_overtake_one_that_waits():
    worker = HeldWorker()
    queue = WorkerQueue(worker)
    legs, arms = queue.run(lambda: "legs"), queue.run(lambda: "arms")
    next(legs), next(arms)
    worker.is_held = False
    queue.step(0.1)
    assert result_of(legs) == "legs"
    legs_again = queue.run(lambda: "legs again")
    next(legs_again)
    assert result_of(arms) == "arms"
    assert result_of(legs_again) == "legs again"


def test_a_cancelled_call_that_hangs_is_given_up_and_its_result_reaches_nobody():
    worker = HeldWorker()
    queue = WorkerQueue(worker)
    cancelled, waiting = queue.run(lambda: "stale"), queue.run(lambda: "fresh")
    next(cancelled)
    cancelled.close()
    queue.step(PLANNING_TIMEOUT - 1)
    next(waiting)
    queue.step(PLANNING_TIMEOUT)
    worker.is_held = False
    assert result_of(waiting) == "fresh"
