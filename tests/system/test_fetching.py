"""A walker chooses where to stand for a pick. `benchmarks/fetch.py` runs whole fetches."""

import math

import numpy as np
import pytest

import limbcast
from limbcast_gaits.walker import Posture, Walker
from limbcast_master.supervisor.whole_body.base_placement import Situation, choose_stand
from limbcast_master.tasks.task_scene import transform_scene
from limbcast_shared import transforms as tf
from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.model.planar_pose import PlanarPose
from limbcast_shared.model.scene import Bin, Scene, SceneObject
from limbcast_shared.model.task import PickJob
from on_its_feet import stance_joints
from safety_support import travel
from support import rig_of

CENTAUR = load_robot("centaur")


def stand_for_ball(x, y, *obstacles):
    ball = SceneObject(name="ball", centre=(x, y, 0.025), size=(0.05,) * 3, ball=True)
    scene = Scene(objects=(ball,), obstacles=obstacles, floor=0)
    joints = {"arm": np.array(CENTAUR.limb("arm").rest_joints)}
    situation = Situation(CENTAUR, Walker(CENTAUR), PlanarPose(), 0.09, joints, {}, scene)
    return choose_stand(situation, PickJob(pick="ball"))


def test_the_robot_leans_for_a_ball_just_out_of_reach_and_walks_to_one_farther_away():
    assert stand_for_ball(0.25, 0)[:2] == ([], Posture())
    route, posture, _ = stand_for_ball(0.37, 0)
    assert route == []
    assert posture.z < 0
    x, y, heading = stand_for_ball(0, 1).route[-1]
    assert (x, y, heading) == pytest.approx((0, 0.77, math.pi / 2), abs=0.05)


def test_a_post_in_the_way_is_walked_round():
    post = SceneObject(name="post", centre=(0.8, 0, 0.1), size=(0.05, 0.05, 0.2))
    *_, corner, goal = stand_for_ball(2, 0, post).route
    assert abs(corner.y) > 0.4
    assert math.dist(goal[:2], (2, 0)) < 0.35


def test_a_bin_turns_with_the_scene():
    scene = Scene(bins=(Bin(name="bin", centre=(1, 0, 0), size=(0.2, 0.1, 0.05)),))
    turn = tf.from_xyz_rpy((0.3, 0, 0.1), (0, 0, 0.7))
    walls = transform_scene(scene, turn).fixtures()
    expected = tf.transform_points(turn, [wall.centre for wall in scene.fixtures()])
    assert np.array([wall.centre for wall in walls]) == pytest.approx(expected)
    assert {round(wall.yaw, 9) for wall in walls} == {0.7}


def test_a_hopeless_fetch_moves_nothing_and_a_cancelled_one_stops_the_legs():
    rig = rig_of("centaur", start=stance_joints(CENTAUR))
    robot = rig.client()
    robot.stand()
    task = limbcast.Task(floor=-0.09).ball("ball", (1, 0, -0.065), 0.05)
    task.bin("cup", (0, 1, -0.086), (0.03, 0.03, 0.03))
    [job] = robot.run(task.pick("ball", into="cup"))["jobs"]
    assert job["status"] == "unreachable"
    assert "does not fit into cup" in job["reason"]
    assert robot.status()["arms"] == {"arm": "idle"}

    handle = robot.start(limbcast.Task(floor=-0.09).ball("ball", (1, 0, -0.065), 0.05).pick("ball"))
    while robot.status()["state"] != "walking":
        assert not handle.done
        robot.wait(0.2)
    handle.cancel()
    assert handle.wait()["stopped"]
    assert travel(rig, 0.2) < 0.5
