"""The slave as the last guard, against frames that no sound master would send."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from limbcast_shared.errors import BadInput
from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import Role
from limbcast_shared.protocol import segments
from limbcast_shared.protocol.messages import Frame, Proposal, TrackingOptions, TrackingRequest
from limbcast_slave.drivers.interface import Reading
from limbcast_slave.follower.limb_follower import LimbFollower

LIMB = load_robot("cmbot").limb("left_middle")
LOWER, UPPER, SPEED = np.array([(j.lower, j.upper, j.speed) for j in LIMB.joints]).T
START = [0.0, 0.5, 1.2]
TICK = 0.02


def frame(targets, *, seq=1, epoch=1, start=0.0, space="joints", planned=19):
    rows = np.broadcast_to(targets, (30, 3)) if np.ndim(targets) == 1 else np.array(targets)
    motion = segments.pack_segment(space, start, TICK, min(planned, len(rows)), rows)
    return Frame(
        master_session="r", sequence=seq, limb=LIMB.name, epoch=epoch, mode="follow", motion=motion
    )


def stiff(goal=START, limb=LIMB):
    follower = LimbFollower(limb)
    follower.goal = list(goal)
    return follower


def goals(follower, first, count):
    return np.array([follower.advance(TICK * (first + i), TICK, None)[:3] for i in range(count)])


WILD = st.floats(-0.4, 0.4) | st.floats(allow_nan=False, allow_infinity=False)


@settings(max_examples=200)
@given(
    st.lists(st.tuples(WILD, WILD, WILD), min_size=1, max_size=8),
    st.sampled_from(["point", "joints"]),
)
def test_no_targets_get_a_goal_past_a_position_or_speed_limit(targets, space):
    follower = stiff()
    follower.accept(frame([START, *targets] if space == "joints" else targets, space=space), 0.0)
    path = np.vstack([START, goals(follower, 0, 15)])
    assert ((path >= LOWER - 1e-12) & (path <= UPPER + 1e-12)).all()
    assert (np.abs(np.diff(path, axis=0)) <= SPEED * TICK + 1e-12).all()


def test_a_far_first_target_is_approached_slowly():
    follower = stiff()
    follower.accept(frame([0.7, 0.5, 1.2]), 0.0)
    hips = goals(follower, 0, 10)[:, 0]
    assert 0 < np.diff(hips).max() < 0.2 * SPEED[0] * TICK


def test_a_joint_found_outside_its_limits_only_moves_inward():
    follower = stiff([1.0, 0.5, 1.2])
    follower.accept(frame([1.5, 0.5, 1.2]), 0.0)
    assert (goals(follower, 0, 3)[:, 0] == 1.0).all()
    follower.accept(frame(START, seq=2), 0.06)
    assert (np.diff(goals(follower, 3, 3)[:, 0]) < 0).all()


def test_repeated_overtaken_and_expired_frames_are_ignored():
    follower = stiff()
    follower.accept(frame(START, seq=5), 0.0)
    for stale in ({"seq": 5}, {"seq": 4}, {"seq": 6, "start": -1.0}):
        follower.accept(frame([0.5, 0.5, 1.2], **stale), 0.0)
    assert (goals(follower, 0, 5) == START).all()
    follower.accept(frame([0.5, 0.5, 1.2], seq=7), 0.1)  # The same target, in a fresh frame.
    assert goals(follower, 5, 5)[-1, 0] > 0


def test_after_its_tail_a_limb_waits_for_a_new_epoch():
    follower = stiff()
    follower.accept(frame(START), 0.0)
    goals(follower, 0, 50)
    follower.accept(frame([0.5, 0.5, 1.2], seq=2, start=1.0), 1.0)
    assert (goals(follower, 50, 5) == START).all()
    follower.accept(frame([0.5, 0.5, 1.2], seq=3, epoch=2, start=1.1), 1.1)
    assert goals(follower, 55, 5)[-1, 0] > 0


def test_a_target_out_of_reach_is_logged_once_and_becomes_a_fault(caplog):
    follower = stiff()
    follower.accept(frame([0.0, 0.9, -0.1], space="point", planned=30), 0.0)
    assert (goals(follower, 0, 5) == START).all()
    assert "left_middle keeps its goal, as its target is out of reach" in caplog.text
    assert (len(caplog.records), follower.report().fault) == (1, None)
    goals(follower, 5, 20)
    assert "left_middle cannot reach its targets" in follower.report().fault


def test_a_stalled_joint_is_reported_with_its_error_and_stops_pushing():
    follower = stiff()
    for tick in range(80):
        follower.accept(frame([0.4, 0.5, 1.2], seq=tick, start=tick * TICK), tick * TICK)
        follower.take_reading(Reading(tuple(START)), tick * TICK)
        follower.advance(tick * TICK, TICK, START)
    expected = {"limb": LIMB.name, "joint": "hip", "value": 0.4, "limit": np.radians(10)}
    assert follower.report().fault_details == pytest.approx(expected)
    assert follower.goal == pytest.approx(START)


def test_a_proposal_that_is_too_fast_is_refused_with_the_joint_and_its_limit():
    follower, end = stiff(), (0.0, 1.0, 1.2)
    follower.take_reading(Reading(tuple(START)), 0.0)
    proposal = Proposal(id=1, start=START, end=end, motion=frame([START, end]).motion)
    follower.accept(frame(START).model_copy(update={"proposal": proposal}), 0.0)
    follower.continue_validation()
    expected = {"joint": LIMB.joints[1].name, "value": 0.5 / TICK, "limit": SPEED[1]}
    assert follower.report().request_status.refusal_details == pytest.approx(expected)


@pytest.mark.parametrize(
    "tracking", [None, TrackingRequest(id=1, options=TrackingOptions(task="pose"))]
)
def test_a_leg_takes_no_poses(tracking):
    motion = segments.pack_segment("pose", 0.0, TICK, 1, np.ones((2, 7)), tracking)
    with pytest.raises(BadInput, match="cannot follow this frame"):
        stiff().accept(frame(START).model_copy(update={"motion": motion}), 0.0)


@pytest.mark.parametrize("role", Role)
def test_a_leg_that_has_sunk_is_lifted_back_but_an_arm_is_not(role):
    follower = stiff(limb=LIMB.model_copy(update={"role": role}))
    follower.accept(frame([0.0, 0.6, 1.2]), 0.0)
    assert (goals(follower, 0, 5) == START).all() == (role is Role.ARM)


@pytest.mark.parametrize("role", Role)
def test_an_arm_that_is_built_like_a_leg_does_not_swing_to_another_branch(role):
    """Its second joint has so little room that only the knee's other side reaches the point."""
    hip, second, knee = LIMB.joints
    second = second.model_copy(update={"lower": 0.4, "upper": 0.6})
    joints = (hip, second, knee.model_copy(update={"lower": -2.0}))
    limb = LIMB.model_copy(update={"role": role, "joints": joints})
    point = segments.tip_poses(Chain(limb), np.array([[0.0, 0.5, -1.2]]))[0, :3]
    follower = stiff(limb=limb)
    follower.accept(frame(point, space="point"), 0.0)
    assert (goals(follower, 0, 5) == START).all() == (role is Role.ARM)
