"""One line with its driver and its limbs: opened, kept open, and served once a tick."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from limbcast_shared.errors import Fault
from limbcast_shared.model.robot import Limb
from limbcast_shared.protocol.messages import RequestStatus
from limbcast_slave.driver_connector import DriverConnector
from limbcast_slave.drivers.interface import Driver, HomingDriver, Reading
from limbcast_slave.follower.arm_follower import ArmFollower
from limbcast_slave.follower.limb_follower import Follower

log = logging.getLogger(__name__)

OpenDriver = Callable[[Sequence[Limb], str | None], Driver]


class BusManager:
    def __init__(
        self,
        limbs: Sequence[Limb],
        port: str | None,
        open_driver: OpenDriver,
        *,
        open_in_background: bool,
    ) -> None:
        self.followers = {
            limb.name: ArmFollower(limb, limb.stall_rule) if limb.stall_rule else Follower(limb)
            for limb in limbs
        }
        self._connector = DriverConnector(
            partial(open_driver, limbs, port), in_background=open_in_background
        )
        self._driver: Driver | None = None
        self._homed: HomingDriver | None = None  # The driver again, if it can home.
        self._homing: set[str] = set()
        self._faulted: set[str] = set()  # Since they were last stiffened.
        self._send: Callable[[], None] | None = None
        self._aimed: list[str] = []  # The limbs whose goals are in `_send`.

    def aim(self, now: float, seconds: float) -> None:
        """Work out the goals for master time `now`, `seconds` after the last ones."""
        self._send, self._aimed, goals = None, [], {}
        if self._driver is None:
            return
        try:
            for name, follower in self.followers.items():
                if follower.homing or self._homing:
                    self._home(name, follower, now)
                takes_goals = self._set_torque(self._driver, name, follower)
                if takes_goals and not follower.reading.torque_pending:
                    measured = None if follower.reading.stale else follower.measured
                    goals[name] = follower.actuated(follower.advance(now, seconds, measured))
            if goals:
                self._send, self._aimed = self._driver.prepare(goals), list(goals)
        except Fault as error:
            self._lose_line(error)

    def write(self) -> None:
        try:
            if self._send is not None:
                self._send()
        except Fault as error:
            self._lose_line(error)

    def note_outage(self) -> None:
        """Send no more goals until the limbs start afresh from a measurement.

        A servo may have restarted and sunk meanwhile, and its old goal would throw it back.
        """
        for name, follower in self.followers.items():
            follower.drop_out()
            self._faulted.add(name)

    def withdraw(self) -> None:
        """Instead of `write`: the limbs stay at the goals that they have."""
        for name in self._aimed:
            self.followers[name].withdraw()

    def read(self, now: float, budget: float) -> None:
        """Refresh the readings; `now` is local time."""
        try:
            if self._driver is None:
                self._driver = self._connector.poll(now)
                self._homed = self._driver if isinstance(self._driver, HomingDriver) else None
            if self._driver is not None:
                self._update(self._driver.read(budget), now)
        except Fault as error:
            self._lose_line(error)
        for follower in self.followers.values():
            follower.inspect()

    def close(self) -> None:
        if self._driver is not None:
            self._driver.close()
            self._driver = self._homed = None
        self._connector.close()

    def _home(self, name: str, follower: Follower, now: float) -> None:
        """Begin, end or break off the homing that the limb's frames ask for."""
        order = follower.homing if follower.homing and now < follower.homing.until else None
        reading, answer = follower.reading, follower.answer
        if order is not None and (answer is None or answer.id != order.id):
            follower.answer = RequestStatus(id=order.id, done=self._homed is None)
            if self._homed is not None:
                self._homed.home(name)
                self._homing.add(name)
                follower.forget_goal()
                follower.relaxed = False
        elif name in self._homing and (order is None or not reading.homing):
            self._homing.discard(name)
            if self._homed is not None:
                self._homed.freeze(name)
            if answer is not None:
                refusal = f"{name}: frames ceased, so homing ended" if reading.homing else None
                follower.answer = RequestStatus(
                    id=answer.id, done=True, refusal=refusal or reading.fault
                )

    def _set_torque(self, driver: Driver, name: str, follower: Follower) -> bool:
        """Switch the limb's torque as its frames ask. True if it takes goals."""
        if follower.reading.fault or follower.fault:
            self._faulted.add(name)
        if follower.limp:
            if not follower.relaxed:
                driver.disable_torque(name)
                follower.relaxed = True
            follower.forget_goal()
            follower.drop_out()
        elif follower.following:
            reading = follower.reading
            if follower.goal is None and reading.joints and not (reading.fault or reading.stale):
                driver.enable_torque(name, follower.start_from_measurement())
                self._faulted.discard(name)
        elif follower.goal is not None and self._homed is not None:
            self._homed.freeze(name)  # Its joints trail their goals, and would run on to them.
            follower.goal = None
        elif name in self._faulted:
            # At rest after a fault: send nothing more, and start afresh from a measurement.
            follower.goal = None
        return follower.goal is not None

    def _update(self, readings: Mapping[str, Reading], now: float) -> None:
        for name, reading in readings.items():
            follower = self.followers[name]
            if reading.joints is not None and not all(map(math.isfinite, reading.joints)):
                fault = f"{name} reports a position that is not a number: check its encoders"
                reading = reading._replace(joints=None, fault=fault)
            if reading.fault != follower.reading.fault:
                log.warning("%s", reading.fault or f"{name} is well again")
            follower.take_reading(reading, now)

    def _lose_line(self, error: Fault) -> None:
        if self._driver is not None:
            self._connector.discard(self._driver)
            self._driver = self._homed = None
        for follower in self.followers.values():
            follower.drop_out()
            follower.goal, follower.relaxed = None, False
        self._update({name: Reading(None, f"{name}: {error}") for name in self.followers}, 0.0)
