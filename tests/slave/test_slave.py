"""A slave's timing: its round trips, and goals that are worked out before they are written."""

import pytest

from limbcast_shared import runs
from limbcast_shared.messages import Frame, Pong, Welcome
from limbcast_shared.robot_file import load_robot
from limbcast_slave.drivers.virtual import VirtualDriver
from limbcast_slave.slave import Slave

LIMB = load_robot("cmbot").limb("left_middle")
TICK = 0.02


@pytest.fixture
def driver():
    return VirtualDriver([LIMB])


@pytest.fixture
def slave(driver):
    slave = Slave([LIMB.name], [], lambda limbs, port: driver)
    slave.receive(Welcome(run="r", epoch=0, limbs=(LIMB,)), 0.0)
    for _ in range(3):
        slave.receive(pong(slave.call(0.0)), 0.0)
    slave.read(0.0)
    return slave


def pong(ping):
    return Pong(run="r", sent=ping.sent, time=ping.sent, known=True)


def test_it_listens_until_its_newest_ping_is_answered(slave):
    """Or each answer would lie unread until the next ping, and the clock be off by half of that."""
    first, second = slave.call(0.1), slave.call(0.2)
    slave.receive(pong(first), 0.201)
    assert slave.awaiting
    slave.receive(pong(second), 0.202)
    assert not slave.awaiting


def test_a_goal_from_before_a_freeze_is_never_written(slave, driver):
    def tick(now, late=0.0):
        before = driver.read(0)[LIMB.name].joints
        slave.aim(now)
        assert driver.read(0)[LIMB.name].joints == before
        slave.write(late)
        slave.read(now)
        return driver.read(0)[LIMB.name].joints

    motion = runs.pack("joints", 0.0, TICK, 19, [[0.7, 0.5, 1.2]] * 30)
    slave.receive(Frame(run="r", seq=1, limb=LIMB.name, epoch=1, mode="follow", motion=motion), 0.0)
    first, second = tick(TICK), tick(2 * TICK)
    assert first != second
    assert tick(3 * TICK, late=2.0) == tick(2.1) == tick(2.1 + TICK) == second
