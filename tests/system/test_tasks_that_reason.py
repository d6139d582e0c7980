"""Stacks, shelves and lost objects in MuJoCo. The long campaign is benchmarks/failing_grips.py."""

import pytest

from failing_grips import CELL
from limbcast.client.task_builder import Task
from limbcast.launcher.virtual_rig import Rig
from limbcast_shared.files.robot.loader import parse_robot
from limbcast_sim.simulator import Simulator

pytest.importorskip("mujoco")

TOWER = """
format = 1
[objects]
base = { size_mm = [40, 40, 40], at_mm = [150, 120, 20] }
middle = { size_mm = [30, 30, 30], at_mm = [-150, -120, 15] }
top = { size_mm = [30, 30, 30], at_mm = [-80, 120, 15] }
[[jobs]]
pick = "top"
onto = "middle"
[[jobs]]
pick = "middle"
to_mm = [0, 40, 55]
[[jobs]]
pick = "base"
to_mm = [0, 40, 20]
"""


def cell(task):
    model = parse_robot(CELL)
    robot = Rig(model, Simulator(model, physics=True)).client()
    robot.sim.place(task)
    return robot


def place_of(robot, name):
    return robot.sim.measure()["objects"][name]["position"]


def test_a_tower_is_built_from_the_bottom_and_stands(tmp_path):
    (tmp_path / "tower.toml").write_text(TOWER)
    robot = cell(task := Task.load(tmp_path / "tower.toml"))
    assert [job["status"] for job in robot.run(task)["jobs"]] == ["done"] * 3
    for name, height in {"base": 0.02, "middle": 0.055, "top": 0.085}.items():
        assert place_of(robot, name) == pytest.approx((0, 0.04, height), abs=0.005)


def test_a_block_is_drawn_out_from_under_a_shelf():
    task = Task().box("block", (0, -0.02, 0.1), (0.03, 0.03, 0.08))
    task.obstacle("board", (0, -0.04, 0.03), (0.16, 0.08, 0.06))
    task.obstacle("roof", (0, -0.04, 0.175), (0.16, 0.08, 0.01))
    robot = cell(task.pick("block", limb="left", to=(0.15, 0.13, 0.04)))
    assert robot.run(task)["jobs"][0]["status"] == "done"
    assert place_of(robot, "block") == pytest.approx((0.15, 0.13, 0.04), abs=0.005)


def test_an_object_is_taken_from_where_it_is_reported_to_be():
    def cube_at(x):
        return Task().box("cube", (x, 0.12, 0.015), (0.03,) * 3).pick("cube", limb="left")

    robot = cell(cube_at(-0.06))
    handle = robot.start(cube_at(0.06))
    robot.wait(0.5)
    robot.scene.box("cube", (-0.06, 0.12, 0.015), (0.03,) * 3)
    [job] = handle.wait()["jobs"]
    assert (job["status"], job["grips"]) == ("done", 1)
    assert robot.sim.measure()["objects"]["cube"]["held_by"] == ["left"]


def test_nothing_is_put_onto_a_base_that_was_lost():
    task = Task(retries=0).box("base", (0.06, 0.12, 0.015), (0.03,) * 3)
    task.box("top", (0.15, 0.15, 0.015), (0.03,) * 3)
    task.pick("base", to=(-0.1, 0.12, 0.015), limb="left").pick("top", onto="base", limb="left")
    robot = cell(task)
    robot.sim.inject("slip", "left", chance=1)
    base, top = robot.run(task)["jobs"]
    assert (base["status"], top["status"], top["grips"]) == ("dropped", "unreachable", 0)
    assert "base, whose own job is not done" in top["reason"]
