"""The lasting scene, and the motions that are checked against it."""

import math

import numpy as np
import pytest

import limbcast
from arm_support import arm_rig, begin, built_in, command, goals_of
from cluttered_scenes import HOBBY, ContactJudge
from limbcast import BadInput, Refused, Task
from limbcast.launcher.virtual_rig import Rig
from limbcast_shared.collision.limb_shape import shape_of
from limbcast_shared.collision.shapes import sphere_gaps
from limbcast_shared.files.robot.loader import parse_robot
from limbcast_shared.model.scene import Scene, SceneObject
from limbcast_sim.simulator import Simulator
from scene_support import DOWN, FACING_PAIR, LEFT, PILLAR, RIGHT, VIRTUAL_HOBBY, WALL, record_joints

CUBE = {"at": (0.2, 0.15, 0.015), "size": (0.03, 0.03, 0.03)}


def contacts(rig, rows, at, size):
    """Ask MuJoCo what the arm would have touched, with this box in the world."""
    scene = Scene(obstacles=[SceneObject(name="box", centre=at, size=size)])
    return ContactJudge(rig.model, scene).contacts(np.array(rows))


def arm_at_left(text=VIRTUAL_HOBBY):
    rig, robot = arm_rig(text)
    robot.move(LEFT, approach=DOWN)
    return rig, robot


def test_a_tasks_wall_is_still_known_after_the_task():
    model = parse_robot(HOBBY)
    robot = Rig(model, Simulator(model, physics=True)).client()
    robot.move((0.2, 0.15, 0.1), approach=DOWN)
    task = Task().box("cube", **CUBE).obstacle("wall", **WALL).pick("cube")
    robot.sim.place(task)
    assert robot.run(task)["jobs"][0]["status"] == "done"
    with pytest.raises(Refused, match="would hit wall"):
        robot.move(RIGHT, approach=DOWN, linear=True)
    with pytest.raises(Refused, match="would hit the floor"):
        robot.move((0.2, 0.15, 0.003), approach=DOWN, linear=True)
    robot.move(RIGHT, approach=DOWN)
    truth, [cube] = robot.sim.measure(), robot.scene.describe()["objects"]
    assert not truth["arm_contacts"]
    assert cube["held_by"] == ["arm"]
    assert math.dist(cube["centre"], truth["objects"]["cube"]["position"]) < 0.01
    with pytest.raises(Refused, match="arm holds cube"):
        robot.scene.remove("CUBE")

    robot.move((*RIGHT[:2], 0.025), approach=DOWN, linear=True)
    robot.release()
    robot.wait(0.3)
    [cube], truth = robot.scene.describe()["objects"], robot.sim.measure()["objects"]["cube"]
    assert (cube["held_by"], cube["centre"][2]) == ([], pytest.approx(0.015))
    assert math.dist(cube["centre"], truth["position"]) < 0.01
    robot.grip()
    assert robot.scene.describe()["objects"][0]["held_by"] == ["arm"]
    robot.release()

    robot.scene.obstacle("lamp", (0, 0.5, 0.5), (0.1, 0.1, 0.1))
    robot.sim.place(Task())
    scene = robot.scene.describe()
    assert ([each["name"] for each in scene["obstacles"]], scene["objects"]) == (["lamp"], [])


def test_a_tasks_move_goes_round_a_pillar_but_not_into_the_arm_itself():
    rig, robot = arm_at_left()
    rows = record_joints(rig)
    task = Task().obstacle("pillar", **PILLAR).move({"arm": {"xyz": RIGHT, "approach": DOWN}})
    assert robot.run(task)["jobs"][0]["status"] == "done"
    assert contacts(rig, [rows[0], rows[-1]], **PILLAR)
    assert contacts(rig, rows, **PILLAR) == []
    with pytest.raises(Refused, match="the goal is inside the link after shoulder"):
        robot.run(Task().move({"arm": {"xyz": (-0.04, 0, 0.131), "approach": (-1, 0, 0)}}))


def test_a_move_goes_round_a_resting_arm():
    rig, robot = arm_rig(FACING_PAIR)
    robot.move(joints=np.radians([70, 40, 50, 0, 0]), limb="left")
    robot.move((0, -0.02, 0.25), approach=(0, 1, 0), limb="right")
    rows, resting = record_joints(rig, "left"), robot.status()["limbs"]["right"]["joints"]
    robot.move(joints=np.radians([-70, 40, 50, 0, 0]), limb="left")
    left, right = map(shape_of, rig.model.arms)

    def least_gap(path):
        others = right.sphere_centres(np.array([resting])), right.radii
        return sphere_gaps(left.sphere_centres(np.array(path)), left.radii, *others).min()

    assert least_gap(np.linspace(rows[0], rows[-1])) < 0
    assert least_gap(rows) > 0.009


def test_a_taught_motion_through_an_obstacle_moves_nothing():
    rig, robot = arm_at_left()
    here = robot.status()["limbs"]["arm"]["joints"]
    robot.scene.obstacle("wall", **WALL)
    goals = goals_of(rig)
    with pytest.raises(Refused, match="would hit wall"):
        begin(robot, path=[here, [-here[0], *here[1:]]], times=[0, 2])()
    assert goals == []


