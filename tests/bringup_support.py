"""A robot's emulated servos on a workbench, with the commands run in this process."""

import io
import json
import re
import shlex
from contextlib import redirect_stderr, redirect_stdout

from limbcast_shared.errors import LimbcastError
from limbcast_shared.files.robot.loader import load_robot
from limbcast_sim.devices.dynamixel.emulator import DynamixelEmulator
from limbcast_slave.drivers.servo_bus.bringup import probe
from servo_support import with_model
from support import built_program

PORT = "/bench/port"


def run(*arguments, status=0):
    """Run a command, check its exit status, and give its output or its error."""
    out = io.StringIO()
    with redirect_stdout(out), redirect_stderr(io.StringIO()):
        try:
            code = built_program()(list(map(str, arguments)), standalone_mode=False) or 0
        except LimbcastError as error:
            code = error.exit_status
            print(error)
    assert code == status, out.getvalue()
    return out.getvalue()


def run_json(*arguments, status=0):
    return json.loads(run(*arguments, "--json", status=status))


def run_advice(fix):
    """Type the command that a finding gives."""
    run(*shlex.split(re.search(r"`limbcast (set-servo[^`]*)`", fix)[1]))


class Workbench:
    """Stands in for every serial port, on a virtual clock."""

    name = PORT

    def __init__(self, monkeypatch, robot="phantomx", model=None):
        self.robot = load_robot(robot)
        limbs = [with_model(limb, model) if model else limb for limb in self.robot.limbs]
        self.motors = {limb.name: DynamixelEmulator.motors_for(limb) for limb in limbs}
        self.bus = DynamixelEmulator(limbs, self.motors)
        self.time, self.latency, self.sent, self._coming = 0.0, 0.0, [], []
        monkeypatch.setattr(probe, "open_line", self._open)

    def _open(self, port, baud):
        self.bus.baud, self._coming = baud, []
        return self

    def now(self):
        return self.time

    def write(self, data):
        self.sent.append(data)
        self._coming += [(at + self.latency, part) for at, part in self.bus.feed(data, self.time)]

    def read(self, size, timeout):
        if not self._coming or self._coming[0][0] > self.time + timeout:
            self.time += timeout
            return b""
        self.time = max(self.time, self._coming[0][0])
        data = b"".join(part for at, part in self._coming if at <= self.time)
        self._coming = [reply for reply in self._coming if reply[0] > self.time]
        return data[:size]

    def close(self):
        pass

    def only_looked(self):
        """Whether nothing but pings and reads went out."""
        packets = [packet for packet in self.sent if any(packet)]
        packets = [p for p in packets if (p[:2], p[4]) != (b"\x55\x55", 14)]  # An LX-16A's ping.
        return {p[7] if p[:4] == b"\xff\xff\xfd\0" else p[4] for p in packets} <= {1, 2}

    def set_rate(self, servo_id, baud):
        servo = self.bus.servo(servo_id)
        servo["baud"] = servo.model.baud_value(baud)
