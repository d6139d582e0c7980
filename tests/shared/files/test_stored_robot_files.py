"""Files of each released format, which use every key, still mean what they meant."""

from math import radians

import pytest

from limbcast_shared.devices.katana.settings import motor_settings
from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.kinematics.chain import Chain
from support import ROOT

approx = pytest.approx
SAMPLES = ROOT / "tests" / "release" / "samples" / "robots"


def test_a_calibrated_walker_of_format_1():
    robot = load_robot(SAMPLES / "walker-1.toml")
    body, leg = robot.body, robot.limb("right_rear")
    assert (*body.size, body.mass, body.lift, body.friction) == approx(
        (0.16, 0.12, 0.04, 0.75, 0.022, 0.8)
    )
    assert (len(robot.limbs), leg.stance) == (4, approx((0.135, 0, -0.095)))
    assert Chain(leg).global_tip_pose([0, 0, 0])[:3, 3] == approx([-0.08, -0.18, -0.13])
    assert [(j.lower, j.upper, j.speed, j.acceleration, j.mass) for j in leg.joints] == [
        approx((*map(radians, (-60, 60, 180, 360)), 0.025)),
        approx((*map(radians, (-90, 90, 300, 360)), 0.06)),
        approx((*map(radians, (-90, 55, 180, 720)), 0.06)),
    ]
    assert [(s.id, s.model, s.direction, s.offset) for s in leg.servos] == [
        (11, "AX-12", -1, approx(radians(2.3))),
        (12, "MX-28", 1, approx(radians(-14.1))),
        (13, "XL430", -1, approx(radians(7.6))),
    ]
    assert (leg.bus.port, leg.bus.baud, leg.bus.rate) == ("/dev/ttyUSB1", 1_000_000, 40)


def test_a_cell_of_format_1():
    gantry, katana = load_robot(SAMPLES / "arms-1.toml").limbs
    (rail, spindle), tool, (zone,) = gantry.joints, gantry.tool, gantry.zones
    assert (rail.upper, rail.speed, rail.acceleration, spindle.continuous) == (0.4, 0.25, 0.5, True)
    tip = Chain(gantry).global_tip_pose([0.1, 0])
    assert (*tip[:3, 3], *tip[:3, 0]) == approx((0.1, 0, 0.22, 0, -1, 0))
    assert (*gantry.home, *gantry.approach) == approx((0.15, radians(30), 0, 1, 0))
    assert (gantry.link_radius, gantry.stall_rule.reaction) == (0.02, "back-off")
    assert (gantry.stall_rule.max_error, gantry.stall_rule.seconds) == approx((radians(6), 0.3))
    assert (tool.kind, tool.servo.id, tool.servo.model) == ("suction", 9, "XL330")
    assert (tool.open_angle, tool.closed_angle, tool.speed) == approx(
        tuple(map(radians, (5, 60, 90)))
    )
    assert (tool.opening, tool.holding_load) == approx((0.03, 0.15))
    assert (*zone.size, zone.radius) == approx((0.9, 0.8, 0.1, 0.005))
    assert (zone.pose[4], zone.pose[11]) == approx((1, -0.06))

    motor = motor_settings(katana.servos[0])
    assert Chain(katana).global_tip_pose([radians(90)])[:3, 3] == approx([0.03, 0, 0.2])
    assert (motor.counts_per_turn, motor.stops) == (51200, (20000, -20000))
    assert (motor.max_pwm, motor.max_speed) == (100, 50)
