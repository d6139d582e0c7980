"""What the robot's sensors have last reported, and which of them have failed.

All times are in seconds on the master's clock.
"""

from collections import deque

from limbcast_shared.model.robot import RobotModel
from limbcast_shared.protocol.messages import LINK_TIMEOUT, ImuSample, LimbReport

_KEPT_IMU_SAMPLES = 100  # That is a second or more of any built-in IMU.


class SensorReadings:
    """Collects the sensors' parts of the limbs' reports."""

    def __init__(self, robot: RobotModel) -> None:
        self._limbs = {limb.name: limb for limb in robot.limbs if limb.sensors}
        self._reports: dict[str, LimbReport] = {}  # The newest one, by limb.
        self._reported_at: dict[str, float] = {}
        self._imu_samples: deque[ImuSample] = deque(maxlen=_KEPT_IMU_SAMPLES)

    def record(self, report: LimbReport, measured_at: float) -> None:
        """Take in a limb's report."""
        if report.limb not in self._limbs:
            return
        self._reports[report.limb], self._reported_at[report.limb] = report, measured_at
        for sample in report.imu:
            if not self._imu_samples or sample.time > self._imu_samples[-1].time:
                self._imu_samples.append(sample)

    def imu_samples(self, after: float) -> list[ImuSample]:
        """Give the IMU's recent samples that are later than the time `after`, the oldest first."""
        return [sample for sample in self._imu_samples if sample.time > after]

    def foot_switch(self, leg: str) -> bool | None:
        """Tell whether a leg's foot switch is pressed. None means that it has no working one."""
        report = self._reports.get(leg)
        return None if report is None else report.foot_switch

    def faults(self, now: float) -> dict[str, str]:
        """Say what is wrong with each sensor that has failed, by its name.

        The sensors of a silent slave are left out, since that is a fault of its limbs.
        """
        return {
            sensor: fault
            for limb, report in self._reports.items()
            if now - self._reported_at[limb] < LINK_TIMEOUT
            for sensor, fault in report.sensor_faults.items()
        }
