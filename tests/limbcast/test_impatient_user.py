"""Any command at any moment, without waiting for the last one to finish."""

import random
from contextlib import suppress

import numpy as np
import pytest

import limbcast
from cmbot_facts import LEGS, STANDING, BusTap, assert_within_limits, global_feet
from support import rig_of


def any_command(chance):
    def near_zero(**sizes):
        return {
            key: chance.uniform(-size, size) * chance.randint(0, 1) for key, size in sizes.items()
        }

    return chance.choice(
        [
            *[("drive", near_zero(vx=0.5, vy=0.2, turn=1))] * 5,
            *[("pose", near_zero(x=0.04, y=0.03, z=0.04, roll=0.1, pitch=0.1, yaw=0.1))] * 2,
            *[("gait", {"name": chance.choice(["tripod", "wave", "ripple", "four-point"])})] * 2,
            *[("stand", {}), ("resume", {})] * 3,
            ("resume", {"without": [chance.choice(list(LEGS))]}),
            ("estop", {}),
            ("stop", {}),
            ("sit", {}),
        ]
    )


@pytest.mark.parametrize("seed", [0])
def test_no_order_of_commands_breaks_a_limit_or_keeps_the_robot_from_standing(seed):
    chance, rig = random.Random(seed), rig_of(start=STANDING, one_bus=True)
    robot, tap = rig.client(), BusTap(rig)
    robot.stand()
    for _ in range(40):
        name, arguments = any_command(chance)
        with suppress(limbcast.Refused):
            robot._channel.request(name, **arguments)
        rig.run(chance.choice([0, 0.01, 0.1, 0.45, 0.8]))
        assert robot.status()["state"] != "fault"
    robot.stop()
    robot.resume()
    robot.stand()
    robot.pose()
    assert_within_limits(tap.joints())
    assert np.abs(global_feet(tap.joints()[-1])[:, 2] + 100).max() < 1
