"""Arms on the virtual clock, and the odd arms that tests need."""

import json

import numpy as np

from limbcast.client.robot_base import await_limbs
from limbcast.client.task_builder import spec_of
from limbcast.launcher.virtual_rig import Rig
from limbcast_master.tasks.task_planner import plan_from_rest
from limbcast_shared.files.robot.loader import load_robot, parse_robot, robot_path
from limbcast_sim.simulator import Simulator
from support import cli_here


def arm_text(*joints, convention="dh", extra=""):
    rows = ",\n".join(f'{{ name = "j{n}", {joint} }}' for n, joint in enumerate(joints, 1))
    return (
        f'format = 1\nname = "odd"\n[limbs.arm]\ndriver = "virtual"\n'
        f'convention = "{convention}"\n{extra}\njoints = [\n{rows}\n]\n'
    )


TURN = "limits_deg = [-360, 360]"
# Universal Robots' published DH parameters. Its wrist is not spherical.
UR5 = arm_text(
    f"d_mm = 89.159, alpha_deg = 90, {TURN}",
    f"a_mm = -425, {TURN}",
    f"a_mm = -392.25, {TURN}",
    f"d_mm = 109.15, alpha_deg = 90, {TURN}",
    f"d_mm = 94.65, alpha_deg = -90, {TURN}",
    f"d_mm = 82.3, {TURN}",
    extra="home_deg = [0, -80, 100, -110, -90, 0]",
)
SCARA = arm_text(
    "d_mm = 300, a_mm = 250, limits_deg = [-130, 130]",
    "a_mm = 200, alpha_deg = 180, limits_deg = [-140, 140]",
    "limits_mm = [0, 200]",
    "d_mm = 40, limits_deg = [-180, 180]",
    extra="home_deg = [20, 60, 50, 0]",
)
SEVEN = arm_text(
    *(
        f"d_mm = {d}, alpha_deg = {alpha}, limits_deg = [-150, 150]"
        for d, alpha in [(340, 0), (0, -90), (400, 90), (0, 90), (400, -90), (0, -90), (126, 90)]
    ),
    convention="modified-dh",
    extra="home_deg = [0, 30, 0, -70, 0, 60, 0]",
)
# The common hobby arm: a turret, three links and a roll.
HOBBY = arm_text(
    "xyz_mm = [0, 0, 60], limits_deg = [-150, 150]",
    "xyz_mm = [10, 0, 40], axis = [0, 1, 0], limits_deg = [-100, 100]",
    "xyz_mm = [24, 0, 128], axis = [0, -1, 0], limits_deg = [-110, 110]",
    "xyz_mm = [124, 0, 0], axis = [0, 1, 0], limits_deg = [-110, 120]",
    "xyz_mm = [60, 0, 0], axis = [1, 0, 0], limits_deg = [-150, 150]",
    convention="transforms",
    extra="tip_mm = [66, 0, 0]\napproach_axis = [1, 0, 0]\nhome_deg = [0, 0, 0, 60, 0]",
)


def built_in(name, extra=""):
    """A built-in's text. What is added goes into its last limb, or opens a table of its own."""
    return robot_path(name).read_text() + extra


def arm_rig(text, **simulated):
    model = parse_robot(text)
    rig = Rig(model, Simulator(model, physics=False, **simulated))
    return rig, rig.client()


def plan_at_home(task, robot):
    """Give the report of a task's dry run, with the arms of this robot file at rest."""
    model = load_robot(robot)
    return plan_from_rest(model, spec_of(task, model))


def command(*arguments, **options):
    """Run a command in this process, and give its JSON if it is asked for any."""
    result = cli_here(*arguments, **options)
    return json.loads(result.stdout) if "--json" in arguments else result.stdout


def begin(robot, limb="arm", **goal):
    """Start a move without waiting for it. Gives a function that does the waiting."""
    await_limbs(robot, [limb])
    reply = robot._session.channel.request("move", goals={limb: goal})
    return lambda: robot._session.await_job(reply)


def goals_of(rig, limb="arm"):
    """A list that fills with the goals that the limb's slave sends to its driver."""
    node = next(node for node in rig.nodes if limb in node.limbs)
    rig.run(0.3)
    follower, goals = node.slave._followers[limb], []
    advance = follower.advance

    def recorded(*arguments):
        goals.append(np.array(advance(*arguments)))
        return follower.goal

    follower.advance = recorded
    return goals


def assert_within_limits(goals, limb):
    path, step = np.array(goals), 1 / limb.bus.rate
    for order, key in ((1, "speed"), (2, "acceleration")):
        peaks = np.abs(np.diff(path, order, axis=0)).max(axis=0) / step**order
        assert (peaks <= [getattr(joint, key) * 1.001 for joint in limb.joints]).all(), key
    assert (path >= [joint.lower - 1e-9 for joint in limb.joints]).all()
    assert (path <= [joint.upper + 1e-9 for joint in limb.joints]).all()
