"""The `[sensors]` of a robot file: what they mean, and what is said about each mistake."""

import math

import pytest

from limbcast import BadInput
from limbcast_shared.files.robot.loader import parse_robot, robot_path

WALKER = robot_path("phantomx").read_text()
IMU = '[sensors.imu]\nmodel = "bno055"\nport = "/dev/i2c-1"\n'
SWITCH = '[sensors.toe]\nmodel = "foot-switch"\nlimb = "left_rear"\nport = "/dev/gpiochip0"\n'
TOE = SWITCH + "pin = 5\n"
HEEL = TOE.replace("toe", "heel")


def test_sensors_are_read_in_si_units_and_hang_on_their_limbs():
    imu_keys = "mount_mm = [10, 0, 25]\nmount_rpy_deg = [0, 0, 90]\ngyro_bias_deg_s = [180, 0, 0]\n"
    robot = parse_robot(WALKER + IMU.replace("bno", "BNO") + imu_keys + TOE + 'active = "High"')
    assert robot.legs[0].sensors == (robot.imu,)
    assert (robot.imu.model, robot.imu.settings) == ("bno055", {"address": 0x28})
    assert robot.imu.position == pytest.approx((0.01, 0, 0.025))
    assert robot.imu.rpy == pytest.approx((0, 0, math.pi / 2))
    assert robot.imu.calibration.gyro_bias == pytest.approx((math.pi, 0, 0))
    switch = robot.limb("left_rear").foot_switch
    assert switch.settings == {"pin": 5, "active": "high", "debounce_ms": 15}


MISTAKES = [
    (IMU.replace("bno055", "bno55"), "sensors.imu.model", "bno055"),
    (IMU.replace('port = "/dev/i2c-1"', ""), "sensors.imu", 'needs a `port`, such as "/dev/i2c-1"'),
    (IMU + "adress = 0x29", "sensors.imu.adress", "address"),
    (IMU + "address = 28", "sensors.imu.address", "0x28 or 0x29"),
    (IMU + 'limb = "left_frnt"', "sensors.imu.limb", "left_front"),
    (IMU + IMU.replace("imu", "spare"), "sensors.spare", "one IMU, and imu is one already"),
    (IMU + TOE.replace("toe", "IMU"), "sensors", "differ only in letter case"),
    (IMU.replace("imu", "Left_Front"), "sensors.Left_Front", "a limb has this name"),
    (SWITCH, "sensors.toe", "pin"),
    (SWITCH + "pin = 256", "sensors.toe.pin", "255"),
    (TOE + 'active = "open"', "sensors.toe.active", "high"),
    (TOE + "mount_mm = [0, 0, 0]", "sensors.toe.mount_mm", "belongs to an IMU"),
    (TOE.replace('limb = "left_rear"', ""), "sensors.toe", "needs a `limb`"),
    (TOE.replace('port = "/dev/gpiochip0"', ""), "sensors.toe", "dynamixel has no switch inputs"),
    (TOE + HEEL, "sensors.heel", "left_rear has toe already"),
    (TOE + HEEL.replace("left", "right"), "sensors.heel", "duplicate pin 5: toe is wired to it"),
]


@pytest.mark.parametrize(("tables", "key", "words"), MISTAKES, ids=[case[2] for case in MISTAKES])
def test_a_mistake_is_named_with_its_key(tables, key, words):
    with pytest.raises(BadInput) as raised:
        parse_robot(WALKER + tables, "mine.toml")
    for part in ("mine.toml", key, words):
        assert part in str(raised.value)


def test_an_arm_has_no_foot_switch_and_a_robot_without_legs_has_no_imu():
    with pytest.raises(BadInput, match="only a robot with legs"):
        parse_robot(robot_path("puma560").read_text() + IMU)
    with pytest.raises(BadInput, match="arm is an arm, and has no foot"):
        parse_robot(robot_path("centaur").read_text() + TOE.replace("left_rear", "arm"))
