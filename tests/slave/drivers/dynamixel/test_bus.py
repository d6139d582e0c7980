"""The bus through the real SDK, on scripted bytes. Frames in hex are the ROBOTIS e-manual's."""

import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from limbcast_shared.devices.dynamixel import AX_12, Status
from limbcast_shared.errors import BadInput, Fault
from limbcast_slave.drivers.dynamixel.bus import DynamixelBus
from servo_support import ScriptedLine, write

frame = bytes.fromhex
TEMPERATURE = ["present_temperature"]
POSITION = ["present_position"]
IS_32_DEGREES = frame("FF FF 01 03 00 20 DB")


def reply(servo_id, error, *data):
    body = [servo_id, len(data) + 2, error, *data]
    return bytes([255, 255, *body, 255 - sum(body) % 256])


def bus_on(line):
    return DynamixelBus(line, 1_000_000)


def test_ping_matches_the_manual():
    line = ScriptedLine(frame("FF FF 01 02 00 FC"))
    assert bus_on(line).ping(1).status == 0
    assert line.sent == [frame("FF FF 01 02 01 FB")]


def test_read_matches_the_manual():
    line = ScriptedLine(IS_32_DEGREES)
    assert bus_on(line).read(1, AX_12, TEMPERATURE).values == {"present_temperature": 32}
    assert line.sent == [frame("FF FF 01 04 02 2B 01 CC")]


@pytest.mark.parametrize(
    ("values", "sent", "answer", "status"),
    [
        ({"max_torque": 511}, "FF FF 00 05 03 0E FF 01 E9", "FF FF 00 02 00 FD", 0),
        ({"lock": 1}, "FF FF 00 04 03 2F 01 C8", "FF FF 00 02 00 FD", 0),
        ({"punch": 64}, "FF FF 00 05 03 30 40 00 87", "FF FF 00 02 08 F5", Status.RANGE),
    ],
)
def test_write_matches_the_manual(values, sent, answer, status):
    line = ScriptedLine(frame(answer))
    assert write(bus_on(line), 0, AX_12, values).status == status
    assert line.sent == [frame(sent)]


def test_the_checksum_matches_the_manuals_example():
    line = ScriptedLine()
    write(bus_on(line), 1, AX_12, {"min_voltage": 0x64, "max_voltage": 0xAA})
    assert line.sent == [frame("FF FF 01 05 03 0C 64 AA DC")]


def test_sync_write_matches_the_manual():
    line = ScriptedLine()
    rows = {0: (0x010, 0x150), 1: (0x220, 0x360)}
    bus_on(line).sync_write(AX_12, ["goal_position", "moving_speed"], rows)
    assert line.sent == [frame("FF FF FE 0E 83 1E 04 00 10 00 50 01 01 20 02 60 03 67")]


def test_every_error_bit_is_kept():
    answer = bus_on(ScriptedLine(frame("FF FF 01 02 24 D8"))).ping(1)
    assert answer.status == Status.OVERLOAD | Status.OVERHEAT


def test_waiting_for_silence_sleeps_and_gives_no_value():
    line = ScriptedLine()
    assert bus_on(line).read(1, AX_12, POSITION) is None
    assert line.reads <= 3
    assert 0.017 < line.time < 0.03


def test_a_step_of_the_wall_clock_is_no_timeout(monkeypatch):
    class Trickle(ScriptedLine):
        def read(self, size, timeout):
            return super().read(1, timeout)

    steps = iter(range(0, 10**9, 3600))
    monkeypatch.setattr(time, "time", lambda: next(steps))
    answer = bus_on(Trickle(IS_32_DEGREES)).read(1, AX_12, TEMPERATURE)
    assert answer.values == {"present_temperature": 32}


def test_a_reply_that_came_during_our_own_stall_is_taken():
    class Stalling(ScriptedLine):
        def read(self, size, timeout):
            if timeout:
                self.time += 1.0
                return b""
            return super().read(size, timeout)

    answer = bus_on(Stalling(IS_32_DEGREES)).read(1, AX_12, TEMPERATURE)
    assert answer.values == {"present_temperature": 32}


@pytest.mark.parametrize("noise", [b"\x55" * 9, b"\xff" * 9, reply(2, 0, 1)])
@pytest.mark.parametrize("step", [0.0, 0.001])
def test_endless_noise_ends_at_the_deadline(noise, step):
    class Noisy(ScriptedLine):
        def read(self, size, timeout):
            self.time += step
            return noise[:size]

    line = Noisy()
    assert bus_on(line).read(1, AX_12, TEMPERATURE) is None
    assert line.time < 0.03