@pytest.mark.parametrize("seconds", [0, 0.4])
def test_an_obstacle_that_is_added_in_the_way_stops_a_move(seconds):
    rig, robot = arm_at_left()
    rows, wait = record_joints(rig), begin(robot, xyz=RIGHT, approach=DOWN, speed=0.1)
    robot.scene.obstacle("elsewhere", (-0.3, 0, 0), (0.1, 0.1, 0.1))
    robot.wait(seconds)
    robot.scene.obstacle("wall", **WALL)
    with pytest.raises(Refused, match=r"the scene has changed: .* would hit wall"):
        wait()
    robot.wait(1)
    assert contacts(rig, rows, **WALL) == []
    assert robot.move(RIGHT, approach=DOWN)["miss"] < 0.001


@pytest.mark.parametrize("speed", [0.05, 0.3, 100])
def test_live_tracking_brakes_before_a_wall_and_can_back_away(speed):
    rig, robot = arm_at_left()
    robot.scene.obstacle("wall", **WALL)
    rows = record_joints(rig)

    def steer_through_the_wall():
        with robot.follow() as stream:
            for step in range(1, 100):
                stream.aim((0.2, max(0.15 - speed * 0.04 * step, -0.15), 0.06))
                robot.wait(0.04)

    with pytest.raises(Refused, match=r"has stopped short, since .* was heading into wall"):
        steer_through_the_wall()
    robot.wait(1)
    assert contacts(rig, rows, **WALL) == []
    tip = shape_of(rig.model.arms[0]).chain.global_tip_pose
    assert speed > 0.1 or tip(rows[-1])[1, 3] < 0.08  # A slow arm is let close.
    with robot.follow() as stream:
        stream.aim((0.2, 0.17, 0.06))
        robot.wait(1.2)
    assert tip(rows[-1])[1, 3] == pytest.approx(0.17, abs=0.002)


def test_live_tracking_brakes_before_another_arm():
    _, robot = arm_rig(FACING_PAIR)
    robot.move((0, -0.03, 0.1), approach=DOWN, limb="right")

    def steer_into_it():
        with robot.follow(limb="left") as stream:
            stream.aim((0, -0.03, 0.12))
            robot.wait(2)

    with pytest.raises(Refused, match=r"left has stopped short, .* of right"):
        steer_into_it()


def test_a_path_into_an_obstacle_is_refused_before_anything_moves():
    rig, robot = arm_rig(VIRTUAL_HOBBY)
    robot.scene.obstacle("wall", **WALL)
    goals = goals_of(rig)
    with pytest.raises(Refused, match=r"the path enters wall at \(200, \d+, 60\) mm"):
        robot.track([(0, *LEFT), (3, *RIGHT)])
    assert goals == []


def test_an_arm_does_not_home_with_something_within_its_reach():
    _, robot = arm_rig(built_in("katana"))
    robot.scene.floor(0).obstacle("table", (0, 0, -0.05), (1, 1, 0.1))
    robot.scene.obstacle("lamp", (0.3, 0, 0.3), (0.05, 0.05, 0.6))
    with pytest.raises(Refused, match="lamp is within reach of arm"):
        robot.calibrate()
    request = robot._session.channel.request
    request("calibrate", limb="arm", force=True)
    assert robot.status()["arms"]["arm"] == "homing"
    robot.stop()
    robot.scene.remove("lamp")
    request("calibrate", limb="arm")
    assert robot.status()["arms"]["arm"] == "homing"


def test_the_command_lists_and_edits_the_scene(monkeypatch, tmp_path):
    rig, _ = arm_rig(VIRTUAL_HOBBY)
    monkeypatch.setattr(limbcast, "connect", lambda _: rig.client())
    (task := tmp_path / "cell.toml").write_text(
        "format = 1\nbins.tray = { at_mm = [0, 300, 0], size_mm = [100, 100, 30] }\n"
    )
    assert "no items" in command("scene")
    command("scene", "obstacle", "wall", "--at=1,2,3", "--size=10,20,30")
    command("scene", "obstacle", "Wall", "--at=400,0,150", "--size=20,600,300", "--yaw=90")
    command("scene", "ball", "ball", "--at=200,0,20", "--diameter=40")
    command("scene", "load", task)
    scene = command("scene", "floor", "--height=-10", "--json")
    assert [(item["name"], item["kind"]) for item in scene["items"]] == [
        ("Wall", "obstacle"),
        ("tray", "bin"),
        ("ball", "ball"),
    ]
    wall = scene["items"][0]
    assert [*wall["at_mm"], wall["yaw_deg"], scene["floor_mm"]] == pytest.approx(
        [400, 0, 150, 90, -10]
    )
    for line, cause in [
        ("remove wal", "unknown scene item 'wal'"),
        ("obstacle post --at=0,0,0", "needs --size"),
        ("clear wall", "takes no NAME"),
        ("box cube --at=0,0,0 --size=0.1,0.1,0.1", "in millimetres"),
        ("ball b --at=0,0,0 --diameter=nan", "finite"),
        ("ball <b> --at=0,0,0 --diameter=5", "name"),
    ]:
        with pytest.raises(BadInput, match=cause):
            command("scene", *line.split())
    assert command("scene", "--json") == scene
    assert len(command("scene", "remove", "wall", "--json")["items"]) == 2
    assert command("scene", "clear", "--json") == {"items": [], "floor_mm": None}
