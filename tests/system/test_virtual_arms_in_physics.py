"""A virtual arm has a body in MuJoCo, so what it does to objects is measured."""

import pytest

from arm_support import built_in
from limbcast.client.task_builder import Task
from limbcast.launcher.virtual_rig import Rig
from limbcast_shared.errors import Fault
from limbcast_shared.files.robot.loader import load_robot, parse_robot
from limbcast_sim.simulator import Simulator
from limbcast_slave.drivers.factory import open_driver

pytest.importorskip("mujoco")


def puma(tool=""):
    model = parse_robot(built_in("puma560", tool))
    return Rig(model, Simulator(model, physics=True)).client()


@pytest.mark.parametrize("kind", ["fingers", "suction"])
def test_a_puma_sets_a_box_down_where_it_belongs(kind):
    robot, to = puma(f'tool = {{ kind = "{kind}" }}'), (0.5, 0.05, -0.28)
    task = Task(floor=-0.3).box("box", (0.5, 0.2, -0.28), (0.04,) * 3, yaw=0.3).pick("box", to=to)
    robot.sim.place(task)
    assert robot.run(task)["jobs"][0]["status"] == "done"
    assert robot.sim.measure()["objects"]["box"]["position"] == pytest.approx(to, abs=0.001)
    assert robot.grip() is False


def test_it_is_exact_until_something_blocks_it():
    robot, goal = puma(), [0.2, -1.0, 2.9, 0.0, 0.7, 0.0]
    assert robot.move(joints=goal)["joints"] == pytest.approx(goal, abs=1e-12)
    robot.wait(0.1)
    assert robot.sim.measure()["joints"]["arm"] == pytest.approx(goal, abs=1e-4)
    robot.sim.inject("jam", "arm", "waist")
    with pytest.raises(Fault, match="waist"):
        robot.move(joints=[0.6, *goal[1:]])


def test_it_opens_no_port_but_the_simulators():
    opened = []
    for port in ("/dev/ttyUSB0", "sim:/tmp/tty0"):
        open_driver(load_robot("puma560").limbs, port, lambda name, _: opened.append(name))
    assert opened == ["/tmp/tty0"]
