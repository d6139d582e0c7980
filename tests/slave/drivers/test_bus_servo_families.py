"""The Feetech and LX-16A drivers and their bring-up, on emulated servos."""

import math

import pytest

from bringup_support import run, run_advice, run_json
from bus_servo_support import MODELS, PORT, POSE, Bench, arm_text
from limbcast_shared.files.robot.loader import load_robot
from limbcast_sim.devices.line_faults import LineFaults
from limbcast_slave.drivers.bringup.calibrate import calibrate_robot

MOVED = (0.3, -0.3, 0.5)
each_series = pytest.mark.parametrize("series", MODELS)


def holding(series):
    bench = Bench(series, pose=POSE)
    bench.connect()
    assert not bench.hold().torque_pending
    return bench


@each_series
@pytest.mark.parametrize("faults", [{}, {"echo": True, "lost": 0.2, "unheard": 0.1, "noise": 0.05}])
def test_torque_comes_on_without_a_jump_to_an_old_goal_and_goes_off(series, faults):
    bench = Bench(series, pose=POSE)
    bench.bus.faults = LineFaults(**faults)
    for servo_id in (1, 2, 3):
        bench.bus.servo(servo_id)["goal_position"] = 100
    bench.connect()
    assert (bench.run(1).joints, bench.strengths()) == (bench.positions(), [0, 0, 0])
    assert not bench.hold(2).torque_pending
    assert (bench.positions(), bench.strengths(), bench.faults) == (POSE, [1, 1, 1], set())
    assert bench.run(1, MOVED).held_goals == bench.positions() == MOVED
    bench.driver.disable_torque("arm")
    bench.run(1, POSE)  # A goal that got through would switch the torque on again.
    assert (bench.positions(), bench.strengths(), bench.faults) == (MOVED, [0, 0, 0], set())


@each_series
@pytest.mark.parametrize(
    ("fault", "words"),
    [("brown-out", "restarted"), ("overheat", "overheated"), ("silent", "no answer")],
)
def test_a_fault_is_named_while_goals_keep_coming(series, fault, words):
    bench = holding(series)
    bench.bus.inject(fault, 2, 0.0)
    reading = bench.run(1, POSE)
    assert (words in reading.fault, reading.fault_joint) == (True, "j2")


@each_series
def test_a_servo_that_has_cooled_does_not_take_hold_by_itself(series):
    bench = holding(series)
    bench.bus.servo(2).overheat()
    bench.run(0.6, POSE)
    bench.bus.servo(2).overheat(False)
    bench.run(0.6, POSE)
    assert bench.strengths() == [1, 0, 1]


@each_series
def test_a_flat_battery_is_a_fault(series):
    bench = holding(series)
    bench.bus.inject("low-battery", None, 0.0)
    assert "battery" in bench.run(1.2, POSE).fault


def test_an_lx16a_that_keeps_no_mark_is_driven_all_the_same(monkeypatch):
    bench = Bench("lx16a", pose=POSE)
    servo = bench.bus.servo(1)
    execute = servo.execute
    monkeypatch.setattr(
        servo, "execute", lambda code, data: None if code == 29 else execute(code, data)
    )
    bench.connect()
    bench.hold(1)
    bench.run(1, MOVED)
    assert (bench.positions(), bench.faults) == (MOVED, set())


def test_fingers_squeeze_below_the_overload_threshold_that_lerobot_leaves():
    bench = Bench("so101")
    bench.bus.servo(6)["overload_threshold"], bench.motors[5].obstacle = 25, 0.0
    bench.connect()
    closed = (*bench.hold().joints[:5], -0.8)
    bench.run(3, closed)
    assert (bench.faults, bench.motors[5].load) == (set(), -0.24)


@each_series
def test_scan_lists_each_servo_once_under_its_own_family(monkeypatch, series):
    bench = Bench(series).plug_in(monkeypatch)
    rows = run_json("scan", "--port", PORT, "--baud", bench.bus.baud)["servos"]
    assert [(row["id"], row["model"], row["driver"], row["note"]) for row in rows] == [
        (servo_id, MODELS[series], bench.limb.bus.driver, None) for servo_id in (1, 2, 3)
    ]
    assert (bench.strengths(), bench.positions()) == ([0, 0, 0], [0, 0, 0])


@pytest.mark.parametrize(
    ("series", "register", "value", "words"),
    [
        ("sts", "phase", 0x1C, "Phase"),
        ("sts", "operating_mode", 1, "mode 1"),
        ("sts", "max_position", 2500, "angle limits"),
        ("scs", "max_position", 0, "PWM mode"),
        ("lx16a", "operating_mode", 1, "motor mode"),
        ("lx16a", "min_position", 400, "angle limits"),
    ],
)
def test_check_gives_a_fix_that_lasts(monkeypatch, tmp_path, series, register, value, words):
    bench, path = Bench(series).plug_in(monkeypatch), tmp_path / "arm.toml"
    path.write_text(arm_text(series))
    bench.bus.servo(2)[register] = value
    assert words in bench.connect().fault
    [finding] = run_json("check", path, status=4)["findings"]
    assert words in finding["problem"]
    run_advice(finding["fix"])
    bench.bus.servo(2).brown_out()
    assert run_json("check", path)["findings"] == []


@each_series
def test_a_new_id_outlasts_a_restart(monkeypatch, series):
    bench = Bench(series).plug_in(monkeypatch)
    options = ("--port", PORT, "--driver", bench.limb.bus.driver, "--baud", bench.bus.baud)
    assert "taken" in run("set-servo", 1, *options, "--new-id", 2, status=3)
    run("set-servo", 1, *options, "--new-id", 7)
    bench.bus.servo(1).brown_out()
    assert bench.bus.servo(1).id == 7


def test_check_tells_the_12_volt_sts3215_from_the_other(monkeypatch, tmp_path):
    path = tmp_path / "arm.toml"
    path.write_text(arm_text("sts").replace("STS3215", "STS3215-12V"))
    Bench(path).plug_in(monkeypatch)
    assert run_json("check", path)["findings"] == []
    path.write_text(arm_text("sts"))
    assert 'servo = "STS3215-12V"' in run("check", path, status=4)


@each_series
def test_calibrate_finds_how_the_servos_were_mounted(monkeypatch, tmp_path, series):
    path = tmp_path / "arm.toml"
    path.write_text(arm_text(series) + "directions = [1, -1, 1]\noffsets_deg = [10, -20, 0]\n")
    bench = Bench(path).plug_in(monkeypatch)
    path.write_text(arm_text(series))

    def pose_by_hand(prompt):
        for joint, motor in zip(bench.limb.joints, bench.motors, strict=True):
            motor.position = 0.35 if f"turn arm {joint.name}" in prompt else 0.0
        return ""

    calibrate_robot(str(path), [], None, pose_by_hand, lambda _: None)
    servos = load_robot(path).limbs[0].servos
    assert [servo.direction for servo in servos] == [1, -1, 1]
    assert [math.degrees(servo.offset) for servo in servos] == pytest.approx([10, -20, 0], abs=0.2)
