"""An arm on each PWM board, and its emulated board on a virtual line."""

from limbcast_shared.files.robot.loader import parse_robot
from limbcast_sim.simulator import Simulator
from limbcast_sim.virtual_hardware import VirtualHardware

BOARDS = ["maestro", "pca9685", "servo2040"]
ARM = """\
format = 1
name = "arm"

[limbs.arm]
joints = [
    { name = "base", d_mm = 80, alpha_deg = 90, limits_deg = [-70, 70] },
    { name = "shoulder", a_mm = 110, limits_deg = [-10, 100] },
    { name = "elbow", a_mm = 110, limits_deg = [-100, 20] },
]
rest_deg = [0, 60, -60]
driver = "DRIVER"
servo = "DS3218"
ids = [0, 1, 2]
directions = [1, -1, 1]  # a comment that calibration must keep
offsets_deg = [0, 45, 40]
"""


def arm_text(driver, *replacements):
    text = ARM.replace("DRIVER", driver)
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    return text


def arm_file(folder, driver, *replacements):
    (path := folder / "arm.toml").write_text(arm_text(driver, *replacements))
    return path


class BoardBench:
    """An emulated board, whose line records what is sent. Waiting on the line lets time pass."""

    def __init__(self, text):
        self.robot = parse_robot(text)
        self.hardware = VirtualHardware(Simulator(self.robot, physics=False))
        [self.emulator] = self.hardware.simulator.devices
        self.motors = self.hardware.simulator.motors[self.robot.limbs[0].name]
        self.line, self.sent = self.hardware.lines[self.robot.limbs[0].name], []
        self.line.tap = lambda time, data: self.sent.append(data)

    def plug_into(self, monkeypatch):
        """Stand behind every port that bring-up opens."""
        for module in ("board", "calibrate", "check", "pca9685"):
            monkeypatch.setattr(
                f"limbcast_slave.drivers.pwm.{module}.open_line", lambda *_: self.line
            )
        return self

    def exchange(self, request):
        """Send bytes, given as such or in hex, and give the reply."""
        data = bytes.fromhex(request) if isinstance(request, str) else request
        return b"".join(reply for _, reply in self.emulator.feed(data, self.hardware.time))

    def pulses(self, *channels):
        return [self.emulator.pulse_on(channel) for channel in channels]
