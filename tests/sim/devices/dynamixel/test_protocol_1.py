"""The emulated bus, against the ROBOTIS e-manual's frames (those in hex) and the stock SDK."""

import math
import os
import select
import threading
import time

import dynamixel_sdk as sdk
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from limbcast_shared.errors import BadInput
from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.model.robot import Servo
from limbcast_sim.devices.dynamixel.emulator import DynamixelEmulator
from limbcast_sim.devices.line_faults import LineFaults

frame = bytes.fromhex
PING, PONG = frame("FF FF 01 02 01 FB"), frame("FF FF 01 02 00 FC")
OK_0 = "FF FF 00 02 00 FD"
SERVOS = (
    Servo(id=0, model="AX-12"),
    Servo(id=1, model="AX-12"),
    Servo(id=2, model="AX-12", direction=-1, offset=math.radians(20)),
)
LIMB = load_robot("cmbot").limbs[0].model_copy(update={"servos": SERVOS})


def new_bus():
    return DynamixelEmulator([LIMB], {LIMB.name: DynamixelEmulator.motors_for(LIMB)})


@pytest.fixture
def bus():
    return new_bus()


def packet(servo_id, code, *params):
    body = [servo_id, len(params) + 2, code, *params]
    return bytes([255, 255, *body, 255 - sum(body) % 256])


def ask(bus, request, now=0.0):
    return b"".join(reply for _, reply in bus.feed(request, now))


@pytest.mark.parametrize(
    "dialogue",
    [
        [("FF FF 01 02 01 FB", "FF FF 01 02 00 FC")],
        [("FF FF 01 04 02 2B 01 CC", "FF FF 01 03 00 20 DB")],
        [("FF FF 00 02 06 F7", OK_0), ("FF FF 00 02 01 FC", "")],
        [("FF FF 00 05 03 0E FF 01 E9", OK_0)],
        [("FF FF 00 04 03 10 00 E8", OK_0), ("FF FF 00 05 03 0E FF 01 E9", "")],
        [("FF FF 00 04 03 2F 01 C8", OK_0), ("FF FF 00 05 03 30 40 00 87", "FF FF 00 02 08 F5")],
        [("FF FF FE 09 92 00 02 01 1E 02 02 24 1D", "")],
    ],
    ids=["ping", "read", "reset", "write", "return level", "lock", "no bulk read"],
)
def test_it_answers_as_the_manual_shows(bus, dialogue):
    for request, reply in dialogue:
        assert ask(bus, frame(request)) == frame(reply)


def test_a_broadcast_write_reaches_all_and_is_not_answered(bus):
    assert ask(bus, frame("FF FF FE 04 03 03 01 F6")) == b""
    assert [bus.servo(id_)["id"] for id_ in (0, 1, 2)] == [1, 1, 1]


def test_a_staged_write_waits_for_action(bus):
    assert ask(bus, frame("FF FF 01 05 04 1E F4 01 E2")) == PONG
    assert ask(bus, packet(1, 2, 44, 1)) == packet(1, 0, 1)
    assert bus.servo(1)["goal_position"] == 512
    assert ask(bus, frame("FF FF FE 02 05 FA")) == b""
    assert bus.servo(1)["goal_position"] == 500


def test_a_sync_write_drives_the_motors_that_it_names(bus):
    assert ask(bus, frame("FF FF FE 0E 83 1E 04 00 10 00 50 01 01 20 02 60 03 67")) == b""
    motor = bus.servo(1).motor
    assert math.degrees(motor.goal) == pytest.approx(32 * 300 / 1023)
    assert motor.speed_limit * 60 / math.tau == pytest.approx(0x360 * 0.111)
    assert [bus.servo(id_).motor.strength for id_ in (0, 1, 2)] == [1, 1, 0]


def test_a_reversed_servo_reports_in_its_own_sense(bus):
    motor = bus.servo(2).motor
    motor.position, motor.velocity, motor.load = math.radians(120), 11.1 * math.tau / 60, -0.1
    assert ask(bus, packet(2, 2, 36, 6)) == packet(2, 0, 171, 0, 100, 4, 102, 0)


@pytest.mark.parametrize(
    ("request_", "error"),
    [
        (PING[:-1] + b"\x00", 0x10),
        (frame("FF FF 01 02 08 F4"), 0x40),
        (packet(1, 5), 0x40),
        (packet(1, 2, 49, 2), 0x08),
        (packet(1, 3, 30, 0, 4), 0x08),
        (packet(1, 3, 30, 0), 0x08),
        (packet(1, 3, 36, 0, 0), 0x08),
        (packet(1, 3, 30, 255, 3), 0x02),
    ],
)
def test_a_bad_request_earns_its_error_bit_and_moves_nothing(bus, request_, error):
    bus.servo(1)["max_position"] = 800
    assert ask(bus, request_) == packet(1, error)
    assert (bus.servo(1).motor.goal, bus.servo(1).motor.strength) == (0, 0)


