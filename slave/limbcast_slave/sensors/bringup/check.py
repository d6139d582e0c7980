"""Compares the sensors of a robot file with the hardware. The robot should lie level and still."""

import math
from dataclasses import dataclass, field

import numpy as np

from limbcast_shared.errors import Fault
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.model.sensor import GRAVITY, Sensor, SensorKind
from limbcast_slave.drivers.bringup.interface import Finding
from limbcast_slave.sensors.bringup.sampling import take_readings
from limbcast_slave.sensors.imu_mounting import ImuMounting
from limbcast_slave.sensors.interface import ImuReading
from limbcast_slave.sensors.sensor_set import SensorPorts

READING_TIME = 0.5
"""The seconds for which each line is read."""
MAX_GRAVITY_ERROR = 0.2
"""The share by which a working accelerometer at rest may miss 1 g."""
MAX_TILT = math.radians(20)
"""More tilt than this (rad) suggests that the board is not mounted as the robot file says."""
MAX_RATE_AT_REST = math.radians(0.5)
"""A calibrated gyro at rest reads less than this (rad/s)."""

_CALIBRATE = "run `limbcast calibrate ROBOT --sensors`"


@dataclass
class SensorReport:
    """The result of checking one sensor.

    Attributes:
        sensor: The sensor, with the port that was used.
        reading: What it reads, in words, or None if it cannot be read.
        findings: What is wrong. Sensors that fail together have one finding, at the first of them.
    """

    sensor: Sensor
    reading: str | None = None
    findings: list[Finding] = field(default_factory=list)


def check_sensors(robot: RobotModel, ports: SensorPorts) -> list[SensorReport]:
    """Read each sensor that has a port, as a slave would.

    Raises:
        BadInput: `ports` names a sensor that the robot does not have.
    """
    all_reports = []
    for sensors in ports.lines_of(robot.limbs):
        reports = [SensorReport(sensor) for sensor in sensors]
        all_reports += reports
        try:
            readings = take_readings(sensors, ports.connect, READING_TIME)
        except Fault as error:
            cause, _, remedy = str(error).partition(": ")
            problem = f"{', '.join(sensor.name for sensor in sensors)}: {cause}"
            reports[0].findings.append(Finding("error", problem, remedy or "check the wiring"))
            continue
        if sensors[0].kind is SensorKind.IMU:
            _judge_imu(reports[0], readings)
        else:
            for report, states in zip(reports, zip(*readings, strict=True), strict=True):
                _judge_switch(report, states)
    return all_reports


def _judge_imu(report: SensorReport, readings: list[ImuReading]) -> None:
    imu = report.sensor
    mounting = ImuMounting(imu)
    samples = [mounting.to_sample(reading, 0.0) for reading in readings]
    x, y, z = np.mean([sample.acceleration for sample in samples], axis=0)
    rate = float(np.linalg.norm(np.mean([sample.angular_velocity for sample in samples], axis=0)))
    gravity, tilt = math.hypot(x, y, z), math.atan2(math.hypot(x, y), z)
    tilt_text, rate_text = f"{math.degrees(tilt):.1f}°", f"{math.degrees(rate):.1f}°/s"
    report.reading = f"{gravity:.2f} m/s², tilted by {tilt_text}, turning at {rate_text}"
    if abs(gravity / GRAVITY - 1) > MAX_GRAVITY_ERROR:
        problem = f"{imu.name} feels {gravity:.1f} m/s², and not {GRAVITY:.1f}"
        finding = Finding("error", problem, "keep the robot still, or else replace the sensor")
    elif tilt > MAX_TILT:
        problem = f"{imu.name} says that the body is tilted by {tilt_text}"
        finding = Finding(
            "error", problem, f"if it is level, `mount_rpy_deg` is wrong: {_CALIBRATE}"
        )
    elif imu.calibration is None:
        finding = Finding("warning", f"{imu.name} is not calibrated", _CALIBRATE)
    elif rate > MAX_RATE_AT_REST:
        problem = f"{imu.name} says that the body turns at {rate_text}"
        finding = Finding("warning", problem, f"if it is still, {_CALIBRATE}")
    else:
        return
    report.findings.append(finding)


def _judge_switch(report: SensorReport, states: tuple[bool, ...]) -> None:
    report.reading = "pressed" if states[-1] else "not pressed"
    if len(set(states)) > 1:
        problem = f"{report.sensor.name} changes while the robot rests"
        report.findings.append(Finding("warning", problem, "look for a loose wire"))
