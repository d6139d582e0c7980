"""A limp leader steers a follower, through slaves and serial bytes."""

import math

import numpy as np
import pytest

import limbcast
from limbcast.launcher.virtual_rig import Rig
from limbcast_shared.files.robot.loader import parse_robot
from limbcast_sim.simulator import Simulator
from mirror_lag import guide_by_hand

# Two planar arms, far apart. The follower's elbow has the narrower range.
PAIR = """format = 1
name = "pair"
[templates.arm]
servo = "XL430"
ids = [1, 2]
home_deg = [0, 20]
link_radius_mm = 10
tool = { kind = "fingers", id = 3 }
[limbs.leader]
template = "arm"
mount_mm = [0, 2000, 50]
joints = [
    { name = "pan", a_mm = 150, limits_deg = [-120, 120] },
    { name = "elbow", a_mm = 150, limits_deg = [-120, 120] },
]
[limbs.follower]
template = "arm"
mount_mm = [0, 0, 50]
joints = [
    { name = "pan", a_mm = 150, limits_deg = [-120, 120], acceleration_deg_s2 = 900 },
    { name = "elbow", a_mm = 150, limits_deg = [-45, 45], acceleration_deg_s2 = 900 },
]
"""


class Pair:
    """The rig, with a hand on the leader and a log of the follower's true joints in degrees."""

    def __init__(self, hand, zones=""):
        model = parse_robot(PAIR + zones)
        self.rig = Rig(model, Simulator(model, physics=False))
        self.robot, self.log = self.rig.client(), []
        self.motors = self.rig.simulator.motors
        guide_by_hand(self.rig, "leader", lambda time: np.radians(hand(time)))
        self.rig.every(0.02, lambda: self.log.append(self.follower))

    @property
    def follower(self):
        return [math.degrees(motor.position) for motor in self.motors["follower"]]

    def speeds(self):
        """The pan's speeds (°/s), each over a tenth of a second."""
        return np.abs(np.diff(np.array(self.log)[::5, 0])) / 0.1

    def mirror(self, seconds=None):
        self.robot.mirror("leader", "follower", seconds=seconds)


def test_the_first_gap_is_closed_slowly_and_the_followers_limits_hold():
    pair = Pair(lambda time: [60, 90, 45])
    pair.mirror(3)
    assert pair.follower == pytest.approx([60, 45, 45], abs=0.5)
    assert 25 < pair.speeds().max() < 36
    assert max(elbow for _, elbow, _ in pair.log) < 45.1
    assert [motor.strength for motor in pair.motors["leader"]] == [0, 0, 0]
    assert pair.robot.status()["arms"] == {"leader": "limp", "follower": "holding"}


def test_it_keeps_up_once_the_gap_is_closed():
    pair = Pair(lambda time: [np.clip(100 * (time - 1), 0, 100), 20, 0])
    pair.mirror(2.5)
    assert pair.speeds().max() > 95
    assert pair.follower[0] == pytest.approx(100, abs=0.5)


def test_the_follower_brakes_when_the_leader_goes_silent():
    pair = Pair(lambda time: [np.clip(50 * (time - 1), 0, 110), 20, 0])
    leaders_slave = next(node for node in pair.rig.nodes if node.limbs == ["leader"])
    pair.rig.at(2, lambda: setattr(leaders_slave, "running", False))
    with pytest.raises(limbcast.Fault, match="leader has gone silent"):
        pair.mirror()
    pair.rig.run(1)
    assert 48 < pair.follower[0] < 60  # The leader was at 50° when it fell silent.


def test_a_stop_ends_it_for_good():
    pair = Pair(lambda time: [np.clip(50 * (time - 1), 0, 110), 20, np.clip(30 * time, 0, 90)])
    other = pair.rig.client()
    pair.rig.at(2, lambda: other._session.channel.request("stop"))
    with pytest.raises(limbcast.Refused, match="stop"):
        pair.mirror()
    pair.rig.run(1)
    assert pair.follower == pytest.approx([52, 20, 60], abs=4)


def test_the_follower_waits_at_an_obstacle_and_catches_up_slowly():
    # The straight arm would touch this ball at a pan of 45° - asin(25 / 255) = 39.4°.
    ball = "[zones.ball]\ncentre_mm = [180, 180, 50]\nradius_mm = 15\n"
    pair = Pair(lambda time: [np.interp(time, [1, 2, 3, 3.2], [0, 90, 90, -20]), 0, 0], ball)
    pair.mirror(6)
    pans = np.array(pair.log)[:, 0]
    assert 30 < pans.max() < 39.4
    assert pair.speeds()[30:].max() < 36
    assert pans[-1] == pytest.approx(-20, abs=0.5)


def test_fingers_squeeze_an_object_without_the_leaders_full_grip():
    pair = Pair(lambda time: [0, 20, np.clip(90 * (time - 1), 0, 90)])
    fingers = pair.motors["follower"][2]
    fingers.obstacle, loads = math.radians(40), []
    pair.rig.every(0.02, lambda: loads.append(abs(fingers.load)))
    pair.mirror(4)
    assert 0.05 < min(loads[130:]) <= max(loads[130:]) < 0.8


@pytest.mark.parametrize(
    ("text", "follower", "cause"),
    [
        (PAIR, "leader", "cannot follow itself"),
        (
            PAIR.replace(
                "limits_deg = [-45, 45], acceleration_deg_s2 = 900", "limits_mm = [0, 45]"
            ).replace('servo = "XL430"', 'driver = "virtual"'),
            "follower",
            "same turning and sliding joints",
        ),
        (
            PAIR.replace('servo = "XL430"', 'driver = "maestro"\nservo = "DS3218-270"').replace(
                "home_deg", "rest_deg"
            ),
            "follower",
            "report no position",
        ),
    ],
    ids=["itself", "other joints", "pwm"],
)
def test_an_unfit_pair_is_refused_and_nothing_goes_limp(text, follower, cause):
    model = parse_robot(text)
    robot = Rig(model, Simulator(model, physics=False)).client()
    with pytest.raises(limbcast.BadInput, match=cause):
        robot.mirror("leader", follower)
    assert set(robot.status()["arms"].values()) == {"idle"}
