"""Each sensor's driver and emulator, against each other and against independent references."""

import io
import math
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from limbcast_shared import transforms as tf
from limbcast_shared.devices import registry
from limbcast_shared.devices.i2c_frames import Transfer, take_transfers
from limbcast_slave.drivers.debouncer import Debouncer
from limbcast_slave.drivers.i2c import I2CDevice
from limbcast_slave.sensors.bno085 import take_packets
from limbcast_slave.sensors.sensor_poller import SensorPoller
from sensor_support import IMUS, SensorBench, scout_text

G = 9.80665
ROLL, PITCH = 0.2, -0.3
# What a still sensor with x forward and z up reads at that roll and pitch.
STILL = G * np.array(
    [-math.sin(PITCH), math.sin(ROLL) * math.cos(PITCH), math.cos(ROLL) * math.cos(PITCH)]
)
# The example in the BNO08X data sheet.
RVC_PACKET = bytes.fromhex("AA AA DE 01 00 92 FF 25 08 8D FE EC FF D1 03 00 00 00 E7")


def poll(bench, poller, seconds):
    """Poll as a slave does, and give the samples."""
    samples = []
    for _ in range(round(seconds / 0.02)):
        bench.run(0.02)
        poller.start_poll(bench.hardware.time, 0.014)
        poller.finish_poll()
        samples += poller.take_imu_samples()
    return samples


def imu_on_bench(model, rpy_deg=(0, 0, 0)):
    bench = SensorBench(scout_text(model, rpy_deg))
    bench.rpy = [ROLL, PITCH, 0]
    return bench, SensorPoller([bench.robot.imu], bench.connect, in_background=False)


@pytest.mark.parametrize("model", IMUS)
def test_an_imu_that_is_mounted_askew_reports_in_the_body_frame(model):
    bench, poller = imu_on_bench(model, (180, 20, 90))
    bench.rpy_rate = (0, 0, 0.5)
    poll(bench, poller, 0.3)
    samples = poll(bench, poller, 0.4)
    assert len(samples) == 20
    assert np.mean([s.acceleration for s in samples], axis=0) == pytest.approx(STILL, abs=0.35)
    rate = np.mean([s.angular_velocity for s in samples], axis=0)
    assert rate == pytest.approx(0.5 * STILL / G, abs=0.02)
    if model != "mpu6050":
        roll, pitch, _ = tf.to_rpy(tf.from_xyz_quaternion([0, 0, 0, *samples[-1].orientation]))
        assert (roll, pitch) == pytest.approx((ROLL, PITCH), abs=0.015)


@pytest.mark.parametrize("model", IMUS)
@pytest.mark.parametrize("fault", ["silent", "frozen"])
def test_a_dead_imu_is_a_fault_until_it_lives_again(model, fault):
    bench, poller = imu_on_bench(model)
    poll(bench, poller, 0.3)
    bench.emulator.inject(fault, bench.hardware.time)
    poll(bench, poller, 0.5)
    assert poller.fault
    bench.emulator.clear_faults()
    assert poll(bench, poller, 0.8)
    assert poller.fault is None


@pytest.mark.parametrize("model", ["mpu6050", "bno055"])
def test_after_a_brown_out_no_zeros_are_passed_on_and_the_chip_is_set_up_again(model):
    bench, poller = imu_on_bench(model)
    poll(bench, poller, 0.3)
    bench.emulator.inject("brown-out", bench.hardware.time)
    samples = poll(bench, poller, 1.6)
    assert samples
    assert all(each.acceleration == pytest.approx(STILL, abs=0.5) for each in samples)


def test_an_mpu6050_that_restarts_awake_does_not_report_twice_the_acceleration():
    bench, poller = imu_on_bench("mpu6050")
    poll(bench, poller, 0.3)
    bench.emulator.inject("brown-out", bench.hardware.time)
    bench.emulator.registers[0x6B] = 0x01  # Awake, with the ranges of a reset.
    samples = poll(bench, poller, 1.0)
    assert samples
    assert all(each.acceleration == pytest.approx(STILL, abs=0.5) for each in samples)


def test_another_mpu6050_client_reads_the_emulator(monkeypatch):
    bench, _ = imu_on_bench("mpu6050")
    chip = I2CDevice(bench.connect(bench.robot.imu.port), 0x68)
    bus = SimpleNamespace(
        read_byte_data=lambda _, register: chip.read(register, 1)[0],
        write_byte_data=lambda _, register, value: chip.write(register, bytes([value])),
    )
    monkeypatch.setitem(sys.modules, "smbus", SimpleNamespace(SMBus=lambda _: bus))
    from mpu6050 import mpu6050

    client = mpu6050(0x68)
    client.set_accel_range(client.ACCEL_RANGE_8G)
    client.set_gyro_range(client.GYRO_RANGE_1000DEG)
    bench.rpy_rate = (0, 0, 1)
    bench.run(0.1)
    bench.emulator.inject("frozen", bench.hardware.time)  # The client reads a byte at a time.
    assert list(client.get_accel_data().values()) == pytest.approx(STILL, abs=0.45)
    assert np.radians(list(client.get_gyro_data().values())) == pytest.approx(STILL / G, abs=0.04)
    assert client.get_temp() == pytest.approx(25, abs=0.01)


