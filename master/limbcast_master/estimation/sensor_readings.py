"""What the robot's sensors have last reported, and which of them have failed.

All times are in seconds on the master's clock.
"""

import math
from collections import deque
from typing import Any

from limbcast_master.estimation.stuck_switches import StuckSwitches
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.model.sensor import SensorKind
from limbcast_shared.protocol.messages import LINK_TIMEOUT, ImuSample, LimbReport

_KEPT_IMU_SAMPLES = 100  # That is a second or more of any built-in IMU.


class SensorReadings:
    """Collects the sensors' parts of the limbs' reports."""

    def __init__(self, robot: RobotModel) -> None:
        self._limbs = {limb.name: limb for limb in robot.limbs if limb.sensors}
        self._reports: dict[str, LimbReport] = {}  # The newest one, by limb.
        self._reported_at: dict[str, float] = {}
        self._imu_samples: deque[ImuSample] = deque(maxlen=_KEPT_IMU_SAMPLES)
        self._stuck_switches = StuckSwitches(robot.legs)

    def record(self, report: LimbReport, measured_at: float) -> None:
        """Take in a limb's report."""
        if report.limb not in self._limbs:
            return
        self._reports[report.limb], self._reported_at[report.limb] = report, measured_at
        if report.joints is not None and report.foot_switch is not None:
            self._stuck_switches.record(report.limb, report.joints, report.foot_switch)
        for sample in report.imu:
            is_next = not self._imu_samples or sample.time > self._imu_samples[-1].time
            # A time far in the future would keep out all the samples that follow.
            if is_next and sample.time < measured_at + LINK_TIMEOUT:
                self._imu_samples.append(sample)

    def imu_samples(self, after: float) -> list[ImuSample]:
        """Give the IMU's recent samples that are later than the time `after`, the oldest first."""
        return [sample for sample in self._imu_samples if sample.time > after]

    def foot_switch(self, leg: str) -> bool | None:
        """Tell whether a leg's foot switch is pressed. None means that it has no working one."""
        report = self._reports.get(leg)
        return None if report is None or self._stuck_switches.is_stuck(leg) else report.foot_switch

    def faults(self, now: float) -> dict[str, str]:
        """Say what is wrong with each sensor that has failed, by its name.

        The sensors of a silent slave are left out, since that is a fault of its limbs.
        """
        faults = {}
        for limb, report in self._reports.items():
            if now - self._reported_at[limb] >= LINK_TIMEOUT:
                continue
            switch = self._limbs[limb].foot_switch
            if switch is not None and self._stuck_switches.is_stuck(limb):
                state = "closed" if report.foot_switch else "open"
                cause = f"it stayed {state} while {limb} stepped: check the switch and its wires"
                faults[switch.name] = f"the sensor {switch.name} is stuck: {cause}"
            faults |= report.sensor_faults
        return faults

    def status(self, now: float) -> dict[str, dict[str, Any]]:
        """Give each sensor's entry in the reply to the command `status`, by the sensor's name."""
        faults, entries = self.faults(now), {}
        recent = self.imu_samples(now - LINK_TIMEOUT)
        for limb in self._limbs.values():
            is_alive = now - self._reported_at.get(limb.name, -math.inf) < LINK_TIMEOUT
            for sensor in limb.sensors:
                entry: dict[str, Any] = {"model": sensor.model, "fault": faults.get(sensor.name)}
                if sensor.kind is SensorKind.FOOT_SWITCH:
                    entry["pressed"] = self.foot_switch(limb.name) if is_alive else None
                else:
                    entry["imu"] = recent[-1].model_dump(mode="json") if recent else None
                entries[sensor.name] = entry
        return entries
