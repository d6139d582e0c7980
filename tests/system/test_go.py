"""`go` walks to a place by the odometry, and can be stopped like any other motion."""

import math

import pytest

import limbcast
from limbcast.client.robot_base import channel_of
from on_its_feet import PHANTOMX_STANDING
from safety_support import die, interrupt, travel
from support import rig_of


def standing(**options):
    rig = rig_of("phantomx", start=PHANTOMX_STANDING, **options)
    robot = rig.client()
    robot.stand()
    return rig, robot


def test_it_arrives_where_physics_says_and_knows_it():
    _, robot = standing(physics=True)
    estimate = robot.go(x=0.15, y=-0.1, heading=0.4, speed=0.15)
    truth = robot.sim.measure()
    assert truth["position"][:2] == pytest.approx([0.15, -0.1], abs=0.012)
    assert truth["heading"] == pytest.approx(0.4, abs=math.radians(1.5))
    assert estimate == pytest.approx((*truth["position"][:2], truth["heading"]), abs=0.012)
    assert estimate == robot.odometry()
    assert robot.status()["state"] == "standing"


@pytest.mark.parametrize("ending", ["stop", "death"])
def test_it_ends_with_a_stop_or_with_its_owner(ending):
    rig, robot = standing()
    other = channel_of(rig.client())
    endings = {"stop": lambda: other.request("stop"), "death": lambda: (die(robot), interrupt())}
    rig.at(rig.time + 0.5, endings[ending])
    with pytest.raises((KeyboardInterrupt, limbcast.Refused, limbcast.NoConnection)):
        robot.go(x=2)
    rig.run(2.2)
    assert travel(rig, 0.3) < 0.1
    assert 0.01 < rig.client().odometry().x < 0.15


def test_it_takes_over_its_own_clients_walk_and_no_other():
    rig, robot = standing()
    robot.drive(vx=0.05)
    with pytest.raises(limbcast.Refused, match="another client is driving"):
        rig.client().go(x=0.1)
    assert robot.go(heading=-0.1).heading == pytest.approx(-0.1, abs=0.02)


def test_it_gives_up_if_it_gets_no_closer(monkeypatch):
    monkeypatch.setattr("limbcast_master.sequences.go_to_pose.PATIENCE", 0.6)
    monkeypatch.setattr("limbcast_master.estimation.leg_odometry.LegOdometry.update", lambda *_: 0)
    _, robot = standing()
    with pytest.raises(limbcast.Refused, match="gets no closer, and is 500 mm and 0° away"):
        robot.go(x=0.5)
    assert robot.status()["state"] == "standing"


def test_it_moves_nothing_if_it_cannot_begin():
    robot = rig_of("phantomx").client()
    robot.wait(0.5)
    with pytest.raises(limbcast.Refused, match="run `stand` first"):
        robot.go(x=0.1)
    for wrong in ({"x": math.nan}, {"x": 1e6}, {"x": 0.1, "speed": 0}):
        with pytest.raises(limbcast.BadInput):
            robot.go(**wrong)
    assert robot.status()["state"] == "idle"


def test_arms_have_neither_odometry_nor_go():
    robot = rig_of("kr500").client()
    robot.wait(0.3)
    with pytest.raises(limbcast.BadInput, match="no legs"):
        robot.odometry()
    with pytest.raises(limbcast.BadInput, match="only arms"):
        robot.go(x=0.1)
