"""The emulated Protocol 2.0 servos, against the ROBOTIS e-manual's frames (those in hex)."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from limbcast_shared.model.robot import Servo
from limbcast_sim.devices.dynamixel.emulator import DynamixelEmulator
from servo_support import ROBOT, packet_2

frame = bytes.fromhex
SERVOS = tuple(Servo(id=id_, model="XM430-W210") for id_ in (1, 2, 3))
LIMB = ROBOT.limbs[0].model_copy(update={"servos": SERVOS})
DONE = "FF FF FD 00 01 04 00 55 00 A1 0C"
PONG = "FF FF FD 00 01 07 00 55 00 06 04 26 65 5D"
AT_166 = "FF FF FD 00 01 08 00 55 00 A6 00 00 00 8C C0"
SYNC_READ = "FF FF FD 00 FE 09 00 82 84 00 04 00 01 02 CE FA"
REBOOT = "FF FF FD 00 01 03 00 08 2F 4E"
TORQUE_ON = packet_2(1, 3, 64, 0, 1)


def new_bus():
    bus = DynamixelEmulator([LIMB], {LIMB.name: DynamixelEmulator.motors_for(LIMB)})
    for id_, count in ((1, 166), (2, 2079)):
        servo = bus.servo(id_)
        servo["firmware"], servo.motor.position = 38, servo.model.angle(count)
    bus.servo(3).silent = True
    return bus


@pytest.fixture
def bus():
    return new_bus()


def ask(bus, request, now=0.0):
    return b"".join(reply for _, reply in bus.feed(request, now))


def status(error, *data):
    return packet_2(1, 0x55, error, *data)


@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        ("FF FF FD 00 01 03 00 01 19 4E", PONG),
        ("FF FF FD 00 FE 03 00 01 31 42", PONG + "FF FF FD 00 02 07 00 55 00 06 04 26 6F 6D"),
        ("FF FF FD 00 01 07 00 02 84 00 04 00 1D 15", AT_166),
        ("FF FF FD 00 01 09 00 03 74 00 00 02 00 00 CA 89", DONE),
        ("FF FF FD 00 01 04 00 06 01 A1 E6", DONE),
        (REBOOT, DONE),
        (SYNC_READ, AT_166 + "FF FF FD 00 02 08 00 55 00 1F 08 00 00 BA BE"),
        ("FF FF 01 02 01 FB", ""),
    ],
)
def test_it_answers_as_the_manual_shows_however_the_request_is_cut(bus, request_, reply):
    assert b"".join(ask(bus, bytes([byte])) for byte in frame(request_)) == frame(reply)


def test_staged_and_synchronous_writes_arrive(bus):
    assert ask(bus, frame("FF FF FD 00 01 09 00 04 68 00 C8 00 00 00 AE 8E")) == frame(DONE)
    assert bus.servo(1)["goal_velocity"] == 0
    assert ask(bus, frame("FF FF FD 00 01 03 00 05 02 CE")) == frame(DONE)
    assert bus.servo(1)["goal_velocity"] == 200
    ask(bus, frame("FF FF FD 00 FE 11 00 83 74 00 04 00 01 96 00 00 00 02 AA 00 00 00 82 87"))
    assert [bus.servo(id_)["goal_position"] for id_ in (1, 2)] == [150, 170]
    assert bus.servo(1).motor.strength == 0


def test_stuffing_works_both_ways_and_is_required(bus):
    stuffed = [255, 255, 253, 253, 255]
    assert ask(bus, packet_2(1, 3, 20, 0, 255, 255, 253, 255)) == status(3)
    assert ask(bus, packet_2(1, 3, 20, 0, *stuffed)) == status(0)
    assert bus.servo(1)["homing_offset"] == -131073
    assert ask(bus, packet_2(1, 2, 20, 0, 4, 0)) == status(0, *stuffed)


@pytest.mark.parametrize(
    ("request_", "error"),
    [
        (packet_2(1, 5), 2),
        (frame("FF FF FD 00 01 08 00 20 02 43 54 52 4C 92 F5"), 3),  # The manual's misprint.
        (packet_2(1, 3, 65, 0, 2), 4),
        (packet_2(1, 3, 116, 0, 1, 1), 5),
        (packet_2(1, 3, 116, 0, 255, 15, 0, 0), 6),
        (packet_2(1, 3, 132, 0, 0, 0, 0, 0), 7),
        (packet_2(1, 3, 7, 0, 9), 7),  # EEPROM, with the torque on.
    ],
)
def test_a_bad_request_earns_its_error_number(bus, request_, error):
    bus.servo(1)["max_position"] = 3000
    ask(bus, TORQUE_ON)
    assert ask(bus, request_) == status(error)


def test_a_dead_servo_silences_those_behind_it_in_a_sync_read(bus):
    assert ask(bus, packet_2(254, 0x82, 132, 0, 4, 0, 1, 3, 2)) == frame(AT_166)


def test_an_alert_lasts_until_a_reboot_which_takes_a_while(bus):
    servo = bus.servo(1)
    servo.overload()
    servo.overload(False)
    assert ask(bus, TORQUE_ON) == status(0x80)
    assert (servo["hardware_error"], servo.motor.strength) == (0x20, 0)
    ask(bus, frame(REBOOT))
    assert ask(bus, TORQUE_ON, 0.1) == b""
    assert (ask(bus, TORQUE_ON, 1.0), servo.motor.strength) == (status(0), 1)


def test_a_tripped_watchdog_refuses_goals_until_it_is_cleared(bus):
    goal = packet_2(1, 3, 116, 0, 0, 2, 0, 0)
    ask(bus, TORQUE_ON + packet_2(1, 3, 98, 0, 5))
    assert [ask(bus, goal, now) for now in (0.09, 0.18, 0.3)] == [status(0), status(0), status(4)]
    assert ask(bus, packet_2(1, 2, 98, 0, 1, 0), 0.3) == status(0, 255)
    assert (bus.servo(1)["goal_position"], bus.servo(1).motor.strength) == (166, 1)
    assert ask(bus, packet_2(1, 3, 98, 0, 0) + goal, 0.3) == status(0) * 2


REQUESTS = st.builds(
    lambda id_, code, params: packet_2(id_, code, *params),
    st.sampled_from([1, 254]),
    st.sampled_from([1, 2, 3, 4, 5, 6, 8, 0x82, 0x83]),
    st.lists(st.sampled_from([0, 1, 4, 8, 64, 98, 116, 255]), max_size=9),
)


GOALS = st.integers(-9000, 9000).map(
    lambda count: packet_2(1, 3, 116, 0, *count.to_bytes(4, "little", signed=True))
)


@settings(max_examples=100)
@given(st.lists(REQUESTS | GOALS | st.binary(max_size=8), max_size=8))
def test_no_input_drives_a_motor_beyond_its_travel(chunks):
    bus = new_bus()
    ask(bus, TORQUE_ON)
    for chunk in chunks:
        bus.feed(chunk, 0.0)
    assert abs(bus.servo(1).motor.goal) < 3.142
