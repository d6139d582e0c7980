"""The emulated PWM boards, byte by byte.

The Maestro's packets are from section 5 of its User's Guide, and those that begin with AA were sent
by FRC4564/Maestro. The Servo 2040's were worked out from EddieCarrera/chica-servo2040-simpleDriver.
"""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from limbcast_sim.devices.pwm.maestro import FACTORY_RANGE
from limbcast_slave.drivers.i2c import I2CDevice
from pwm_support import BoardBench, arm_text


@pytest.fixture
def maestro():
    return BoardBench(arm_text("maestro", ("[0, 1, 2]", "[2, 3, 11]")))


@pytest.fixture
def servo2040():
    return BoardBench(arm_text("servo2040"))


@pytest.mark.parametrize("request_", ["84 02 70 2E", "AA 0C 04 02 70 2E", "FF 02 7F"])
def test_a_maestro_takes_a_target_in_each_protocol(maestro, request_):
    assert maestro.exchange(request_) == b""
    assert maestro.pulses(2) == [1500]
    assert maestro.exchange("90 02") == maestro.exchange("AA 0C 10 02") == bytes.fromhex("70 17")


def test_a_maestro_takes_several_targets_unless_it_is_a_micro(maestro):
    maestro.exchange("84 03 70 2E  9F 02 03 00 00 70 2E")
    assert maestro.pulses(3, 4) == [0, 1500]
    micro = BoardBench(arm_text("maestro"))
    assert micro.exchange("9F 02 03 00 00 70 2E  A1") == bytes.fromhex("10 00")


def test_a_maestro_ramps_at_its_speed_limit(maestro):
    maestro.exchange("84 05 70 2E  87 05 0C 01  84 05 40 3E  AA 0C 09 00 48 01")
    maestro.hardware.run(0.1)
    assert maestro.pulses(5) == [pytest.approx(1500 + 3.5 * 100)]
    assert maestro.exchange("93") == b"\x01"
    assert maestro.emulator.channels[0].acceleration == 200


def test_a_new_maestro_clips_its_targets(maestro):
    maestro.emulator.pulse_range = FACTORY_RANGE
    maestro.exchange("84 02 10 4E  84 03 50 0F")  # 2500 and 500 µs.
    assert maestro.pulses(2, 3) == [2000, 992]


@pytest.mark.parametrize(
    ("request_", "errors"),
    [("A2", "00 00"), ("81", "10 00"), ("84 03", "10 00"), ("90 0C", "10 00"), ("05", "10 00")],
)
def test_going_home_and_every_error_stop_a_maestros_pulses(maestro, request_, errors):
    assert maestro.exchange(f"84 02 70 2E {request_} A1") == bytes.fromhex(errors)
    assert maestro.pulses(2) == [0]


def test_a_maestros_serial_timeout_is_a_watchdog(maestro):
    maestro.emulator.serial_timeout = 0.5
    maestro.exchange("84 02 70 2E")
    maestro.hardware.run(0.6)
    assert maestro.pulses(2) == [0]
    assert maestro.exchange("A1 A1") == bytes.fromhex("20 00 00 00")


def test_a_servo_jumps_to_its_first_pulse_and_is_limp_without_one(maestro):
    base = maestro.motors[0]
    maestro.exchange("84 02 40 3E")  # 2000 µs, which is 45° on a servo that turns 180°.
    maestro.hardware.run(0.05)
    assert (base.goal, base.velocity) == pytest.approx((math.radians(45), base.free_speed))
    maestro.exchange("84 02 00 00")
    maestro.hardware.run(0.03)
    assert base.strength == 0


def test_a_servo2040_keeps_targets_until_its_relay_starts_every_channel(servo2040):
    servo2040.exchange("D3 00 03 5C 0B 68 07 50 0F")
    assert servo2040.pulses(0, 1, 2) == [0, 0, 0]
    assert servo2040.exchange("C7 00 01") == bytes.fromhex("C7 00 01 5C 0B")
    servo2040.exchange("D3 1A 01 01 00")
    assert servo2040.pulses(0, 1, 2, 17) == [1500, 1000, 2000, 1500]
    servo2040.exchange("D3 00 12" + " 5C 0B" * 18)
    assert servo2040.pulses(*range(18)) == [1500] * 18
    assert servo2040.exchange("C7 19 02") == bytes.fromhex("C7 19 02 78 11")  # 7.40 V, no relay.
    servo2040.exchange("D3 1A 01 00 00")
    assert servo2040.pulses(0, 1, 2) == [0, 0, 0]


def test_a_servo2040_garbles_a_packet_that_comes_in_two_writes(servo2040):
    servo2040.exchange("D3 1A 01 01 00  D3 00 01 68")
    servo2040.exchange("07")
    assert servo2040.pulses(0) == [2500]


def test_a_pca9685_needs_its_sleep_and_its_auto_increment():
    bench = BoardBench(arm_text("pca9685"))
    chip = I2CDevice(bench.line, 0x40)
    assert chip.read(0x00, 2) + chip.read(0xFE, 1) == bytes.fromhex("11 11 1E")
    chip.write(0x00, b"\x20")
    chip.write(0xFE, bytes([121]))
    assert chip.read(0xFE, 1) == b"\x1e"
    for register, data in [(0x00, "10"), (0xFE, "79"), (0x00, "A0"), (0x0A, "00 00 33 01")]:
        chip.write(register, bytes.fromhex(data))
    assert bench.pulses(0, 1) == [0, pytest.approx(307 * 4.88)]
    bench.emulator.chips[0x40].clock_mhz = 23
    assert bench.pulses(1) == [pytest.approx(1500 + 130, abs=2)]
    chip.write(0xFD, b"\x10")
    assert bench.pulses(1) == [0]


@pytest.mark.parametrize("board", ["maestro", "servo2040"])
def test_no_bytes_crash_an_emulator_or_give_a_pulse_out_of_range(board):
    bench = BoardBench(arm_text(board))
    commands = st.sampled_from([0x84, 0x87, 0x90, 0x9F, 0xAA, 0xFF, 0xC7, 0xD3, 0, 1, 12, 26])

    @settings(max_examples=60, derandomize=True, deadline=None)
    @given(st.lists(commands | st.integers(0, 255), max_size=30).map(bytes))
    def feed(data):
        bench.exchange(data)
        assert all(pulse == 0 or 496 <= pulse <= 2512 for pulse in bench.pulses(0, 1, 2))

    feed()
