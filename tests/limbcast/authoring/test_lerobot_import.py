"""`init --lerobot`. The formula for lerobot's angles is that of its `motors_bus.py`."""

import json
import math

import pytest

from bringup_support import run
from bus_servo_support import Bench
from limbcast_shared.files.robot.loader import load_robot
from support import rig_of

MOTORS = {
    "shoulder_pan": (-1470, 758, 3292),
    "shoulder_lift": (157, 612, 3001),
    "elbow_flex": (1021, 1001, 3020),
    "wrist_flex": (-88, 1570, 2787),
    "wrist_roll": (1900, 0, 4095),
    "gripper": (-950, 2030, 3474),
}


def calibration(folder, name="arm.json", shift=0, **changes):
    entries = {
        motor: {"id": number, "drive_mode": 0, "homing_offset": offset + shift}
        | {"range_min": low, "range_max": high}
        for number, (motor, (offset, low, high)) in enumerate(MOTORS.items(), 1)
    }
    entries["gripper"] |= changes
    (folder / name).write_text(json.dumps(entries, indent=4))
    return folder / name


@pytest.fixture
def path(tmp_path):
    return tmp_path / "mine.toml"


def test_the_arm_has_lerobots_angles_and_no_stored_setting_changes(tmp_path, path):
    run("init", path, "--from", "so101", "--lerobot", calibration(tmp_path))
    bench = Bench(path, pose=(1.5, -1.2, 0.9, -0.5, 2.6, 0.7))
    bench.connect()
    *angles, fingers = bench.hold().joints
    counts = [bench.bus.servo(number)["present_position"] for number in range(1, 7)]
    lerobot = [
        (count - (low + high) / 2) * 360 / 4095
        for count, (_, low, high) in zip(counts, MOTORS.values(), strict=True)
    ]
    assert list(map(math.degrees, angles)) == pytest.approx(lerobot[:5], abs=0.04)
    opening = (counts[5] - 2030) / (3474 - 2030)
    assert 1 - bench.limb.tool.grip(fingers) == pytest.approx(opening, abs=1e-4)
    assert (bench.faults, bench.strengths()[:5]) == (set(), [1] * 5)
    # The sixth byte of a write is its address, and the EEPROM ends at 40.
    assert min(packet[5] for packet in bench.sent if packet[4] not in (0x02, 0x82)) >= 40


def test_swapped_ports_are_named_and_nothing_gets_torque(monkeypatch, tmp_path, path):
    files = calibration(tmp_path), calibration(tmp_path, "other.json", shift=40)
    run("init", path, "--from", "so101-pair", "--lerobot", files[0], "--lerobot", files[1])
    bench = Bench(path).plug_in(monkeypatch)  # Every port now leads to the left arm.
    right = load_robot(path).limb("right").model_copy(update={"name": "left"})
    fault = bench.connect(right).fault
    assert "homing offset -1470 instead of -1430" in fault
    assert "swapped" in fault
    bench.driver.enable_torque("left", [0.0] * 6)
    bench.run(0.4)
    assert bench.strengths() == [0] * 6
    report = run("check", path, status=4)
    assert (report.count("error: right"), report.count("error: left")) == (6, 0)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"range_max": 2047}, "gripper has a range of only"),
        ({"range_min": 3500}, "gripper has a range of only"),
        ({"range_min": 2, "range_max": 4093}, "count wraps within its travel"),
        ({"range_max": 5000}, "range_max"),
        ({"homing_offset": 2048}, "homing_offset"),
        ({"id": 1}, "the same id"),
    ],
)
def test_a_bad_calibration_writes_nothing(tmp_path, path, changes, words):
    file = calibration(tmp_path, **changes)
    assert words in run("init", path, "--from", "so101", "--lerobot", file, status=2)
    assert not path.exists()


def test_a_calibration_must_suit_the_robot(tmp_path, path):
    given = ("--lerobot", calibration(tmp_path))
    assert "add --from so101" in run("init", path, *given, status=2)
    assert "is for so101" in run("init", path, "--from", "katana", *given, status=2)
    assert "left, right" in run("init", path, "--from", "so101-pair", *given, status=2)
    assert "its own" in run("init", path, "--from", "so101-pair", *given, *given, status=2)
    assert "own port" in run("init", path, "--from", "so101-pair", "--port", "/dev/x", status=2)
    given[1].write_text('{"homing_offset": [1, 2]}')
    assert "early lerobot" in run("init", path, "--from", "so101", *given, status=2)


def test_an_arm_that_rests_folded_beyond_its_urdfs_limits_gets_home(tmp_path, path):
    run("init", path, "--from", "so101", "--lerobot", calibration(tmp_path))
    folded = [math.radians(angle) for angle in (0, -104.9, 88, 53, 0)]  # The ends of the ranges.
    rig = rig_of(path, start={"arm": folded})
    home = load_robot(path).limbs[0].home
    rig.client().move(joints=home)
    assert rig.simulator.measure()["joints"]["arm"][:5] == pytest.approx(home, abs=0.02)
