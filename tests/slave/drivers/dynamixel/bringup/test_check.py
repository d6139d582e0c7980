import pytest

from bringup_support import PORT, Workbench, run, run_advice, run_json
from limbcast_sim.devices.line_faults import LineFaults


@pytest.fixture
def prepared(monkeypatch, tmp_path):
    def prepare(model="AX-12", *edits, delay=10):
        path = tmp_path / "robot.toml"
        run("init", path, "--from", "phantomx", "--port", PORT)
        text = path.read_text()
        for old, new in [("AX-12", model), *edits]:
            text = text.replace(old, new)
        path.write_text(text)
        desk = Workbench(monkeypatch, path)
        for limb in desk.robot.limbs:
            for servo in limb.servos:
                desk.bus.servo(servo.id)["return_delay"] = delay
        return desk, path

    return prepare


def setting(name, value):
    return lambda desk: desk.bus.servo(9).__setitem__(name, value)


def supply(volts):
    return lambda desk: setattr(desk.bus, "voltage", volts)


def latched(desk):
    desk.bus.servo(9).overload()
    desk.bus.servo(9).overload(False)


def new_from_the_box(desk):
    desk.bus.servo(9).reset_id()
    desk.set_rate(9, 57600)


@pytest.mark.parametrize(
    ("model", "cause", "words"),
    [
        ("AX-12", setting("max_position", 0), "left_rear femur (servo 9) is in wheel mode"),
        ("AX-12", setting("max_position", 600), "angle limits of 0 to 600"),
        ("AX-12", setting("status_return_level", 0), "answers pings, but no reads"),
        ("AX-12", lambda desk: desk.set_rate(9, 500_000), "answers at 500000 baud"),
        ("MX-28", setting("min_position", 4095), "multi-turn"),
        ("XL430", setting("operating_mode", 1), "wheel mode"),
        ("XL430", setting("secondary_id", 7), "would obey the orders for left_rear coxa"),
        ("XL430", setting("p_gain", 0), "P gain set to 0"),
        ("MX-64", setting("torque_control", 1), "torque control mode"),
        ("XL430", latched, "overloaded"),
        ("XL430", new_from_the_box, "a stray id 1 answers at 57600 baud"),
    ],
)
def test_the_command_that_a_finding_gives_mends_it(prepared, model, cause, words):
    desk, path = prepared(model)
    cause(desk)
    (finding,) = run_json("check", path, status=4)["findings"]
    assert words in finding["problem"]
    assert desk.only_looked()
    run_advice(finding["fix"])
    assert "All is well" in run("check", path)


@pytest.mark.parametrize(
    ("cause", "status", "problem", "fix"),
    [
        (setting("model_number", 18), 4, "expected AX-12, found AX-18", "`servo`"),
        (setting("id", 77), 4, "no answer from left_rear femur (servo 9)", "cables"),
        (setting("id", 1), 4, "talks over left_front coxa", "--new-id 9"),
        (supply(8.4), 4, "gets 8.4 V", "charge"),
        (supply(13.8), 4, "gets 13.8 V", "within that range"),
        (lambda desk: desk.bus.servo(9).overheat(), 4, "overheated", "cool"),
        (setting("temperature_limit", 40), 0, "is at 32 °C", "cool"),
        (latched, 0, "after an alarm", "load"),
        (setting("return_delay", 250), 0, "500 µs", "set-servo 9 "),
        (lambda desk: setattr(desk.bus, "faults", LineFaults(unheard=1)), 4, "no servo", "power"),
    ],
)
def test_each_finding_comes_alone_and_with_its_fix(prepared, cause, status, problem, fix):
    desk, path = prepared()
    cause(desk)
    result = run_json("check", path, status=status)
    (finding,) = result["findings"]
    assert problem in finding["problem"]
    assert fix in finding["fix"]
    assert result["ok"] == (status == 0)
    assert desk.only_looked()


def test_a_homing_offset_is_shown_and_can_be_cleared(prepared):
    desk, path = prepared("XL430")
    desk.bus.servo(9)["homing_offset"] = -900
    (finding,) = run_json("check", path)["findings"]
    assert "Homing Offset of -900, which shifts its angles by -79°" in finding["problem"]
    run_advice(finding["fix"])
    assert "All is well" in run("check", path)


def test_reverse_mode_is_shown(prepared):
    desk, path = prepared("XL430")
    desk.bus.servo(9)["drive_mode"] = 1
    assert "Reverse Mode" in run("check", path)


@pytest.mark.parametrize(("model", "words"), [("XL430", "seam"), ("AX-12", "no valid reading")])
def test_a_joint_beyond_its_servos_travel_is_an_error(prepared, model, words):
    desk, path = prepared(model)
    servo = desk.robot.limb("left_rear").servos[1]
    shaft = 3.3 if model == "XL430" else 2.7
    desk.bus.servo(servo.id).motor.position = servo.direction * (shaft - servo.offset)
    (finding,) = run_json("check", path, status=4)["findings"]
    assert words in finding["problem"]
    assert "by hand" in finding["fix"]


def test_a_reset_servo_is_found_where_the_file_has_no_id_1(prepared):
    desk, path = prepared("AX-12", ("[1, 3, 5]", "[19, 3, 5]"))
    desk.bus.servo(19).reset_id()
    (finding,) = run_json("check", path, status=4)["findings"]
    run_advice(finding["fix"])
    assert desk.bus.servo(19)["id"] == 19


def test_the_rate_agrees_with_the_bytes_on_the_wire(prepared):
    _, path = prepared(delay=250)
    (line,) = run_json("check", path)["ports"]
    # 62 bytes of goals, then 18 reads of 16 bytes and 500 µs each, at 10 µs a byte.
    assert (line["read_ms"], line["max_rate_hz"]) == (0.66, pytest.approx(1 / 0.0125, abs=0.1))


def test_a_slow_adapter_is_measured(prepared):
    desk, path = prepared()
    desk.latency = 0.016
    result = run_json("check", path)
    latency, rate = result["findings"]
    assert "back for 16 ms" in latency["problem"]
    assert "latency_timer" in latency["fix"]
    assert "7.2 times a second" in rate["problem"]


def test_a_line_too_slow_for_the_goals_is_an_error(prepared):
    _, path = prepared("AX-12", ("1000000", "19200"))
    (finding,) = run_json("check", path, status=4)["findings"]
    assert "lower `rate_hz` to 12" in finding["fix"]


def test_a_lossy_line_is_noticed(prepared):
    desk, path = prepared()
    desk.bus.faults = LineFaults(lost=0.12, seed=2)
    assert "reads failed" in run("check", path)


def test_a_robot_without_hardware_or_ports_is_bad_input():
    assert "no hardware" in run("check", "puma560", status=2)
    assert "--port" in run("check", "cmbot", status=2)


def test_a_missing_port_is_a_finding(tmp_path):
    (finding,) = run_json("check", "phantomx", "--port", tmp_path / "tty", status=4)["findings"]
    assert "plug the adapter in" in finding["fix"]
