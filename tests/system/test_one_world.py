"""Six legs and an arm in one physical world, through master, slaves and serial bytes."""

import math

import numpy as np
import pytest

import limbcast
from limbcast_shared.files.robot.loader import load_robot
from on_its_feet import stance_joints
from support import ROOT, rig_of

pytest.importorskip("mujoco")

FILE = ROOT / "examples/hexapod-with-arm.toml"
HEIGHT = 0.09  # The file's feet stand this far below the centre of the chassis.


def test_it_gets_up_from_the_floor_and_its_tool_is_where_it_was_sent():
    rig = rig_of(FILE, physics=True)
    robot = rig.client()
    assert robot.sim.measure()["position"][2] < HEIGHT - 0.03
    robot.stand()
    robot.sim.measure(reset=True)

    robot.move([0.22, 0.06, 0.12])

    truth = robot.sim.measure()
    x, y, z = truth["position"]
    assert z == pytest.approx(HEIGHT, abs=0.004)
    assert truth["max_tilt"] < math.radians(1)
    assert len(truth["feet_down"]) == 6
    tool = rig.simulator.world.data.body("arm/tip").xpos
    assert math.dist(tool, [x + 0.22, y + 0.06, HEIGHT + 0.12]) < 0.008


def test_after_a_turn_it_picks_a_box_that_was_placed_beside_its_chassis():
    rig = rig_of(FILE, physics=True, start=stance_joints(load_robot(FILE)))
    robot = rig.client()
    robot.stand()
    robot.drive(turn=0.4)
    robot.wait(1)
    robot.stop()
    task = limbcast.Task().obstacle("table", (0.2, 0, -0.04), (0.08, 0.14, 0.08))
    task.box("box", (0.2, 0.05, 0.015), (0.03, 0.03, 0.03), mass=0.02)
    task.bin("tray", (0.2, -0.04, 0.004), (0.08, 0.08, 0.01)).pick("box", into="tray")
    before = robot.sim.measure(reset=True)
    assert before["heading"] > 0.2
    robot.sim.place(task)

    [job] = robot.run(task)["jobs"]
    assert job["status"] == "done", job["reason"]

    robot.wait(0.3)
    truth = robot.sim.measure()
    assert truth["bins"] == {"tray": 0.02}
    offset = np.subtract(truth["objects"]["box"]["position"], truth["position"])
    bearing = math.atan2(offset[1], offset[0]) - before["heading"]
    assert bearing == pytest.approx(math.atan2(-0.04, 0.2), abs=0.08)
    assert truth["position"] == pytest.approx(before["position"], abs=0.003)
    assert truth["max_tilt"] < math.radians(1)
