"""A plan that comes back from the planning process after the step that it was made for."""

from pathlib import Path

import numpy as np
import pytest

from limbcast_gaits.walker import Velocity, Walker
from limbcast_master.locomotion.gait_loader import find_gait
from limbcast_master.locomotion.gait_requests import Wish, WishQueue, grant
from limbcast_master.locomotion.plan import Plan
from limbcast_master.planning.trajectory import step_at
from limbcast_master.planning.worker import InlineWorker
from limbcast_shared.files.robot.loader import load_robot
from walk_checks import assert_sound, body_velocities

WALKER = Walker(load_robot("cmbot"))
TRIPOD = find_gait("tripod", Path())
STANDING = Plan.once(0, WALKER.stance[None], np.zeros((1, 6)))
WALKING = grant(WALKER, Wish(TRIPOD, Velocity(0.05)), STANDING, 0).plan
PLANNING = 0.1


class SlowWorker(InlineWorker):
    now = done = calls = 0

    def submit(self, call):
        super().submit(call)
        self.done, self.calls = self.now + PLANNING, self.calls + 1

    def poll(self):
        return super().poll() if self.now >= self.done else None


@pytest.mark.parametrize(("old", "calls"), [(STANDING, 1), (WALKING, 2)])
def test_a_late_plan_is_put_off_from_rest_and_made_anew_in_mid_stride(old, calls):
    worker, decided = SlowWorker(), []
    queue = WishQueue(worker)
    queue.add(Wish(TRIPOD, Velocity(0.15)))
    for worker.now in np.arange(3, 4, 0.002):
        queue.step(worker.now, WALKER, lambda: old, lambda *decision: decided.append(decision))
    [(_, granted, _, now)] = decided
    assert worker.calls == calls
    assert 0 < granted.plan.feet.start - step_at(now) <= 4
    whole = granted.plan.after(old, step_at(now))
    feet = whole.feet.window(step_at(now), 150)
    assert_sound(WALKER, feet)
    assert body_velocities(feet)[-1] == pytest.approx([0.15, 0, 0], abs=2e-3)
