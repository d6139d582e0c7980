"""Emulated Feetech and LX-16A servos on a virtual clock, and the packets that are documented."""

import pytest

from limbcast_shared.files.robot.loader import load_robot, parse_robot
from limbcast_sim.simulator import Simulator
from limbcast_sim.virtual_hardware import VirtualHardware
from limbcast_slave.drivers.factory import open_driver
from limbcast_slave.drivers.servo_bus.bringup import probe
from support import ROOT

PORT = "/bench/port"
MODELS = {"sts": "STS3215", "scs": "SCS0009", "lx16a": "LX-16A"}
POSE = (0.2, -0.4, 0.6)
TICK = 0.04


def _read_vectors():
    lines = (ROOT / "tests/sim/devices/bus_servo_vectors.txt").read_text().splitlines()
    rows = [line.split(" | ") for line in lines if not line.startswith("#")]
    return {
        (series, name): (bytes.fromhex(request), bytes.fromhex(reply))
        for series, name, request, reply, _ in rows
    }


VECTORS = _read_vectors()


def arm_text(series, ids=(1, 2, 3)):
    joints = ", ".join(f'{{ name = "j{n}", a_mm = 80, limits_deg = [-90, 90] }}' for n in ids)
    bus = 'driver = "lx16a"\nbaud = 115200' if series == "lx16a" else 'driver = "feetech"'
    return (
        f'format = 1\nname = "bench"\n[limbs.arm]\njoints = [{joints}]\nids = {list(ids)}\n{bus}\n'
        f'servo = "{MODELS[series]}"\nrate_hz = 25\nport = "{PORT}"\n'
    )


class Bench:
    """One emulated limb without weight. It can stand in for every serial port."""

    def __init__(self, series_or_file, ids=(1, 2, 3), pose=()):
        is_series = series_or_file in MODELS
        robot = (
            parse_robot(arm_text(series_or_file, ids)) if is_series else load_robot(series_or_file)
        )
        self.limb = robot.limbs[0]
        simulator = Simulator(robot, physics=False, start={self.limb.name: pose})
        self.hardware = VirtualHardware(simulator)
        self.bus, self.motors = simulator.devices[0], simulator.motors[self.limb.name]
        self.line, self.sent = self.hardware.lines[self.limb.name], []
        self.line.tap = lambda _, data: self.sent.append(data)

    def exchange(self, request):
        return b"".join(reply for _, reply in self.bus.feed(request, self.hardware.time))

    def plug_in(self, monkeypatch):
        def open_line(port, baud):
            self.bus.baud = baud
            self.line.close()
            return self.line

        monkeypatch.setattr(probe, "open_line", open_line)
        return self

    def connect(self, limb=None):
        self.driver = open_driver([limb or self.limb], PORT, lambda *_: self.line)
        return self.run(0.6)

    def run(self, seconds, goals=None):
        """Tick as a slave does. Gives the last reading, and keeps every fault seen."""
        self.faults = set()
        for _ in range(round(seconds / TICK)):
            self.driver.prepare({self.limb.name: goals} if goals else {})()
            reading = self.driver.read(0.7 * TICK)[self.limb.name]
            self.faults |= {reading.fault} - {None}
            self.hardware.run(TICK)
        return reading

    def hold(self, seconds=0.6):
        self.driver.enable_torque(self.limb.name, self.run(TICK).joints)
        return self.run(seconds)

    def positions(self):
        return pytest.approx([motor.position for motor in self.motors], abs=0.006)

    def strengths(self):
        return [motor.strength for motor in self.motors]


class FakeSerial:
    """What other people's clients get in place of pyserial's port."""

    def __init__(self, bench):
        self._bench, self._input = bench, b""

    def write(self, data):
        self._input += self._bench.exchange(bytes(data))
        return len(data)

    def read(self, size):
        data, self._input = self._input[:size], self._input[size:]
        return data

    def reset_input_buffer(self):
        self._input = b""