def test_a_reply_takes_the_wire_time_and_the_return_delay(bus):
    assert bus.feed(packet(1, 2, 36, 2), 5.0)[0][0] == pytest.approx(
        5.0 + 160e-6 + 500e-6, abs=1e-9
    )


def test_a_packet_may_come_in_pieces_but_not_after_a_gap(bus):
    assert b"".join(ask(bus, bytes([byte])) for byte in b"\x12\xff" + PING) == PONG
    assert ask(bus, packet(1, 3, 30, 0, 0)[:5], 1.0) == b""
    assert ask(bus, PING, 1.2) == PONG


def test_an_alarm_shuts_the_torque_down_until_the_limit_is_rewritten(bus):
    servo, restore = bus.servo(1), packet(1, 3, 34, 255, 3)
    ask(bus, packet(1, 3, 24, 1))
    servo.overload()
    servo.overheat()
    assert ask(bus, restore) == frame("FF FF 01 02 24 D8")
    bus.clear_faults()
    assert (ask(bus, PING), servo.motor.strength) == (PONG, 0)
    ask(bus, restore)
    assert servo.motor.strength == 1


def test_a_brown_out_resets_the_ram_only(bus):
    ask(bus, packet(1, 3, 14, 255, 1) + packet(1, 3, 30, 0, 1, 50, 0))
    servo = bus.servo(1)
    servo.brown_out()
    assert (servo["moving_speed"], servo["torque_limit"], servo.motor.strength) == (0, 511, 0)


def test_two_servos_with_id_1_garble_each_other(bus):
    bus.servo(2).reset_id()
    assert ask(bus, PING) not in (PONG, b"")
    bus.servo(2).reset_id(False)
    assert ask(bus, PING) == PONG


def test_a_low_supply_sets_the_voltage_bit(bus):
    bus.voltage = 5.5
    assert ask(bus, packet(1, 2, 42, 1)) == packet(1, 1, 55)


def test_line_faults_do_what_they_say(bus):
    def with_faults(**faults):
        bus.faults = LineFaults(**faults)
        return ask(bus, PING)

    assert with_faults(lost=1) == with_faults(unheard=1) == b""
    assert with_faults(short=1) in [PONG[:size] for size in range(1, 6)]
    assert with_faults(echo=True) == PING + PONG
    assert with_faults(noise=1, seed=3) == with_faults(noise=1, seed=3) != PONG
    bus.faults = LineFaults(late=1, delay=0.3)
    assert bus.feed(PING, 1.0)[0][0] > 1.3


def test_an_unknown_servo_is_answered_with_the_known_ones(bus):
    with pytest.raises(BadInput, match="0, 1, 2"):
        bus.servo(7)


REQUESTS = st.builds(
    lambda id_, code, params: packet(id_, code, *params),
    st.sampled_from([1, 254]),
    st.sampled_from([1, 2, 3, 4, 5, 6, 0x83]),
    st.lists(st.integers(0, 50) | st.just(255), max_size=6),
)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.lists(REQUESTS | st.binary(max_size=8), max_size=8))
def test_no_input_drives_a_motor_beyond_its_travel(chunks):
    bus = new_bus()
    for chunk in chunks:
        bus.feed(chunk, 0.0)
    assert abs(bus.servo(1).motor.goal) < math.radians(150.2)
    assert 0 <= bus.servo(1).motor.strength <= 1


def test_the_stock_sdk_drives_it_over_a_pseudo_terminal(bus, monkeypatch):
    monkeypatch.setattr(sdk.port_handler, "LATENCY_TIMER", 10_000)  # For a busy machine.
    device, host = os.openpty()
    done = threading.Event()

    def serve():
        while not done.is_set():
            if select.select([device], [], [], 0.01)[0]:
                os.write(device, ask(bus, os.read(device, 4096), time.monotonic()))

    port, packets = sdk.PortHandler(os.ttyname(host)), sdk.PacketHandler(1.0)
    assert port.openPort()
    thread = threading.Thread(target=serve)
    thread.start()
    try:
        assert packets.ping(port, 2) == (12, 0, 0)
        assert packets.write2ByteTxRx(port, 1, 30, 700) == (0, 0)
        group = sdk.GroupSyncWrite(port, packets, 30, 2)
        group.addParam(0, [44, 1])
        assert group.txPacket() == 0
        assert [packets.read2ByteTxRx(port, id_, 30)[0] for id_ in (0, 1)] == [300, 700]
    finally:
        done.set()
        thread.join()
        port.closePort()
        os.close(device)
        os.close(host)
