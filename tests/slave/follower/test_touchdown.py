"""A leg's touchdown, against a made-up leg that trails its goals and stops at a floor."""

from collections import deque

import numpy as np
import pytest

from limbcast_gaits.walker import Leg
from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.protocol.messages import Frame, Touchdown
from limbcast_shared.protocol.segments import pack_segment
from limbcast_shared.transforms import transform_points
from limbcast_slave.drivers.interface import Reading
from limbcast_slave.follower.limb_follower import LimbFollower

TICK, PRELOAD, MAX_DEPTH = 0.02, 0.004, 0.06
LIMB = load_robot("phantomx").limb("left_middle")
LEG = Leg(LIMB)


def lower(floor, switch=lambda is_down: None, max_depth=MAX_DEPTH):
    """Send one frame and no more. Give the foot's report, and how deep its goal has ended."""

    def foot_of(joints):
        return LEG.chain.global_tip_pose(joints)[:3, 3]

    follower = LimbFollower(LIMB)
    request = Touchdown(
        id=7,
        start=0.1,
        direction=(0, 0, -1),
        speed=0.1,
        max_depth=max_depth,
        threshold=1.4,
        preload=PRELOAD,
    )
    segment = pack_segment("point", 0.0, TICK, 2, np.tile(LEG.stance, (2, 1)))
    segment = segment.model_copy(update={"touchdown": request})
    frame = Frame(
        master_session="m", sequence=1, limb=LIMB.name, epoch=1, mode="follow", motion=segment
    )
    follower.take_reading(Reading(LEG.stance_joints), 0.0)
    follower.accept(frame, 0.0)
    follower.start_from_measurement()
    follower.take_reading(Reading(LEG.stance_joints), 0.0)
    goals = deque([LEG.stance_joints] * 3, maxlen=3)  # The servos are two ticks behind.
    for tick in range(1, 80):
        goals.append(follower.advance(tick * TICK, TICK, None))
        foot = foot_of(goals[0])
        is_down = bool(foot[2] <= LEG.stance[2] - floor)
        foot[2] = max(foot[2], LEG.stance[2] - floor)
        joints = LEG.solver.nearest(transform_points(LEG.chain.base_from_global, foot), goals[0])
        follower.take_reading(Reading(joints, foot_switch=switch(is_down)), tick * TICK)
    assert follower.fault is None
    return follower.report().foot, LEG.stance[2] - foot_of(follower.goal)[2]


@pytest.mark.parametrize("floor", [0.02, 0.045])
@pytest.mark.parametrize(
    "switch",
    [lambda down: None, lambda down: down, lambda down: False, lambda down: True],
    ids=["no switch", "switch", "stuck open", "stuck closed"],
)
def test_a_foot_stops_at_the_ground_without_another_frame(floor, switch):
    report, depth = lower(floor, switch)
    assert (report.touchdown, report.state) == (7, "landed")
    assert depth == pytest.approx(floor + PRELOAD, abs=0.002)
    assert report.depth == pytest.approx(depth)


def test_a_foot_that_finds_no_ground_waits_at_the_depth_allowed():
    report, depth = lower(floor=1.0)
    assert report.state == "no-ground"
    assert depth == pytest.approx(MAX_DEPTH)


def test_the_end_of_the_legs_reach_ends_the_search_without_a_fault():
    report, depth = lower(floor=1.0, max_depth=0.5)
    assert report.state == "no-ground"
    # Femur and tibia are 199 mm long, and the foot stands 95 mm out and 90 mm down.
    assert depth == pytest.approx(np.sqrt(0.199**2 - 0.095**2) - 0.09, abs=0.003)
