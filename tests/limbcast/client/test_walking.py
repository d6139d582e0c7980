"""`drive` in a control loop: without waiting, and with a timeout."""

import pytest

from limbcast import BadInput, Refused
from limbcast.client.robot_base import channel_of
from on_its_feet import PHANTOMX_STANDING
from support import rig_of

# It passes the trial that a new gait gets, which goes forward, and fails sideways.
FORWARD_ONLY_GAIT = """
from limbcast_gaits.catalogue import BUILT_IN

def gait(walker, velocity):
    if velocity.vy:
        raise ValueError("no crab walk")
    return BUILT_IN["tripod"](walker, velocity)
"""


@pytest.fixture
def rig(tmp_path):
    (tmp_path / "forward.py").write_text(FORWARD_ONLY_GAIT)
    return rig_of("phantomx", start=PHANTOMX_STANDING, one_bus=True, gaits=tmp_path)


@pytest.fixture
def robot(rig):
    robot = rig.client()
    robot.stand()
    return robot


def test_a_loop_neither_waits_nor_warns_and_stops_when_it_hangs(rig, robot, caplog):
    for _ in range(15):  # For longer than the timeout, and too fast for the gait.
        before = rig.time
        assert robot.drive(vx=5, wait=False, timeout=0.2) is None
        assert rig.time == before
        robot.wait(0.02)
    status = robot.status()
    assert status["state"] == "walking"
    assert 0 < status["velocity"][0] < 1
    assert status["notice"].startswith("slowed")
    robot.wait(0.15)
    assert robot.status()["state"] == "walking"
    robot.wait(0.3)  # The timeout is no error.
    assert robot.status()["state"] in ("stopping", "standing")
    assert "no new velocity came within 0.2 s" in robot.status()["notice"]
    robot.drive(vx=0.03, wait=False)
    robot.wait(0.1)
    assert robot.status()["velocity"] == pytest.approx([0.03, 0, 0])
    with pytest.raises(BadInput, match="timeout"):
        robot.drive(wait=False, timeout=0)
    assert [record.message for record in caplog.records if record.name == "limbcast"] == []


def test_the_timeout_does_not_run_while_a_call_waits_for_the_robot_to_get_up(rig, robot):
    robot.estop()
    robot.resume()
    before = rig.time
    assert robot.drive(vx=0.05, timeout=0.1) == pytest.approx((0.05, 0, 0))
    assert rig.time - before > 0.1
    robot.wait(0.15)
    assert "no new velocity came within 0.1 s" in robot.status()["notice"]


def test_a_stop_that_follows_a_timeout_is_not_taken_for_that_timeout(rig, robot):
    robot.drive(vx=0.03, wait=False, timeout=0.1)
    robot.wait(0.2)
    rig.client().stop()
    with pytest.raises(Refused, match="the robot was stopped"):
        robot.drive(vx=0.03, wait=False)


def test_a_refusal_reaches_the_next_call_once(rig, robot):
    robot.use_gait("forward.py")
    for pause in (0.015, 0.3):  # The second is long enough for a heartbeat to learn of it first.
        for next_call in (lambda: robot.drive(vx=0.03, wait=False), lambda: robot.wait(0.2)):
            robot.drive(vy=0.03, wait=False, timeout=0.05)
            rig.run(pause)
            with pytest.raises(Refused, match="no crab walk"):
                next_call()
            robot.wait(0.11)
            assert robot.status()["state"] == "standing"


def test_a_loop_does_not_undo_the_stop_of_another_client(rig, robot):
    robot.drive(vx=5, wait=False)
    robot.wait(0.05)
    channel_of(rig.client()).request("stop")
    with pytest.raises(Refused, match="the robot was stopped"):
        robot.drive(vx=0.03, wait=False)
    assert robot.status()["state"] == "stopping"


def test_a_walk_that_timed_out_is_no_error_after_a_leg_has_been_left_out(robot):
    robot.drive(vx=0.03, wait=False, timeout=0.05)
    while robot.status()["state"] != "standing" or not robot.status()["notice"]:
        robot.wait(0.1)
    robot.resume(without="left_middle")
    robot.drive(vx=0.02, wait=False)
    robot.wait(0.1)
    assert robot.status()["state"] == "walking"