@pytest.mark.parametrize("method", ["write", "read"])
@pytest.mark.parametrize("error", [KeyboardInterrupt, Fault])
def test_torque_off_still_goes_out_after_an_exception(method, error):
    def fail(*_):
        raise error

    line = ScriptedLine()
    bus = bus_on(line)
    setattr(line, method, fail)
    with pytest.raises(error):
        bus.read(1, AX_12, POSITION)
    delattr(line, method)
    bus.sync_write(AX_12, ["torque_enable"], {1: (0,)})
    assert line.sent[-1] == frame("FF FF FE 06 83 18 01 01 00 5E")


def test_a_late_reply_does_not_pass_for_another_register():
    line = ScriptedLine(b"", reply(1, 0, 0, 2) + reply(1, 0, 1), reply(1, 0, 7, 0))
    bus = bus_on(line)
    assert bus.read(1, AX_12, POSITION) is None
    assert bus.read(1, AX_12, ["present_load"]).values == {"present_load": 7}


def test_input_from_before_the_request_is_dropped():
    line = ScriptedLine(IS_32_DEGREES)
    line.input = reply(1, 0, 99)
    assert bus_on(line).read(1, AX_12, TEMPERATURE).values == {"present_temperature": 32}


def test_noise_and_other_servos_before_the_reply_are_skipped():
    line = ScriptedLine(b"\x00\xff\x13" + reply(2, 0, 99) + IS_32_DEGREES)
    assert bus_on(line).read(1, AX_12, TEMPERATURE).values == {"present_temperature": 32}


@pytest.mark.parametrize(
    "bad", [reply(1, 0), reply(1, 0, 32, 0), IS_32_DEGREES[:-1], IS_32_DEGREES[:-1] + b"\x00"]
)
def test_a_short_long_or_corrupt_reply_gives_no_value(bad):
    assert bus_on(ScriptedLine(bad)).read(1, AX_12, TEMPERATURE) is None


def test_an_echo_is_not_taken_for_the_reply():
    bus = bus_on(ScriptedLine(IS_32_DEGREES, reply(1, 0, 0, 2), echo=True))
    assert bus.read(1, AX_12, TEMPERATURE).values == {"present_temperature": 32}
    assert bus.read(1, AX_12, POSITION).values == {"present_position": 512}
    assert bus.read(1, AX_12, POSITION) is None
    assert bus_on(ScriptedLine(echo=True)).ping(9) is None


@pytest.mark.parametrize("echo", [False, True])
def test_a_reply_that_equals_its_request_is_not_taken_for_an_echo(echo):
    bus = bus_on(ScriptedLine(IS_32_DEGREES, frame("FF FF 01 02 01 FB"), echo=echo))
    bus.read(1, AX_12, TEMPERATURE)
    assert bus.ping(1).status == Status.VOLTAGE


@pytest.mark.parametrize(
    ("servo_id", "values"),
    [
        *[(1, {"goal_position": bad}) for bad in (-1, 1024, 66048, 1.5, float("nan"))],
        (1, {"led": 256}),
        (1, {"present_position": 1}),
        (1, {"led": 1, "goal_position": 1}),
        (254, {"led": 1}),
    ],
)
def test_what_does_not_fit_is_never_sent(servo_id, values):
    line = ScriptedLine()
    with pytest.raises(BadInput):
        write(bus_on(line), servo_id, AX_12, values)
    with pytest.raises(BadInput):
        bus_on(line).sync_write(AX_12, list(values), {servo_id: list(values.values())})
    assert line.sent == []


def test_a_sync_write_never_repeats_an_old_value():
    line = ScriptedLine()
    bus = bus_on(line)
    for goal in (10, 20):
        bus.sync_write(AX_12, ["goal_position"], {1: (goal,)})
    assert [packet[7:-1] for packet in line.sent] == [bytes([1, 10, 0]), bytes([1, 20, 0])]


def test_a_sync_write_too_long_for_the_sdk_is_split_between_servos():
    line = ScriptedLine()
    bus_on(line).sync_write(AX_12, ["goal_position"], dict.fromkeys(range(100), (512,)))
    assert [list(packet[7:-1:3]) for packet in line.sent] == [[*range(80)], [*range(80, 100)]]


PIECES = st.binary(max_size=6) | st.builds(
    lambda length: bytes([255, 255, 1, length]), st.sampled_from([0, 1, 2, 3, 4, 250, 255])
)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.lists(PIECES | st.just(reply(1, 0, 5, 1)), max_size=8).map(b"".join))
def test_garbage_gives_a_value_only_if_a_sound_reply_is_in_it(garbage):
    line = ScriptedLine(garbage)
    answer = bus_on(line).read(1, AX_12, POSITION)
    assert line.time < 0.03
    if garbage.startswith(reply(1, 0, 5, 1)):
        assert answer.values == {"present_position": 261}
    if answer is not None:
        data = answer.values["present_position"].to_bytes(2, "little")
        assert reply(1, answer.status, *data) in garbage
