"""The whole stack on the virtual clock, judged from the serial bytes."""

import math

import numpy as np
import pytest

import cmbot_facts
import limbcast
from cmbot_facts import COUNT, LEGS, STANDING, BusTap, assert_within_limits, global_feet
from support import rig_of
from walk_checks import body_velocities, on_floor, supported

NAMES = list(LEGS)
ROUNDING = 0.0015  # What whole servo counts do to a foot's height, in metres.
STANCE = np.array([(x, y + math.copysign(120, y), -100) for x, y, *_ in LEGS.values()])


def standing(one_bus=True, **options):
    rig = rig_of(start=STANDING, one_bus=one_bus, **options)
    robot = rig.client()
    robot.stand()
    return rig, robot, BusTap(rig)


def walk(tap, robot, rig, velocity):
    robot.drive(*velocity)
    robot.wait(1.5)
    since = rig.time
    robot.wait(1.6)
    return global_feet(tap.joints(since)) / 1000


def mean_velocity(feet):
    """A median, since rounding lets a rising foot pass for a planted one now and then."""
    steps = np.concatenate([body_velocities(feet[k::4], ROUNDING) for k in range(4)])
    return np.median(steps, axis=0) / 4


@pytest.mark.parametrize("slaves", [6, 3, 1])
def test_the_bytes_hold_the_commanded_walk_from_an_arbitrary_pose(slaves):
    start = np.random.default_rng(slaves).uniform(cmbot_facts.LOWER, cmbot_facts.UPPER, (6, 3))
    rig = rig_of(
        shares=[NAMES[i::slaves] for i in range(slaves)],
        one_bus=slaves == 1,
        start=dict(zip(NAMES, np.radians(start).tolist(), strict=True)),
    )
    tap, robot = BusTap(rig), rig.client()
    rig.run(0.5)
    assert {packet[4] for _, packet in tap.packets} == {0x02}  # Only reads, until asked.

    robot.stand()
    rising = tap.joints()
    assert rising[0] == pytest.approx(start, abs=COUNT)
    assert np.abs(np.diff(rising, axis=0)).max() < 200 * 0.02
    since = rig.time
    feet = walk(tap, robot, rig, (0.1, -0.03, 0.1))
    assert mean_velocity(feet) == pytest.approx((0.1, -0.03, 0.1), rel=0.05)
    robot.stop()

    assert_within_limits(tap.joints())
    feet = global_feet(tap.joints(since)) / 1000
    assert on_floor(feet, ROUNDING).sum(axis=1).min() >= 3
    assert supported(feet, ROUNDING).all()
    assert feet[-1] * 1000 == pytest.approx(STANCE, abs=1)
    writes = [
        time for time, packet in tap.packets if packet[4] == 0x83 and since <= time < since + 1
    ]
    assert len(writes) == 50 * len(set(rig.lines.values()))


def test_a_command_changes_a_goal_within_80_ms_and_an_estop_freezes_within_two_ticks():
    rig, robot, tap = standing(one_bus=False)
    rig.run(0.107)
    asked = rig.time
    robot.drive(0.2)
    rig.run(asked + 0.08 - rig.time)
    assert np.ptp(tap.joints(asked), axis=0).any()
    robot.wait(0.5)
    robot.estop()
    asked = rig.time
    rig.run(0.5)
    assert not np.ptp(tap.joints(asked + 0.04), axis=0).any()
    with pytest.raises(limbcast.Refused, match="resume"):
        robot.drive(0.1)
    robot.resume()
    rig.run(0.3)
    assert not np.ptp(tap.joints(asked + 0.04), axis=0).any()

    robot.drive(0.1)  # From where the legs really are.
    robot.wait(0.3)
    assert robot.status()["state"] == "walking"
    assert_within_limits(tap.joints())


