"""Tasks in MuJoCo, on the virtual clock. The long campaign is benchmarks/pick_scenes.py."""

import math

import numpy as np
import pytest

import pick_scenes
from arm_support import built_in
from limbcast.apps.demo.arm_demo import arm_tour
from limbcast.client.task_builder import Task
from limbcast.launcher.virtual_rig import Rig
from limbcast_shared.errors import Fault, Refused
from limbcast_shared.files.robot.loader import parse_robot
from limbcast_shared.kinematics.chain import Chain
from limbcast_sim.simulator import Simulator
from support import ROOT

pytest.importorskip("mujoco")

EUROBOT = built_in("eurobot")
BALL = (0.21, 0.11, 0.02)


def cell(text=EUROBOT, task=None, **simulated):
    model = parse_robot(text)
    rig = Rig(model, Simulator(model, physics=True, **simulated))
    robot = rig.client()
    if task is not None:
        robot.sim.place(task)
    return rig, robot


def one_ball(at=BALL, **options):
    task = Task(**options).ball("ball", at, 0.04).bin("bin", (0.12, 0.23, 0), (0.08, 0.08, 0.03))
    return task.pick("ball", into="bin")


def ball(robot):
    return robot.sim.measure()["objects"]["ball"]


def until_lifted(robot):
    for _ in range(100):
        robot.wait(0.05)
        if ball(robot)["position"][2] > 0.035:
            return
    pytest.fail("the ball was never lifted")


def test_the_eurobot_demo_fills_its_bins_with_both_arms():
    *fruits, total = arm_tour(cell()[1], lambda _: None)
    assert {fruit["held_by"] for fruit in fruits} == {"left", "right"}
    assert (total["mass_g"], total["arm_contacts"]) == (3 * 150 + 2 * 300, 0)


def test_the_katana_demo_hands_a_ball_over():
    near_stops = {"left": (-170, -128, -123, 158), "right": (170, -128, -123, 158)}
    start = {name: np.radians(joints) for name, joints in near_stops.items()}
    row, total = arm_tour(cell(built_in("katana-pair"), start=start)[1], lambda _: None)
    assert (row["held_by"], row["bin"], total["arm_contacts"]) == ("left, then right", "tray", 0)


def test_a_sample_of_the_seeded_scenes():
    tally = pick_scenes.campaign(range(31, 32))  # One arm's load is in the other's way at the bin.
    assert +tally == {"reachable": 3, "arrived": 3, "unreachable": 1, "reported so": 1}


def test_a_cup_that_stops_short_takes_nothing_and_gives_up():
    _, robot = cell(task=one_ball())
    [job] = robot.run(one_ball((0.21, 0.11, 0.028), retries=1))["jobs"]
    assert (job["status"], job["grips"]) == ("missed", 2)
    assert ball(robot)["position"] == pytest.approx(BALL, abs=1e-3)


def test_a_dry_run_moves_nothing_a_failed_grip_is_tried_again_and_a_lost_object_fetched():
    rig, robot = cell(task=one_ball())
    assert robot.run(one_ball(), dry_run=True)["schedule"][0]["step"] == "reach"
    robot.wait(0.3)
    assert not any(motor.strength for motor in rig.simulator.motors["left"])
    handle = robot.start(one_ball())
    for _ in range(200):
        robot.wait(0.02)
        if ball(robot)["held_by"]:
            break
    robot.sim.inject("drop")
    until_lifted(robot)
    robot.sim.inject("drop", "left")
    [job] = handle.wait()["jobs"]
    assert (job["status"], job["grips"], ball(robot)["bin"]) == ("done", 3, "bin")


@pytest.mark.parametrize("how", ["cancel", "fault"])
def test_an_interrupted_task_is_aborted_and_the_object_kept(how):
    _, robot = cell(task=one_ball())
    handle = robot.start(one_ball())
    with pytest.raises(TimeoutError):
        handle.wait(0.2)
    until_lifted(robot)
    if how == "cancel":
        handle.cancel()
        assert handle.wait()["stopped"]
        with pytest.raises(Refused, match="left holds something"):
            robot.run(one_ball())
    else:
        robot.sim.inject("unplug", "right")
        with pytest.raises(Fault, match="plug the adapter in"):
            handle.wait()
    robot.wait(0.6)
    assert handle.done
    assert handle.report()["jobs"][0]["status"] == "aborted"
    [believed] = robot.status()["task"]["objects"]
    assert believed["held_by"] == ball(robot)["held_by"] == ["left"]
    assert believed["centre"] == pytest.approx(ball(robot)["position"], abs=0.005)
    if how == "cancel":
        robot.limp(limb="left")
        assert robot.status()["task"]["objects"][0]["held_by"] == []


def test_dynamixel_fingers_feel_a_box_and_set_it_down():
    text = EUROBOT[: EUROBOT.index("[limbs.right]")].replace('"suction"', '"fingers"')
    at, size, to = (0.22, 0.11, 0.02), (0.04,) * 3, (0.19, 0.19, 0.02)
    _, robot = cell(text, task := Task().box("ball", at, size).pick("ball", to=to))
    assert robot.run(task)["jobs"][0]["status"] == "done"
    assert ball(robot)["position"] == pytest.approx(to, abs=0.005)
    assert robot.grip() is False


def test_in_a_carry_the_tools_keep_their_distance():
    task = Task.load(ROOT / "examples/tasks/eurobot-carry.toml")
    rig, robot = cell(task=task)
    handle, chains, distances = robot.start(task), [*map(Chain, rig.model.limbs)], []
    while not handle.done:
        robot.wait(0.06)
        if len(robot.sim.measure()["objects"]["bar"]["held_by"]) == 2:
            goals = [node.slave._followers[node.limbs[0]].goal for node in rig.nodes]
            tips = [chain.global_tip_pose(q)[:3, 3] for chain, q in zip(chains, goals, strict=True)]
            distances.append(math.dist(*tips))
    assert [job["status"] for job in handle.wait()["jobs"]] == ["done", "done"]
    assert len(distances) > 30
    assert np.ptp(distances) < 0.001
    bar = robot.sim.measure()["objects"]["bar"]["position"]
    assert bar == pytest.approx((0.23, 0.01, 0.04), abs=0.005)


def test_eight_arms_with_a_slave_each_do_one_task():
    text, task = EUROBOT[: EUROBOT.index("[limbs.left]")], Task()
    for n in range(8):
        text += f'[limbs.arm{n}]\ntemplate = "arm"\nmount_mm = [0, {220 * n}, 130]\n'
        text += "mount_rpy_deg = [-90, -90, 0]\n"
        task.ball(f"ball{n}", (0.1, 0.22 * n - 0.05, 0.02), 0.04)
        task.pick(f"ball{n}")
    rig, robot = cell(text, task)
    report = robot.run(task)
    world = robot.sim.measure()
    assert len(rig.nodes) == len({job["limbs"][0] for job in report["jobs"]}) == 8
    assert [ball["held_by"] for ball in world["objects"].values()] == [
        [f"arm{n}"] for n in range(8)
    ]
    assert min(ball["position"][2] for ball in world["objects"].values()) > 0.04
    assert world["arm_contacts"] == []
    assert report["seconds"] < 6