def test_adafruits_bno055_client_reads_the_emulator(monkeypatch):
    import adafruit_bno055

    bench, _ = imu_on_bench("bno055")
    line = bench.connect(bench.robot.imu.port)

    def write(address, data, *, start=0, end=None):
        I2CDevice(line, address).transfer(bytes(data[start:end]), 0)

    def write_then_read(address, data, into, *, out_start=0, out_end=None, in_start=0, in_end=None):
        request, count = bytes(data[out_start:out_end]), len(into[in_start:in_end])
        into[in_start:in_end] = I2CDevice(line, address).transfer(request, count)

    bus = SimpleNamespace(
        try_lock=lambda: True,
        unlock=lambda: None,
        writeto=write,
        writeto_then_readfrom=write_then_read,
    )
    monkeypatch.setattr(adafruit_bno055, "time", SimpleNamespace(sleep=bench.run))
    client = adafruit_bno055.BNO055_I2C(bus)
    client.mode = adafruit_bno055.IMUPLUS_MODE
    bench.rpy_rate = (0, 0, 1)
    bench.run(0.1)
    assert client.acceleration == pytest.approx(STILL, abs=0.15)
    assert client.gravity == pytest.approx(STILL, abs=0.15)
    assert client.gyro == pytest.approx(STILL / G, abs=0.02)
    roll, pitch, _ = tf.to_rpy(tf.from_xyz_quaternion([0, 0, 0, *client.quaternion]))
    assert (roll, pitch) == pytest.approx((ROLL, PITCH), abs=0.015)


def test_adafruits_bno085_client_reads_the_emulator():
    from adafruit_bno08x_rvc import BNO08x_RVC

    bench, _ = imu_on_bench("bno085")
    bench.rpy = list(np.radians([0, 20, 30]))
    bench.run(0.3)
    # The first packet is left out, as it follows the chip's banner.
    sent = bench.emulator.feed(b"", bench.hardware.time)[1:]
    stream = io.BytesIO(b"".join(packet for _, packet in sent))
    uart = SimpleNamespace(read=stream.read, reset_input_buffer=lambda: None)
    yaw, pitch, roll, *acceleration = BNO08x_RVC(uart, timeout=60).heading
    assert (yaw, pitch, roll) == pytest.approx((30, 0, 20), abs=0.8)  # Its roll is about y.
    tilt = math.radians(20)
    assert acceleration == pytest.approx([-G * math.sin(tilt), 0, G * math.cos(tilt)], abs=0.15)


@settings(max_examples=50, derandomize=True)
@given(st.binary(max_size=40))
def test_a_packet_or_a_transfer_is_found_behind_rubbish(rubbish):
    # Rubbish that holds a header cannot always be told from the start of a real message.
    assume(b"I2C" not in rubbish and RVC_PACKET[:2] not in rubbish)
    packets = take_packets(bytearray(rubbish + RVC_PACKET))
    assert packets[-1] == (222, (1, -110, 2085), (-371, -20, 977))
    transfer = Transfer(1, 0x28, b"\x08", 32)
    assert take_transfers(bytearray(rubbish + transfer.request())) == [transfer]


def test_the_emulated_bno085_sends_the_angles_of_the_data_sheets_example():
    bench, _ = imu_on_bench("bno085")
    # The example's acceleration is that of 20.8° about y and -1.2° about x.
    bench.rpy = list(np.radians([-1.2, 20.8, 0]))
    bench.run(0.3)
    packet = take_packets(bytearray(bench.emulator.feed(b"", bench.hardware.time)[-1][1]))[0]
    assert packet.angles[1:] == pytest.approx((-110, 2085), abs=70)


def test_a_bouncing_switch_changes_once_for_each_press():
    bench = SensorBench(scout_text())
    switch = bench.simulator.sensed.switch_of_leg["left_front"]
    debouncer, levels, states = Debouncer(bench.robot.legs[0].foot_switch), [], []
    for millisecond in range(1000):
        now = millisecond / 1000
        switch.push(3.0 if millisecond % 200 >= 100 else 0.0, now)
        levels.append(switch.level(now))
        states.append(debouncer.is_pressed(levels[-1], now))
    assert np.count_nonzero(np.diff(levels)) > 9
    assert np.count_nonzero(np.diff(states)) == 9


PLUG_IN = """
from limbcast.drivers import *

class Chip(ImuEmulator):
    def feed(self, data, now):
        return [(now, bytes([round(10 * self.measure(now).acceleration[2])]))] if data else []

class Reader:
    def __init__(self, sensors, line):
        self.line = line

    def read(self):
        self.line.write(b"?")
        return ImuReading((0, 0, self.line.read(1, 0.01)[0] / 10), (0, 0, 0))

FAMILY = SensorFamily(
    kind=SensorKind.IMU, wiring=Wiring.SERIAL, driver="toy_imu:Reader", emulator="toy_imu:Chip"
)
"""


def test_another_package_adds_a_sensor_model(tmp_path, monkeypatch, request):
    (tmp_path / "toy_imu.py").write_text(PLUG_IN)
    (info := tmp_path / "toy_imu-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: toy_imu\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[limbcast.sensors]\ntoy = toy_imu:FAMILY\n")
    monkeypatch.syspath_prepend(tmp_path)
    registry._entry_points.cache_clear()
    request.addfinalizer(registry._entry_points.cache_clear)
    bench, poller = imu_on_bench("toy")
    assert poll(bench, poller, 0.1)[-1].acceleration[2] == pytest.approx(STILL[2], abs=0.1)
