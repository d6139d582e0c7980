"""A servo model that only the robot file describes."""

import math

import pytest

from bringup_support import PORT, Workbench, run
from limbcast.launcher.virtual_rig import Rig
from limbcast_shared.devices.registry import family_of
from limbcast_shared.errors import BadInput
from limbcast_shared.files.robot.loader import parse_robot
from limbcast_sim.simulator import Simulator

# The figures are those of the ROBOTIS e-manual.
ARM = """format = 1
name = "wet"
[servo_models.XW540-T140]
like = "XM540-W150"
number = 1180
stall_torque_nm = 6.9
speed_rpm = 72
[limbs.arm]
servo = "xw540 t140"
ids = [2, 3]
tool = { kind = "fingers", id = 4 }
joints = [
    { name = "pan", a_mm = 120, limits_deg = [-90, 90] },
    { name = "elbow", a_mm = 100, limits_deg = [-90, 90] },
]
"""


def test_the_data_sheet_is_the_files_and_the_travel_that_of_the_known_model():
    arm = parse_robot(ARM).limb("arm")
    family = family_of(arm)
    known = family.model("XM540-W150")
    for servo in (*arm.servos, arm.tool.servo):
        spec = family.spec_of(servo)
        assert (spec.name, spec.stall_torque, spec.travel) == ("XW540-T140", 6.9, known.travel)
        assert spec.free_speed == pytest.approx(7.54, abs=0.01)
        assert spec.stiffness == pytest.approx(known.stiffness * 6.9 / 7.3)


def test_an_arm_of_such_servos_moves():
    model = parse_robot(ARM)
    robot = Rig(model, Simulator(model, physics=False)).client()
    robot.move(joints=[0.5, -0.4])
    assert robot.sim.measure()["joints"]["arm"][:2] == pytest.approx([0.5, -0.4], abs=0.01)


def test_the_slave_expects_the_described_number_on_the_wire():
    model = parse_robot(ARM)
    wrong_hardware = parse_robot(ARM.replace("1180", "1170"))
    robot = Rig(model, Simulator(wrong_hardware, physics=False)).client()
    robot.wait(1)
    fault = robot.status()["limbs"]["arm"]["fault"]
    assert "expected XW540-T140, found model number 1170" in fault


def test_check_knows_the_model(tmp_path, monkeypatch):
    file = tmp_path / "wet.toml"
    file.write_text(ARM.replace('tool = { kind = "fingers", id = 4 }', ""))
    Workbench(monkeypatch, file)
    run("check", file, "--port", PORT)
    file.write_text(file.read_text().replace("1180", "1170"))
    assert "found model number 1180" in run("check", file, "--port", PORT, status=4)


def test_a_24_volt_model_has_its_own_supply():
    model = parse_robot(ARM.replace("speed_rpm", "voltage_v = 24\nspeed_rpm"))
    robot = Rig(model, Simulator(model, physics=False)).client()
    robot.move(joints=[math.radians(10), 0])
    assert {servo["voltage"] for servo in robot.status()["limbs"]["arm"]["servos"]} == {24}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"XM540-W150"', '"XM999"', "line 4.*unknown servo model 'XM999'"),
        ("6.9", "0", "line 6"),
        ("speed_rpm = 72", "", "speed_rpm"),
        ("number = 1180", "", "needs its `number`"),
        ("ids =", 'driver = "virtual"\nids =', "no list of models"),
    ],
)
def test_a_mistake_is_named(old, new, cause):
    with pytest.raises(BadInput, match=cause):
        parse_robot(ARM.replace(old, new))
