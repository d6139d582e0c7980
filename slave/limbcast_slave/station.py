"""One line with its driver and its limbs: opened, kept open, and served once a tick."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

from limbcast_shared.errors import Fault
from limbcast_shared.messages import Answer, LimbReport, ToolReport
from limbcast_shared.robot import Limb
from limbcast_slave.arm_follower import ArmFollower
from limbcast_slave.drivers.interface import Driver, Homed, Reading
from limbcast_slave.follower import Follower

log = logging.getLogger(__name__)

OpenDriver = Callable[[Sequence[Limb], str | None], Driver]
_REOPEN_PERIOD = 0.5


class Station:
    def __init__(self, limbs: Sequence[Limb], port: str | None, open_driver: OpenDriver) -> None:
        self.followers = {
            limb.name: ArmFollower(limb, limb.standstill) if limb.standstill else Follower(limb)
            for limb in limbs
        }
        self._arms = {n: f for n, f in self.followers.items() if isinstance(f, ArmFollower)}
        self._homed: Homed | None = None  # The driver again, if it can home.
        self._homing: set[str] = set()
        self._limbs, self._port, self._open_driver = limbs, port, open_driver
        self._driver: Driver | None = None
        self._readings = {limb.name: Reading(None) for limb in limbs}
        self._relaxed: set[str] = set()
        self._faulted: set[str] = set()  # Since they were last stiffened.
        self._attempted = -float("inf")

    def write(self, now: float, seconds: float) -> None:
        """Send the goals for master time `now`, `seconds` after the last ones."""
        if self._driver is None:
            return
        try:
            goals = {}
            for name, arm in self._arms.items():
                self._home(name, arm, now)
            for name, follower in self.followers.items():
                if self._set_torque(self._driver, name, follower):
                    measured = None if self._readings[name].stale else self._joints(name)
                    goals[name] = self._with_tool(name, follower.advance(now, seconds, measured))
            if goals:
                self._driver.write(goals)
        except Fault as error:
            self._lose_line(error)

    def read(self, now: float, budget: float) -> None:
        """Refresh the readings; `now` is local time."""
        try:
            if self._driver is None and abs(now - self._attempted) >= _REOPEN_PERIOD:
                self._attempted = now
                self._driver = self._open_driver(self._limbs, self._port)
                self._homed = self._driver if isinstance(self._driver, Homed) else None
            if self._driver is not None:
                self._update(dict(self._driver.read(budget)))
        except Fault as error:
            self._lose_line(error)
        for name, arm in self._arms.items():
            arm.inspect(self._joints(name))

    def reports(self) -> list[LimbReport]:
        return [
            LimbReport(
                limb=name,
                joints=self._joints(name),
                goal=None if follower.goal is None else tuple(follower.goal),
                spent=follower.spent,
                fault=self._readings[name].fault or follower.fault,
                servos=self._readings[name].servos,
                following=follower.following and not self._readings[name].stale,
                limp=name in self._relaxed and not self._readings[name].stale,
                **(self._arm_report(name) if name in self._arms else {}),
            )
            for name, follower in self.followers.items()
        ]

    def close(self) -> None:
        if self._driver is not None:
            self._driver.close()
            self._driver = self._homed = None

    def _joints(self, name: str) -> tuple[float, ...] | None:
        """The measured joints, without the tool."""
        joints = self._readings[name].joints
        return joints and joints[: len(self.followers[name].limb.joints)]

    def _with_tool(self, name: str, joints: Sequence[float]) -> Sequence[float]:
        arm, measured = self._arms.get(name), self._readings[name].joints
        if arm is None or (tool := arm.limb.tool) is None:
            return joints
        if arm.grip is None:
            arm.grip = tool.grip(measured[-1]) if measured else 0.0
        return [*joints, tool.angle(arm.grip)]

    def _arm_report(self, name: str) -> dict[str, Any]:
        arm, reading, joints = self._arms[name], self._readings[name], self._joints(name)
        tool = None
        if arm.limb.tool is not None and reading.joints:
            grip = arm.limb.tool.grip(reading.joints[-1])
            tool = ToolReport(
                grip=grip, goal=arm.grip, holding=reading.holding, sensors=reading.sensors
            )
        return {
            "retreating": arm.retreating,
            "needs_homing": reading.needs_homing,
            "zone": arm.zones.entered(joints) if joints else None,
            "tool": tool,
            "answer": arm.answer,
        }

    def _home(self, name: str, arm: ArmFollower, now: float) -> None:
        """Begin, end or break off the homing that the arm's frames ask for."""
        order = arm.homing if arm.homing and now < arm.homing.until else None
        reading = self._readings[name]
        if order is not None and (arm.answer is None or arm.answer.id != order.id):
            arm.answer = Answer(id=order.id, done=self._homed is None)
            if self._homed is not None:
                self._homed.home(name)
                self._homing.add(name)
                self._relaxed.discard(name)
                arm.goal = arm.grip = None
        elif name in self._homing and (order is None or not reading.homing):
            self._homing.discard(name)
            if self._homed is not None:
                self._homed.freeze(name)
            if arm.answer is not None:
                refusal = f"{name}: frames ceased, so homing ended" if reading.homing else None
                arm.answer = Answer(id=arm.answer.id, done=True, refusal=refusal or reading.fault)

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
            if name in self._arms:
                self._arms[name].grip = None
                follower.drop_out()
        elif follower.following and follower.goal is None and reading.joints and not reading.fault:
            follower.goal = list(self._joints(name) or ())
            driver.stiffen(name, self._with_tool(name, follower.goal))
            self._relaxed.discard(name)
            self._faulted.discard(name)
        elif not follower.following and follower.goal is not None and self._homed is not None:
            # Its joints trail their goals, and would run on to them.
            self._homed.freeze(name)
            follower.goal = None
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
