"""`scout`'s sensors from the simulated world to the master, and what happens when they fail."""

import math

import numpy as np
import pytest

from limbcast import BadInput, Fault
from limbcast.cli.status_report import status_report, status_text
from limbcast_shared import quaternions
from support import rig_of


def test_the_master_learns_what_physics_measures_and_goes_on_without_a_stuck_switch():
    rig = rig_of("scout", physics=True)
    robot = rig.client()
    robot.wait(0.3)
    robot.stand()
    robot.drive(0.05, 0, 0.2)
    agreements = []
    for _ in range(40):
        feet_down = robot.sim.measure()["feet_down"]
        robot.wait(0.04)  # The next report tells of this moment, or of the tick after it.
        sensors = robot.status()["sensors"]
        agreements += [
            sensors[f"{leg}_foot"]["pressed"] == (leg in feet_down) for leg in rig.model.limb_names
        ]
    assert np.mean(agreements) > 0.85
    x, y, _ = quaternions.rotate(sensors["imu"]["imu"]["orientation"], (1, 0, 0))
    assert robot.sim.measure()["heading"] > 0.1
    assert math.atan2(y, x) == pytest.approx(robot.sim.measure()["heading"], abs=0.03)

    robot.sim.inject("stuck-closed", "left_middle")
    with pytest.raises(Fault, match="left_middle_foot is stuck: it stayed closed"):
        robot.wait(10)
    rig.run(1.5)
    robot.resume()
    robot.drive(0.05)
    sensors = robot.status()["sensors"]
    assert [name for name, sensor in sensors.items() if sensor["fault"]] == ["left_middle_foot"]
    assert sensors["left_middle_foot"]["pressed"] is None


def test_a_dead_imu_stops_a_motion_and_is_named_until_it_is_back():
    rig = rig_of("scout")
    robot = rig.client()
    robot.wait(0.3)
    robot.sim.inject("silent", "IMU")
    with pytest.raises(Fault, match="the sensor imu has failed: nothing answers at address 0x28"):
        robot.stand()
    rig.run(1)
    robot.resume()
    assert "imu has failed" in status_text(status_report(robot.status()))
    robot.sim.inject("clear")
    robot.wait(0.8)
    text = status_text(status_report(robot.status()))
    assert "imu: roll" in text
    assert "failed" not in text


def test_a_robot_at_rest_refuses_to_move_without_its_switches():
    robot = rig_of("scout").client()
    robot.wait(0.2)
    robot.sim.inject("unplug", "left_front_foot")
    robot.wait(0.6)
    assert robot.status()["state"] == "idle"
    with pytest.raises(Fault, match=r"right_rear_foot has failed.*`resume`"):
        robot.stand()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("frozen",), r"name it \(imu, left_front_foot"),
        (("stuck-open", "imu"), "foot switch"),
        (("overheat", "imu"), "cannot be given the fault overheat"),
    ],
)
def test_a_fault_that_does_not_suit_a_sensor_is_refused(arguments, words):
    with pytest.raises(BadInput, match=words):
        rig_of("scout").client().sim.inject(*arguments)


def test_a_slow_sensor_changes_nothing_on_the_servos_line():
    def servo_traffic(fault):
        rig, writes = rig_of("scout"), []
        rig.lines["left_front"].tap = lambda *write: writes.append(write)
        robot = rig.client()
        robot.wait(0.3)
        for sensor in ("imu", "left_front_foot"):
            robot.sim.inject(fault, sensor, chance=1)
        robot.wait(0.3)
        return writes

    assert servo_traffic("late") == servo_traffic("clear") != []
