"""Any command at any moment, without waiting for the last one to finish."""

import random
from collections import Counter

import numpy as np

import limbcast
from cmbot_facts import LEGS, STANDING, BusTap, assert_within_limits, global_feet
from support import rig_of

COMMANDS_IN_A_BURST = 10
ON_ITS_FEET = ("standing", "walking", "stopping")
AT_REST = ("idle", "holding", "standing", "sitting")


def shuffled_commands(chance):
    """Give every kind of command, the usual ones several times, in a random order."""

    def near_zero(**sizes):
        return {
            key: chance.uniform(-size, size) * chance.randint(0, 1) for key, size in sizes.items()
        }

    commands = [
        *[("drive", near_zero(vx=0.5, vy=0.2, turn=1)) for _ in range(5)],
        *[("pose", near_zero(x=0.04, y=0.03, z=0.04, roll=0.1, pitch=0.1, yaw=0.1))] * 2,
        *[("gait", {"name": chance.choice(["tripod", "wave", "ripple", "four-point"])})] * 2,
        *[("stand", {}), ("resume", {})] * 3,
        ("resume", {"without": [chance.choice(list(LEGS))]}),
        ("estop", {}),
        ("stop", {}),
        ("sit", {}),
    ]
    chance.shuffle(commands)
    return commands


def may_be_refused(name, arguments, status):
    """Tell whether the robot's state is a reason to refuse a command."""
    state = status["state"]
    if name in ("stop", "estop"):
        return False
    if name == "resume":
        changes_legs = arguments.get("without", []) != status["without"]
        return changes_legs and state not in (*AT_REST, "estop")
    if name == "drive":
        return state not in (*ON_ITS_FEET, "holding")
    if name == "pose":
        return state not in ON_ITS_FEET
    return state == "estop"


def stand_and_set_off(rig, robot, tap):
    """Bring the robot from any state into a walk, and check on the bus that it got there."""
    robot.stop()
    robot.resume()
    robot.stand()
    robot.pose()
    assert np.abs(global_feet(tap.joints()[-1])[:, 2] + 100).max() < 1
    robot.use_gait("tripod")
    since = rig.time
    robot.drive(0.15)
    robot.wait(1)
    strides = np.ptp(global_feet(tap.joints(since))[..., 0], axis=0)
    assert strides.min() > 30  # mm


def test_no_order_of_commands_breaks_a_limit_or_keeps_the_robot_from_walking():
    chance, rig = random.Random(0), rig_of(start=STANDING, one_bus=True)
    robot, tap = rig.client(), BusTap(rig)
    obeyed, obeyed_in_mid_walk = Counter(), 0
    commands = shuffled_commands(chance) + shuffled_commands(chance)
    for first in range(0, len(commands), COMMANDS_IN_A_BURST):
        stand_and_set_off(rig, robot, tap)
        for name, arguments in commands[first : first + COMMANDS_IN_A_BURST]:
            before, refusal = robot.status(), None
            try:
                robot._session.channel.request(name, **arguments)
            except limbcast.Refused as error:
                refusal = error
            if refusal is None:
                obeyed[name] += 1
                obeyed_in_mid_walk += before["state"] == "walking"
            else:
                assert may_be_refused(name, arguments, before), f"{name}: {refusal}"
            rig.run(chance.choice([0, 0.01, 0.1, 0.45, 0.8]))
            assert robot.status()["state"] != "fault"
    stand_and_set_off(rig, robot, tap)
    assert_within_limits(tap.joints())
    assert obeyed.keys() == {"drive", "pose", "gait", "stand", "sit", "stop", "estop", "resume"}
    assert obeyed_in_mid_walk >= 8
