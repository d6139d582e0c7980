"""`scout` with another IMU, and its emulated sensors on a bench that a test moves by hand."""

import math
import re

from limbcast_shared import quaternions
from limbcast_shared.files.robot.loader import parse_robot, robot_path
from limbcast_sim.sensors.sensed_world import BodyState
from limbcast_sim.simulator import Simulator
from limbcast_sim.virtual_hardware import VirtualHardware
from limbcast_slave.sensors import sensor_set
from limbcast_slave.sensors.bringup import sampling, scan

IMUS = ["mpu6050", "bno055", "bno085"]


def scout_text(model="bno055", rpy_deg=(0, 0, 0), *, calibrated=True, keys=""):
    text = robot_path("scout").read_text().replace('model = "bno055"', f'model = "{model}"\n{keys}')
    text = text.replace("mount_rpy_deg = [0, 0, 0]", f"mount_rpy_deg = {list(rpy_deg)}")
    return text if calibrated else re.sub(r"(?m)^\w+_bias_.*\n", "", text)


class SensorBench:
    """Emulated sensors on a virtual clock. The body's roll, pitch and yaw are `rpy` (rad).

    They change at `rpy_rate` (rad/s), and the feet in `pressed` are pressed.
    """

    def __init__(self, text, seed=0):
        self.robot = parse_robot(text)
        self.simulator = Simulator(self.robot, physics=False, seed=seed)
        self.simulator._read_body_state = self._state
        self.hardware = VirtualHardware(self.simulator)
        self.rpy, self.rpy_rate, self.pressed = [0, 0, 0], (0, 0, 0), set()
        self.emulator = self.simulator.device_on(self.simulator.sensor_lines.line_of["imu"])

    def run(self, seconds):
        for _ in range(math.ceil(seconds / 0.01 - 1e-6)):
            self.rpy = [a + 0.01 * rate for a, rate in zip(self.rpy, self.rpy_rate, strict=True)]
            self.hardware.run(0.01)

    def connect(self, port, baud=0):
        """Open the line that the robot file calls `port`."""
        sensor = next(sensor for sensor in self.robot.sensors if sensor.port == port)
        return self.hardware.open_line(self.hardware.sensor_lines[sensor.name].name, baud)

    def stand_in_for_ports(self, monkeypatch):
        """Have `scan`, `check` and `calibrate` find these sensors, and wait on this clock."""
        monkeypatch.setattr(sensor_set, "open_line", self.connect)
        monkeypatch.setattr(scan, "open_line", self.connect)
        monkeypatch.setattr(sampling, "sleep", self.run)

    def _state(self):
        forces = dict.fromkeys(self.pressed, 3.0)
        return BodyState(quaternions.from_rpy(*self.rpy), foot_forces=forces)
