"""`scan`, `check` and `calibrate` for PWM boards."""

import math
import re
from types import SimpleNamespace

import pytest

from bringup_support import PORT, run, run_json
from limbcast import BadInput, Fault
from limbcast_shared.devices.pwm.servos import PulseScale
from limbcast_shared.files.robot.loader import load_robot, parse_robot
from limbcast_sim.devices.pwm.maestro import FACTORY_RANGE
from limbcast_slave.drivers.bringup.calibrate import calibrate_robot
from limbcast_slave.drivers.pwm.board import board_for
from pwm_support import BOARDS, BoardBench, arm_file, arm_text

SLOPES = "motors = [{ id = 0, us_per_deg = 10.2 }, { id = 1, us_per_deg = 11.9 }]\nids ="
# The servos as they really are: one is reversed, and none has its nominal offset.
AS_BUILT = [("ids =", SLOPES), ("[1, -1, 1]", "[-1, -1, 1]"), ("[0, 45, 40]", "[6, 41, 43]")]


class Builder:
    """Answers the calibration's questions, by reading a protractor on the emulated joints."""

    def __init__(self, bench, *first_answers):
        self.bench, self.first_answers, self.said = bench, list(first_answers), []

    def ask(self, prompt):
        self.bench.hardware.run(self.bench.line.now() - self.bench.hardware.time + 0.02)
        for _ in range(25):
            self.bench.hardware.run(0.02)
        if not (question := re.match(r"Is (\w+) at (\S+)°", prompt)):
            return ""
        if self.first_answers:
            return self.first_answers.pop(0)
        motor = self.bench.motors[["base", "shoulder", "elbow"].index(question[1])]
        error = float(question[2]) - math.degrees(motor.position)
        return "" if abs(error) < 0.3 else "r" if abs(error) > 30 else f"{max(min(error, 20), -20)}"

    def calibrate(self, path):
        calibrate_robot(str(path), [PORT], None, self.ask, self.said.append)


@pytest.mark.parametrize("board", BOARDS)
def test_scan_and_check_find_the_board_and_send_no_pulse(board, monkeypatch, tmp_path):
    bench = BoardBench(arm_text(board)).plug_into(monkeypatch)
    [found] = run_json("scan", "--port", PORT, "--driver", board)["servos"]
    assert found["model"].replace(" ", "").lower().startswith(board)
    result = run_json("check", arm_file(tmp_path, board), "--port", PORT)
    assert [finding["fix"] for finding in result["findings"]] == ["run `limbcast calibrate`"]
    assert bench.pulses(0, 1, 2) == [0, 0, 0]
    bench.emulator.faults.lost = 1
    assert "no answer from the" in run("check", tmp_path / "arm.toml", "--port", PORT, status=4)
    assert "no servo answers" in run("scan", "--port", PORT, "--driver", board, status=4)


def test_only_its_own_family_talks_to_a_maestro(monkeypatch):
    """To a Maestro, the byte FF of a bus servo's ping begins a command that moves a servo."""
    bench = BoardBench(arm_text("maestro")).plug_into(monkeypatch)
    usb_port = SimpleNamespace(device=PORT, vid=0x1FFB, pid=0x8B)
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: [usb_port])
    result = run_json("scan", "--port", PORT)
    assert [servo["driver"] for servo in result["servos"]] == ["maestro"]
    assert result["ports"][0]["error"] is None  # Any other family would have failed to open it.
    usb_port.vid = 0x0403
    bench.sent.clear()
    run("scan", "--port", PORT, status=4)
    assert bench.sent == []


@pytest.mark.parametrize("board", BOARDS)
def test_calibration_finds_direction_offset_and_slope(board, monkeypatch, tmp_path):
    bench = BoardBench(arm_text(board, *AS_BUILT)).plug_into(monkeypatch)
    if board == "pca9685":
        bench.emulator.chips[0x40].clock_mhz = 26.5
    Builder(bench, "nan", "500", "left").calibrate(path := arm_file(tmp_path, board))
    assert "# a comment that calibration must keep" in path.read_text()
    assert bench.pulses(0, 1, 2) == [0, 0, 0]
    assert run_json("check", path, "--port", PORT)["findings"] == []
    assert "their servos cannot be checked" in run("check", path, "--port", PORT)

    [arm] = load_robot(path).limbs
    pose = [math.radians(angle) for angle in (55, 10, -80)]  # This is far from the two marks.
    pulses = {s.id: PulseScale(s).pulse(angle) for s, angle in zip(arm.servos, pose, strict=True)}
    board_for([arm], bench.line).switch_on(pulses)
    Builder(bench).ask("")
    assert [motor.position for motor in bench.motors] == pytest.approx(pose, abs=math.radians(1))


def test_calibration_keeps_the_entries_that_a_template_gave(monkeypatch, tmp_path):
    template = "[templates.t]\nmotors = [{ id = 5, us_per_deg = 9 }]\n[limbs.arm]\ntemplate = 'T'"
    tool = "tool = { kind = 'fingers', id = 5, closed_deg = 40 }\nids ="
    path = arm_file(tmp_path, "maestro", ("[limbs.arm]", template), ("ids =", tool))
    Builder(BoardBench(path.read_text()).plug_into(monkeypatch)).calibrate(path)
    [arm] = load_robot(path).limbs
    slopes = [servo.settings["us_per_deg"] for servo in arm.with_tool_as_joint().servos]
    assert slopes == pytest.approx([11.11, 11.11, 11.11, 9], abs=0.01)


def test_calibration_saves_nothing_that_is_skipped_clipped_or_out_of_reach(monkeypatch, tmp_path):
    path = arm_file(tmp_path, "maestro")
    bench = BoardBench(arm_text("maestro", ("70, 70", "40, 40"), ("[0, 45,", "[25, 45,")))
    builder = Builder(bench.plug_into(monkeypatch), "s")
    builder.calibrate(path)
    builder.calibrate(path)
    assert any("remount the servo's horn" in line for line in builder.said)
    bench.emulator.pulse_range = FACTORY_RANGE
    with pytest.raises(Fault, match=r"sends 2000 µs instead of .*Control Center"):
        Builder(bench, "", "20", "").calibrate(path)
    assert path.read_text() == arm_text("maestro")
    assert bench.pulses(0, 1, 2) == [0, 0, 0]


@pytest.mark.parametrize(
    ("board", "old", "new", "words"),
    [
        ("maestro", "rest_deg = [0, 60, -60]", "", "rest_deg: .*report no position"),
        ("maestro", "[0, 60, -60]", "[0, 60]", "rest_deg: 3 joints need as many"),
        ("maestro", "[0, 60, -60]", "[0, 120, -60]", "rest_deg: .*shoulder"),
        ("maestro", "rest_deg", "home_deg", "home_deg: .*its `rest_deg`"),
        ("maestro", "[-70, 70]", "[-70, 100]", "100° of base needs a pulse of 2611 µs"),
        ("maestro", "[0, 1, 2]", "[0, 1, 24]", "ids are 0 to 23"),
        ("maestro", "ids =", "motors = [{ id = 0, us_per_deg = 111 }]\nids =", "us_per_deg"),
        ("maestro", "ids =", "board = { min_volts = 5 }\nids =", "board: .*no such settings"),
        ("servo2040", "ids =", "board = { min_volt = 5 }\nids =", "min_volts"),
        ("dynamixel", "DS3218", "AX-12", "rest_deg: these servos report their positions"),
    ],
)
def test_a_mistake_in_the_robot_file_is_named(board, old, new, words):
    with pytest.raises(BadInput, match=words):
        parse_robot(arm_text(board, (old, new)))
