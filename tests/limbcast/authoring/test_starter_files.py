import math

import pytest

from bringup_support import run
from limbcast import Refused
from limbcast.experiments.trials import measure_walk
from limbcast_shared.files.robot.loader import built_in_names, load_robot
from support import rig_of

LEG = ("--coxa", 50, "--femur", 70, "--tibia", 120)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "my robot.toml"


def walked(path, speed, *options):
    """A robot from a few measures, once it has walked in physics."""
    pytest.importorskip("mujoco")
    run("init", path, *LEG, *options)
    assert path.read_text().count("joints = [") == 1
    rig = rig_of(path, physics=True)
    robot = rig.client()
    robot.stand()
    walk = measure_walk(robot, (speed, 0, 0), 1, whole_cycle=True)
    assert walk.vx == pytest.approx(speed, rel=0.15)
    assert abs(walk.turn) < math.radians(1)
    assert walk.max_tilt < math.radians(3)
    assert walk.min_margin > 0
    return rig, robot


def test_an_octopod_walks(path):
    rig, _ = walked(path, 0.06, "--legs", 8)
    assert len(rig.model.limbs) == 8


def test_a_quadruped_walks_and_is_refused_a_tripod_with_the_reason(path):
    _, robot = walked(path, 0.03, "--legs", 4)
    with pytest.raises(Refused, match="only 2 feet"):
        robot.use_gait("tripod")


def test_a_protocol_2_hexapod_walks_and_holds_and_resumes_if_its_slave_dies(path):
    rig, robot = walked(path, 0.06, "--servo", "xl430")
    motors = [motor for limb in rig.simulator.motors.values() for motor in limb]
    rig.nodes[0].running = False
    rig.run(1.5)
    rig.nodes[0].restart()
    rig.run(0.8)
    assert rig.simulator.devices[0].servo(2)["bus_watchdog"] == -1
    assert all(motor.strength == 1 for motor in motors)
    robot.resume()
    height = motors[1].position
    robot.sit()
    assert abs(motors[1].position - height) > 0.3


@pytest.mark.parametrize("name", built_in_names())
def test_a_copy_of_a_built_in_robot_keeps_its_measures_and_comments(path, name):
    run("init", path, "--from", name.upper())
    copy = load_robot(path)
    assert (copy.name, copy.limbs) == ("my_robot", load_robot(name).limbs)
    assert path.read_text().startswith("# ")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ((), "--coxa, --femur and --tibia"),
        ((*LEG, "--legs", 5), "4, 6 or 8"),
        ((*LEG, "--femur", 0.07), "--femur takes millimetres"),
        ((*LEG, "--tibia", "inf"), "--tibia takes millimetres"),
        ((*LEG, "--width", "nan"), "--width takes millimetres"),
        ((*LEG, "--mass", 1.2), "grams"),
        ((*LEG, "--servo", "SG90"), "unknown servo model"),
        ((*LEG, "--from", "cmbot"), "not both"),
        (("--from", "phantom"), "did you mean 'phantomx'"),
    ],
)
def test_bad_measures_write_nothing(path, options, words):
    assert words in run("init", path, *options, status=2)
    assert not path.exists()


def test_a_file_is_only_overwritten_by_force_and_weak_servos_are_named(path):
    path.write_text("mine")
    assert "--force" in run("init", path, "--from", "cmbot", status=2)
    assert path.read_text() == "mine"
    port = 'a"b\\c\n'
    assert "sag" in run("init", path, *LEG, "--servo", "XL-320", "--port", port, "--force")
    assert load_robot(path).limbs[0].bus.port == port
