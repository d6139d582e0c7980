"""A slave's timing: its round trips, and goals that are worked out before they are written."""

import itertools
import math
import threading

import pytest

from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.protocol import segments
from limbcast_shared.protocol.messages import Frame, Pong, Welcome
from limbcast_slave.drivers.virtual.driver import VirtualDriver
from limbcast_slave.slave import Slave
from support import wait_for

TICK = 0.02


@pytest.fixture(params=["cmbot", "eurobot"])
def limb(request):
    return load_robot(request.param).limbs[0]


@pytest.fixture
def driver(limb):
    return VirtualDriver([limb.with_tool_as_joint()])


@pytest.fixture
def slave(limb, driver):
    slave = Slave([limb.name], [], lambda *_: driver)
    slave.receive(Welcome(master_session="r", epoch=0, limbs=(limb,)), 0.0)
    for _ in range(3):
        slave.receive(pong(slave.ping_or_hello(0.0)), 0.0)
    slave.read_buses(0.0)
    return slave


def pong(ping):
    return Pong(master_session="r", sent=ping.sent, time=ping.sent, registered=True)


def test_it_listens_until_its_newest_ping_is_answered(slave):
    """Or each answer would lie unread until the next ping, and the clock be off by half of that."""
    first, second = slave.ping_or_hello(0.1), slave.ping_or_hello(0.2)
    slave.receive(pong(first), 0.201)
    assert slave.awaits_answer
    slave.receive(pong(second), 0.202)
    assert not slave.awaits_answer


def test_a_goal_from_before_a_freeze_is_never_written(limb, slave, driver):
    def tick(now, late=0.0):
        before = driver.read(0)[limb.name].joints
        slave.prepare_goals(now)
        assert driver.read(0)[limb.name].joints == before
        slave.write_goals(late)
        slave.read_buses(now)
        return driver.read(0)[limb.name].joints

    target = [joint.upper for joint in limb.joints] + [1.0] * (limb.tool is not None)
    motion = segments.pack_segment("joints", 0.0, TICK, 19, [target] * 30)
    slave.receive(
        Frame(
            master_session="r", sequence=1, limb=limb.name, epoch=1, mode="follow", motion=motion
        ),
        0.0,
    )
    first, second = tick(TICK), tick(2 * TICK)
    assert all(a != b for a, b in zip(first, second, strict=True))
    assert tick(3 * TICK, late=2.0) == tick(2.1) == tick(2.1 + TICK) == second


def test_a_reading_with_a_position_too_few_is_a_fault(limb, slave, driver):
    reading = driver.read(0)[limb.name]
    driver.read = lambda budget: {limb.name: reading._replace(joints=reading.joints[1:])}
    [telemetry] = slave.read_buses(0.1)
    assert telemetry.limbs[0].joints is None
    assert "one position for each servo" in telemetry.limbs[0].fault


def test_a_port_that_is_slow_to_open_does_not_hold_up_the_other_limbs():
    left, right = load_robot("eurobot").limbs
    plugged_in = threading.Event()

    def open_driver(limbs, port):
        assert port == "quick" or plugged_in.wait(20)
        return VirtualDriver([limb.with_tool_as_joint() for limb in limbs])

    slave = Slave(["left", "right"], ["quick", "slow"], open_driver, open_in_background=True)
    slave.receive(Welcome(master_session="r", epoch=0, limbs=(left, right)), 0.0)
    for _ in range(3):
        slave.receive(pong(slave.ping_or_hello(0.0)), 0.0)
    for limb in ("left", "right"):
        slave.receive(Frame(master_session="r", sequence=1, limb=limb, epoch=0, mode="hold"), 0.0)
    times = itertools.count(0, 0.04)

    def limbs_with_readings():
        now = next(times)
        slave.receive(Frame(master_session="r", sequence=1, limb="left", epoch=0, mode="hold"), now)
        [telemetry] = slave.read_buses(now)
        return [report.limb for report in telemetry.limbs if report.joints]

    assert wait_for(limbs_with_readings) == ["left"]
    plugged_in.set()
    wait_for(lambda: limbs_with_readings() == ["left", "right"])
    slave.close()


def test_a_reading_that_is_no_number_is_a_fault_and_no_starting_point(limb, slave, driver):
    driver.enable_torque(limb.name, [math.nan] * len(limb.with_tool_as_joint().joints))
    motion = segments.pack_segment(
        "joints", 0.0, TICK, 19, [limb.with_tool_as_joint().rest_joints] * 30
    )
    slave.receive(
        Frame(
            master_session="r", sequence=1, limb=limb.name, epoch=1, mode="follow", motion=motion
        ),
        0.0,
    )
    for now in (2 * TICK, 4 * TICK):
        [telemetry] = slave.read_buses(now)
        slave.prepare_goals(now + TICK)
    [report] = telemetry.limbs
    assert (report.joints, report.goal) == (None, None)
    assert "not a number" in report.fault
