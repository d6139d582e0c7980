"""One line with its driver and its limbs: opened, kept open, and served once a tick."""

import logging
from collections.abc import Callable, Sequence

from limbcast_shared.errors import Fault
from limbcast_shared.messages import LimbReport
from limbcast_shared.robot import Limb
from limbcast_slave.drivers.interface import Driver, Reading
from limbcast_slave.follower import Follower

log = logging.getLogger(__name__)

OpenDriver = Callable[[Sequence[Limb], str | None], Driver]
_REOPEN_PERIOD = 0.5


class Station:
    def __init__(self, limbs: Sequence[Limb], port: str | None, open_driver: OpenDriver) -> None:
        self.followers = {limb.name: Follower(limb) for limb in limbs}
        self._limbs, self._port, self._open_driver = limbs, port, open_driver
        self._driver: Driver | None = None
        self._readings = {limb.name: Reading(None) for limb in limbs}
        self._relaxed: set[str] = set()
        self._faulted: set[str] = set()  # Since they were last stiffened.
        self._next_attempt = -float("inf")

    def write(self, now: float, seconds: float) -> None:
        """Send the goals for master time `now`, `seconds` after the last ones."""
        if self._driver is None:
            return
        try:
            goals = {}
            for name, follower in self.followers.items():
                if self._set_torque(self._driver, name, follower):
                    goals[name] = follower.advance(now, seconds, self._readings[name].joints)
            if goals:
                self._driver.write(goals)
        except Fault as error:
            self._lose_line(error)

    def read(self, now: float, budget: float) -> None:
        """Refresh the readings; `now` is local time."""
        try:
            if self._driver is None and now >= self._next_attempt:
                self._next_attempt = now + _REOPEN_PERIOD
                self._driver = self._open_driver(self._limbs, self._port)
            if self._driver is not None:
                self._update(dict(self._driver.read(budget)))
        except Fault as error:
            self._lose_line(error)

    def reports(self) -> list[LimbReport]:
        return [
            LimbReport(
                limb=name,
                joints=self._readings[name].joints,
                goal=None if follower.goal is None else tuple(follower.goal),
                spent=follower.spent,
                fault=self._readings[name].fault or follower.fault,
                servos=self._readings[name].servos,
            )
            for name, follower in self.followers.items()
        ]

    def close(self) -> None:
        if self._driver is not None:
            self._driver.close()
            self._driver = None

    def _set_torque(self, driver: Driver, name: str, follower: Follower) -> bool:
        """Switch the limb's torque as its frames ask. True if it takes goals."""
        reading = self._readings[name]
        if reading.fault or follower.fault:
            self._faulted.add(name)
        if follower.limp:
            if name not in self._relaxed:
                driver.relax(name)
                self._relaxed.add(name)
            follower.goal = None
        elif follower.following and follower.goal is None and reading.joints and not reading.fault:
            driver.stiffen(name, reading.joints)
            self._relaxed.discard(name)
            self._faulted.discard(name)
            follower.goal = list(reading.joints)
        elif not follower.following and name in self._faulted:
            # At rest after a fault: send nothing more, and start afresh from a measurement.
            follower.goal = None
        return follower.goal is not None

    def _update(self, readings: dict[str, Reading]) -> None:
        for name, reading in readings.items():
            if reading.fault != self._readings[name].fault:
                log.warning("%s", reading.fault or f"{name} is well again")
        self._readings = readings

    def _lose_line(self, error: Fault) -> None:
        self.close()
        self._relaxed.clear()
        for follower in self.followers.values():
            follower.drop_out()
            follower.goal = None
        self._update({name: Reading(None, f"{name}: {error}") for name in self.followers})
