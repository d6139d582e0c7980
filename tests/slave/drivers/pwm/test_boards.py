"""The bytes that the PWM boards' codecs send and read. The emulators' tests name the sources."""

import pytest

from limbcast_slave.drivers.pwm.maestro import Maestro
from limbcast_slave.drivers.pwm.pca9685 import Pca9685
from limbcast_slave.drivers.pwm.servo2040 import Servo2040
from pwm_support import BoardBench, arm_text


class ScriptedLine:
    """Records what is written, and answers each write with the next of some replies."""

    name = "scripted"

    def __init__(self, *replies):
        self.sent, self._replies, self._waiting, self._time = [], list(replies), b"", 0.0

    def now(self):
        return self._time

    def write(self, data):
        self.sent.append(data.hex(" ").upper())
        self._waiting += bytes.fromhex(self._replies.pop(0)) if self._replies else b""

    def read(self, size, timeout):
        data, self._waiting = self._waiting, b""
        self._time += 0 if data else timeout
        return data


def test_a_maestros_packets():
    line = ScriptedLine("70 17 20 00")
    board = Maestro(line, [2])
    state = board.read_state(0.01)
    assert (state.pulses, state.error) == ({2: 1500}, "a serial timeout")
    board.set_pulses({2: 1500})
    board.switch_off([2])
    assert line.sent == ["90 02 A1", "84 02 70 2E", "84 02 00 00"]


def test_a_reply_that_is_too_long_or_too_short_is_dropped():
    board = Maestro(ScriptedLine("55 70 17 00 00", "70 17 00", "70 17 00 00"), [2])
    states = [board.read_state(0.1) for _ in range(3)]
    assert [state and state.pulses for state in states] == [None, None, {2: 1500}]


def test_a_servo2040s_packets():
    line = ScriptedLine()
    board = Servo2040(line, range(18))
    board.switch_on(dict.fromkeys(range(18), 1500))
    board.set_pulses({0: 1500, 1: 1000, 2: 2000})
    board.switch_off(range(18))
    assert line.sent[0] == "D3 00 12" + " 5C 0B" * 18 + " D3 1A 01 01 00"
    assert line.sent[1] == "D3 00 03 5C 0B 68 07 50 0F"
    assert line.sent[2].endswith("D3 1A 01 00 00")


def test_a_servo2040s_sensors():
    sensors = "00 08 00 00 00 08 00 00 00 08 00 00 25 04 78 11"
    line = ScriptedLine("C7 00 1A 5C 0B 5D 0B" + " 00 00" * 16 + f" {sensors}")
    state = Servo2040(line, [0, 1]).read_state(0.01)
    assert state.pulses == {0: 1500, 1: 0}
    assert [pin for pin, is_high in state.inputs.items() if is_high] == [0, 2, 4]
    assert (state.current, state.voltage) == pytest.approx((3.01, 7.40), abs=0.005)


def test_a_pca9685_is_set_to_50_hz_and_each_board_gets_its_own_channels():
    bench = BoardBench(arm_text("pca9685", ("[0, 1, 2]", "[14, 15, 16]")))
    board = Pca9685(bench.line, [14, 15, 16])
    board.switch_on({15: 1500, 16: 1000})
    first, second = (chip.registers for chip in bench.emulator.chips.values())
    assert (first[0xFE], second[0xFE]) == (121, 121)
    assert first[0x42:0x46] == bytes([0, 0, 307 & 0xFF, 307 >> 8])
    assert board.read_state(0.1).pulses == pytest.approx({14: 0, 15: 1500, 16: 1000}, abs=2.5)


@pytest.mark.parametrize(("codec", "driver"), [(Pca9685, "pca9685"), (Servo2040, "servo2040")])
def test_a_new_codec_finds_out_which_channels_hold_and_leaves_them_alone(codec, driver):
    bench = BoardBench(arm_text(driver))
    old = codec(bench.line, [0, 1, 2])
    old.switch_on({0: 1220, 1: 1708})
    old.switch_off([1])
    new = codec(bench.line, [0, 1, 2])
    assert new.read_state(0.1).pulses == pytest.approx({0: 1220, 1: 0, 2: 0})
    new.switch_on({2: 976})
    assert bench.pulses(0, 1, 2, 3) == pytest.approx([1220, 0, 976, 0])
