"""Lines to scripted and to emulated Dynamixel servos, on a virtual clock."""

import math

import pytest

from limbcast_shared.files.robot.loader import load_robot
from limbcast_sim.devices.dynamixel.emulator import DynamixelEmulator
from limbcast_slave.drivers.dynamixel.driver import DynamixelDriver
from limbcast_slave.drivers.servo_bus.register_block import register_block

ROBOT = load_robot("cmbot")
LEG, OTHER = "left_front", "left_middle"  # Servos 4, 5, 6 and 10, 11, 12.
POSE = (0.2, -0.4, 1.0)
MOVED = (0.3, -0.3, 1.1)
TICK = 0.02
COUNT = math.radians(300 / 1023)


class Rig:
    """The line between a driver and emulated servos, which stand still at `POSE`."""

    name = "rig"

    def __init__(self, limbs=None):
        limbs = limbs or [ROBOT.limb(LEG), ROBOT.limb(OTHER)]
        self.motors = {limb.name: DynamixelEmulator.motors_for(limb) for limb in limbs}
        self.bus = DynamixelEmulator(limbs, self.motors)
        for motors in self.motors.values():
            for motor, angle in zip(motors, POSE, strict=False):
                motor.position = angle
        self.time, self.sent, self.coming, self.closed = 0.0, [], [], False
        self.driver = DynamixelDriver(limbs, self)

    def now(self):
        return self.time

    def write(self, data):
        self.sent.append(data)
        self.coming += self.bus.feed(data, self.time)

    def read(self, size, timeout):
        if not self.coming or self.coming[0][0] > self.time + timeout:
            self.time += timeout
            return b""
        due, data = self.coming.pop(0)
        self.time = max(self.time, due)
        return data[:size]

    def close(self):
        self.closed = True

    def run(self, seconds, goals=None):
        """Tick as a slave does. Gives the last readings, and keeps every fault seen."""
        self.faults, end = set(), self.time + seconds
        while self.time < end:
            start = self.time
            self.driver.prepare(goals or {})()
            readings = self.driver.read(TICK / 2)
            self.faults |= {reading.fault for reading in readings.values()} - {None}
            self.time = max(self.time, start + TICK)
        return readings

    def goals(self, limb=LEG):
        return pytest.approx(tuple(motor.goal for motor in self.motors[limb]), abs=COUNT)

    def strengths(self, limb=LEG):
        return [motor.strength for motor in self.motors[limb]]

    def writes(self):
        return [packet for packet in self.sent if packet[4] not in (1, 2)]


class ScriptedLine:
    """Answers each write with the next reply, on a virtual clock."""

    name = "script"

    def __init__(self, *replies, echo=False):
        self.replies, self.echo = list(replies), echo
        self.time, self.reads = 0.0, 0
        self.sent, self.input = [], b""

    def now(self):
        return self.time

    def write(self, data):
        self.sent.append(data)
        self.input += (data if self.echo else b"") + (self.replies.pop(0) if self.replies else b"")

    def read(self, size, timeout):
        self.reads += 1
        data, self.input = self.input[:size], self.input[size:]
        if not data:
            self.time += timeout
        return data


def write(bus, servo_id, model, values):
    """Write adjacent registers of one servo with the Write instruction, and give its reply."""
    block = register_block(model, tuple(values))
    address = block.read_params[: model.protocol]
    return bus.request(model.protocol, servo_id, 3, address + block.encode(values.values()), 0)


def with_model(limb, model):
    servos = tuple(servo.model_copy(update={"model": model}) for servo in limb.servos)
    return limb.model_copy(update={"servos": servos})


def packet_2(servo_id, *body):
    """A Protocol 2.0 packet around a body that is stuffed already. The CRC goes bit by bit."""
    packet, crc = bytes([255, 255, 253, 0, servo_id, len(body) + 2, 0, *body]), 0
    for byte in packet:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ (0x8005 if crc & 0x8000 else 0)) & 0xFFFF
    return packet + crc.to_bytes(2, "little")
