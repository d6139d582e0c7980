"""A walker's legs allow for its arm, and its arm for its legs."""

import numpy as np
import pytest

import limbcast
from limbcast_master.supervisor.whole_body.mass_distribution import ArmPoses, centres_of_mass
from limbcast_shared.files.robot.loader import load_robot, parse_robot, robot_path
from on_its_feet import stance_joints
from support import rig_of

CENTAUR = robot_path("centaur").read_text()
STRETCHED = [0, 0, 0, 0]


def standing(path="centaur", **options):
    rig = rig_of(path, start=stance_joints(load_robot(path)), **options)
    robot = rig.client()
    robot.stand()
    return rig, robot


def test_a_limb_on_top_of_a_chassis_is_an_arm_without_being_called_one():
    """As in a first user's file: the CM-Bot, with an arm whose joints could also be a leg's."""
    arm = """
        [limbs.arm]
        convention = "transforms"
        mount_mm = [150, 0, 30]
        joints = [
            { name = "pan", axis = [0, 0, 1], limits_deg = [-120, 120] },
            { name = "shoulder", xyz_mm = [0, 0, 50], axis = [0, 1, 0], limits_deg = [-100, 100] },
            { name = "elbow", xyz_mm = [0, 0, 100], axis = [0, 1, 0], limits_deg = [-140, 140] },
            { name = "wrist", xyz_mm = [0, 0, 100], axis = [0, 1, 0], limits_deg = [-100, 100] },
        ]
        tip_mm = [0, 0, 70]
        ids = [20, 21, 22, 23]
    """
    robot = parse_robot(robot_path("cmbot").read_text() + arm)
    assert (len(robot.legs), [arm.name for arm in robot.arms]) == (6, ["arm"])


def test_the_centre_of_mass_is_where_mujoco_has_it():
    pytest.importorskip("mujoco")
    model, joints = load_robot("centaur"), np.radians([50, -20, 20, 0])
    rig = rig_of("centaur", physics=True, start=stance_joints(model) | {"arm": [*joints, 0]})
    base = rig.simulator.world.data.body("base")
    [ours] = centres_of_mass(model.mass, [ArmPoses(model.limb("arm"), joints[None])])
    assert np.hypot(*ours[:2]) > 0.01
    # MuJoCo's last link ends at the wrist, and ours at the tip.
    assert ours[:2] == pytest.approx((base.subtree_com - base.xpos)[:2], abs=0.001)


def test_a_load_weighs_on_the_tip():
    arm = load_robot("centaur").limb("arm")
    [empty], [loaded] = (
        centres_of_mass(2.0, [ArmPoses(arm, np.zeros((1, 4)), load=load)]) for load in (0, 0.5)
    )
    assert loaded[0] == pytest.approx((2.0 * empty[0] + 0.5 * 0.39) / 2.5)


def test_a_heavy_arm_and_the_legs_each_refuse_what_would_tip_the_robot(tmp_path):
    path = tmp_path / "heavy.toml"
    path.write_text(CENTAUR.replace("mass_g = 50 }", "mass_g = 2500 }"))
    _, robot = standing(path)
    robot.pose(x=0.04)
    with pytest.raises(limbcast.Refused, match=r"could tip.*`pose`"):
        robot.move(joints=STRETCHED)
    robot.pose()
    robot.move(joints=STRETCHED)
    with pytest.raises(limbcast.Refused, match="unstable"):
        robot.pose(x=0.04)


def test_the_legs_neither_step_into_the_arm_nor_lower_it_into_the_floor():
    _, robot = standing()
    with pytest.raises(limbcast.Refused, match="arm would hit the floor"):
        robot.move((0.24, 0, -0.11), approach=(0, 0, -1))
    robot.move((0.215, 0.075, -0.06), approach=(0, 0, -1))
    with pytest.raises(limbcast.Refused, match="arm would hit the floor: `move` it away"):
        robot.sit()
    with pytest.raises(limbcast.Refused, match="arm would hit left_front"):
        robot.drive(0.05, 0, 0.5)
    assert robot.status()["state"] in ("standing", "stopping")
