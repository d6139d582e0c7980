"""The Katana driver's bytes, against a scripted line."""

import contextlib
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import katana_facts as facts
from limbcast_shared.devices.katana.protocol import MotorCommand, with_crc
from limbcast_shared.files.robot.loader import load_robot
from limbcast_slave.drivers.katana.driver import KatanaDriver
from limbcast_slave.drivers.katana.link import CountsLost, KatanaLink
from limbcast_slave.drivers.katana.master_board import MasterBoard

ECHO = with_crc(b"z")


class Script:
    """Answers each request with the next reply, a byte at a time."""

    name = "the script"

    def __init__(self, *replies):
        self.replies, self.sent, self._due, self._time = list(replies), [], b"", 0.0

    def now(self):
        return self._time

    def write(self, data):
        self.sent.append(data.hex())
        self._due += self.replies.pop(0) if self.replies else b""

    def read(self, size, timeout):
        self._time += 0.001 if self._due else timeout
        data, self._due = self._due[:1], self._due[1:]
        return data

    def close(self):
        pass


def finish(step):
    try:
        while True:
            next(step)
    except StopIteration as end:
        return end.value


def controller_of(*replies):
    link = KatanaLink(Script(ECHO, bytes.fromhex(facts.TABLE), *replies))
    link.deadline = math.inf
    finish(link.learn_sizes())
    link.line.sent.clear()
    return MasterBoard(link)


def test_sizes_come_from_the_real_table_although_it_misstates_its_own():
    sizes = controller_of().link.sizes
    assert len(sizes) == 23
    assert [sizes[ord(c)] for c in "CSYI"] == [(5, 3), (6, 6), (1, 84), (2, 3)]


@pytest.mark.parametrize(
    ("name", "act", "reply"),
    [
        ("set_target", lambda c: c.command(1, MotorCommand.ON, 1000), b"c\x01\x10"),
        ("set_target_negative", lambda c: c.command(2, MotorCommand.ON, -30000), b"c\x02\x10"),
        ("freeze", lambda c: c.command(4, MotorCommand.FREEZE, 258), b"c\x04\x08"),
        ("motor_off", lambda c: c.command(5, MotorCommand.OFF, 0), b"c\x05\x08"),
        ("set_actual", lambda c: c.set_actual(1, 31000), b"c\x81\x08"),
        ("set_actual", lambda c: c.set_actual(1, 31000), b"c\x01\x08"),
        ("read_motor_6", lambda c: c.state(6), b"d\x06\x08" + bytes(5)),
        ("read_sensors", lambda c: c.sensors(), b"e\x0f" + bytes(16)),
        ("all_positions", lambda c: c.positions(), b"n" + bytes(12)),
    ],
)
def test_its_requests_are_knis(name, act, reply):
    controller = controller_of(with_crc(reply))
    finish(act(controller))
    assert controller.link.line.sent == [facts.KNI_REQUESTS[name]]


def test_err_is_told_from_a_sensor_reply_that_spells_it():
    readings = b"err" * 5 + b"e"
    controller = controller_of(b"err", ECHO, with_crc(b"e\x0f" + readings))
    assert finish(controller.sensors()) == readings


def test_a_late_reply_is_not_taken_for_the_next_one():
    old, new = (with_crc(b"n" + bytes([0, count]) * 6) for count in (1, 2))
    assert finish(controller_of(b"", old + ECHO, new).positions())[1] == 2


def test_a_late_reply_behind_a_late_echo_is_not_taken_for_the_next_one():
    statuses, positions = (
        with_crc(b"n" + bytes([16] * 6 + [0] * 6)),
        with_crc(b"n" + bytes([0, 2]) * 6),
    )
    assert finish(controller_of(ECHO + statuses, ECHO, positions).positions())[1] == 2


@pytest.mark.parametrize("kept", [slice(None), slice(9, None), slice(0, 8)])
def test_even_part_of_the_banner_means_a_restart(kept):
    controller = controller_of(bytes.fromhex(facts.BANNER)[kept])
    with pytest.raises(CountsLost, match="switched on or reset"):
        finish(controller.command(1, MotorCommand.ON, 1000))
    assert len(controller.link.line.sent) == 1


def test_a_motor_that_is_not_there_is_named():
    with pytest.raises(CountsLost, match="no data from motor 1"):
        finish(controller_of(bytes.fromhex("64018000000000 00db08")).state(1))
    with pytest.raises(CountsLost, match="refused command C for motor 3"):
        finish(controller_of(with_crc(b"c\0\0")).command(3, MotorCommand.ON, 0))


_LIMB = load_robot("katana").limbs[0].with_tool_as_joint()
_SEALED = st.builds(
    lambda tag, data: with_crc(bytes([tag]) + data),
    st.sampled_from(b"bdenvxyz"),
    st.binary(max_size=18),
)


@settings(max_examples=25)
@given(st.lists(st.binary(max_size=30) | _SEALED | st.just(ECHO), max_size=12))
def test_no_replies_break_the_driver_stall_it_or_make_it_move(replies):
    line = Script(ECHO, bytes.fromhex(facts.TABLE), *replies)
    with contextlib.closing(KatanaDriver([_LIMB], line)) as driver:
        for _ in range(60):
            before = line.now()
            assert driver.read(0.024)["arm"].joints is None
            assert line.now() - before < 0.2
            driver.enable_torque("arm", [0] * 5)
    assert not [frame for frame in line.sent if frame[6:8] == "43"]
