"""How requests for a walk are planned in a worker that takes its time."""

from pathlib import Path

import numpy as np
import pytest

from limbcast_gaits.walker import Velocity, Walker
from limbcast_master.estimation.limb_registry import LimbRegistry
from limbcast_master.locomotion.gait_loader import find_gait
from limbcast_master.locomotion.gait_requests import (
    GaitRequest,
    GaitRequestQueue,
    WalkingSituation,
    plan_walk,
)
from limbcast_master.locomotion.plan import WalkPlan
from limbcast_master.planning.interface import PlanningContext
from limbcast_master.planning.trajectory import step_at
from limbcast_master.planning.worker import InlineWorker
from limbcast_shared.files.robot.loader import load_robot
from walk_checks import assert_sound, body_velocities

ROBOT = load_robot("cmbot")
WALKER = Walker(ROBOT)
TRIPOD = find_gait("tripod", Path())
STANDING = WalkPlan.once(0, WALKER.stance[None], np.zeros((1, 6)))
WALKING = plan_walk(WALKER, GaitRequest(TRIPOD, Velocity(0.05)), STANDING, 0).plan
PLANNING = 0.1


class SlowWorker(InlineWorker):
    now = done = calls = 0

    def submit(self, call):
        super().submit(call)
        self.done, self.calls = self.now + PLANNING, self.calls + 1

    def poll(self):
        return super().poll() if self.now >= self.done else None


def plan_slowly(present_plan, speeds):
    """Ask for one speed at each step. Gives the worker, the jobs, and each (time, plan)."""
    worker, jobs, accepted = SlowWorker(), [], []
    context = PlanningContext(ROBOT, LimbRegistry(ROBOT), worker)

    def accept(request, walk):
        accepted.append((context.now, walk.plan))
        return {"speed": request.velocity.vx}

    queue = GaitRequestQueue(
        context, lambda: WalkingSituation(WALKER, present_plan), accept, pytest.fail
    )
    for worker.now in np.arange(3, 4, 0.002):
        context.advance_to(worker.now)
        if len(jobs) < len(speeds):
            jobs.append(queue.add(GaitRequest(TRIPOD, Velocity(speeds[len(jobs)]))))
        queue.step()
    return worker, jobs, accepted


@pytest.mark.parametrize(("old", "calls"), [(STANDING, 1), (WALKING, 2)])
def test_a_late_plan_is_put_off_from_rest_and_made_anew_in_mid_stride(old, calls):
    worker, _, [(now, plan)] = plan_slowly(old, [0.15])
    assert worker.calls == calls
    assert 0 < plan.feet.start - step_at(now) <= 4
    feet = plan.preceded_by(old, step_at(now)).feet.window(step_at(now), 150)
    assert_sound(WALKER, feet)
    assert body_velocities(feet)[-1] == pytest.approx([0.15, 0, 0], abs=2e-3)


def test_a_repeated_request_costs_nothing_and_an_overtaken_one_shares_the_newest_outcome():
    worker, jobs, _ = plan_slowly(STANDING, [0.03, 0.03, 0.04, 0.05])
    assert worker.calls == 2
    assert [job.outcome["speed"] for job in jobs] == [0.03, 0.03, 0.05, 0.05]