def test_a_limp_estop_drops_the_torque_until_the_next_stand():
    rig, robot, _ = standing()
    motors = [motor for own in rig.simulator.motors.values() for motor in own]
    robot.estop(limp=True)
    rig.run(0.1)
    robot.resume()
    rig.run(0.2)
    assert not any(motor.strength for motor in motors)
    with pytest.raises(limbcast.Refused, match="run `stand` first"):
        robot.drive(0.1)
    robot.stand()
    assert all(motor.strength for motor in motors)


def test_sit_while_walking_and_stand_again():
    _, robot, tap = standing()
    robot.drive(0.15)
    robot.wait(0.5)
    robot.sit()
    assert robot.status()["state"] == "sitting"
    assert (global_feet(tap.joints()[-1])[:, 2] > -30).all()  # The chassis is 60 high.
    robot.stand()
    assert global_feet(tap.joints()[-1]) == pytest.approx(STANCE, abs=1)
    assert_within_limits(tap.joints())


def test_stand_names_the_missing_slaves_and_moves_nothing():
    rig = rig_of(shares=[[name] for name in NAMES[:4]])
    tap = BusTap(rig)
    with pytest.raises(limbcast.Fault, match="no slave for right_middle, right_rear"):
        rig.client().stand(timeout=0.6)
    assert not tap.ticks


def test_an_impossible_command_is_slowed_and_says_so(caplog):
    _, robot, _ = standing()
    vx, vy, turn = robot.drive(3.0, 1.0)
    assert vx == pytest.approx(0.217, rel=0.03)  # What the release made in this direction.
    assert (vy, turn) == pytest.approx((vx / 3, 0), abs=1e-4)
    assert "slowed to" in caplog.text
    assert "slowed to" in robot.status()["notice"]
    with pytest.raises(limbcast.BadInput, match="finite"):
        robot.drive(math.nan)


def test_the_body_shifts_and_tilts_in_physics_standing_and_walking():
    rig, robot, tap = standing(physics=True)
    robot.wait(0.2)
    level = robot.sim.measure()
    robot.pose(x=0.02, y=-0.01, z=-0.01, yaw=0.05)
    robot.wait(0.2)
    shifted = robot.sim.measure()
    assert np.subtract(shifted["position"], level["position"]) == pytest.approx(
        [0.02, -0.01, -0.01], abs=0.003
    )
    assert shifted["heading"] - level["heading"] == pytest.approx(0.05, abs=0.005)
    with pytest.raises(limbcast.Refused, match="cannot reach"):
        robot.pose(z=0.2)

    robot.drive(0.06)
    robot.pose(roll=0.03, pitch=0.04)
    robot.wait(1.5)
    assert robot.sim.measure()["tilt"] == pytest.approx(0.05, abs=0.01)
    robot.stop()
    feet = global_feet(tap.joints()[-1])
    # Nose down and left side up: the front feet are nearer the body, the left ones farther.
    assert feet[0, 2] > feet[2, 2] + 15
    assert feet[1, 2] < feet[4, 2] - 15
    assert_within_limits(tap.joints())
    assert rig.master.status(rig.time)["fault"] is None


def test_gaits_swap_without_a_stop_and_without_the_slaves_noticing():
    rig, robot, tap = standing()
    robot.drive(0.06)
    robot.wait(0.8)
    since, slaves = rig.time, [limb["slave"] for limb in robot.status()["limbs"].values()]
    for gait in ("Wave", "ripple"):
        robot.use_gait(gait)
        robot.wait(1.5)
    status = robot.status()
    assert (status["state"], status["gait"]) == ("walking", "ripple")
    assert [limb["slave"] for limb in status["limbs"].values()] == slaves
    feet = global_feet(tap.joints(since)) / 1000
    assert mean_velocity(feet)[0] == pytest.approx(0.06, rel=0.05)
    # The median of the whole walk would hide a stop, so look at each 0.3 s of it too.
    for part in np.array_split(feet, 10):
        assert mean_velocity(part)[0] > 0.75 * 0.06
    assert_within_limits(tap.joints())
    with pytest.raises(limbcast.BadInput, match="did you mean 'tripod'"):
        robot.use_gait("tripd")
    assert robot.status()["state"] == "walking"
