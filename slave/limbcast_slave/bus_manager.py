"""Serves one bus: opens its driver, reopens it when it is lost, and passes goals and readings.

A bus is the devices on one serial port. In each tick the slave calls `prepare_goals`, `write_goals`
and `read`, in that order. To home a limb is to drive its joints to their mechanical stops, which an
arm with incremental encoders needs before it knows its positions.
"""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from limbcast_shared.devices.registry import family_of
from limbcast_shared.errors import Fault
from limbcast_shared.model.robot import Limb
from limbcast_shared.protocol.messages import RequestStatus
from limbcast_slave.driver_connector import DriverConnector
from limbcast_slave.drivers.interface import Driver, HomingDriver, Reading
from limbcast_slave.follower.limb_follower import LimbFollower

log = logging.getLogger(__name__)

OpenDriver = Callable[[Sequence[Limb], str | None], Driver]
"""Opens a port, and builds the driver for the limbs on it."""


class BusManager:
    """Joins a driver to the followers of its limbs. It switches their torque, and homes them.

    A limb whose follower has no `goal` is sent nothing, so its servos keep their last goal.
    A lost bus raises nothing here. It becomes a fault in each limb's report, and is opened again.

    Attributes:
        followers: Each limb's follower, by the limb's name.
    """

    def __init__(
        self,
        limbs: Sequence[Limb],
        port: str | None,
        open_driver: OpenDriver,
        read_foot_switch: Callable[[str], bool | None],
        *,
        open_in_background: bool,
    ) -> None:
        """Open nothing yet. `read_foot_switch` takes a leg's name, and tells if it is pressed.

        It gives None if there is no such switch, or if it is the driver that reads it.
        """
        self._read_foot_switch = read_foot_switch
        self.followers = {limb.name: LimbFollower(limb) for limb in limbs}
        self._connector = DriverConnector(
            partial(open_driver, limbs, port), in_background=open_in_background
        )
        self._driver: Driver | None = None
        # The same object as `_driver`, if that can home. It is kept because `isinstance` with a
        # protocol class is too slow to call in every tick.
        self._homing_driver: HomingDriver | None = None
        self._homing_limbs: set[str] = set()
        self._measures_position = family_of(limbs[0]).measures_position
        # The limbs that have had a fault since their torque was last switched on.
        self._faulted_limbs: set[str] = set()
        self._send_goals: Callable[[], None] | None = None
        self._prepared_limbs: list[str] = []  # The limbs whose goals `_send_goals` sends.

    def prepare_goals(self, now: float, elapsed: float) -> None:
        """Work out the goals for the master's time `now`, `elapsed` seconds after the last ones."""
        self._send_goals, self._prepared_limbs, goals = None, [], {}
        if self._driver is None:
            return
        try:
            for name, follower in self.followers.items():
                if follower.homing_request or name in self._homing_limbs:
                    self._update_homing(name, follower, now)
                self._update_torque(self._driver, name, follower, now)
                # A limb's goals stand still until all its servos have confirmed their torque.
                if follower.goal is not None and not follower.reading.torque_pending:
                    measured = None if follower.reading.stale else follower.measured
                    # A driver takes the tool's goal as one more joint.
                    goals[name] = follower.with_tool(follower.advance(now, elapsed, measured))
            if goals:
                self._send_goals, self._prepared_limbs = self._driver.prepare(goals), list(goals)
        except Fault as error:
            self._lose_bus(error)

    def write_goals(self) -> None:
        """Send the prepared goals."""
        try:
            if self._send_goals is not None:
                self._send_goals()
        except Fault as error:
            self._lose_bus(error)

    def discard_goals(self) -> None:
        """Call this instead of `write_goals` to leave the limbs at the goals that they have."""
        for name in self._prepared_limbs:
            self.followers[name].undo_advance()

    def note_outage(self) -> None:
        """Call this when the slave's process wakes up after it was frozen. The bus stays open.

        The limbs get no more goals until they start afresh from a measurement. A servo may have
        restarted and sunk meanwhile, and its old goal would throw it back.
        """
        for name, follower in self.followers.items():
            follower.expire_epoch()
            self._faulted_limbs.add(name)

    def read(self, local_time: float, budget: float) -> None:
        """Refresh the readings, or try to open the bus if it is closed.

        Args:
            local_time: The present time (s), on the clock with which the driver stamps its
                readings.
            budget: About how many seconds the driver may spend on reading.
        """
        try:
            if self._driver is None:
                driver = self._driver = self._connector.poll(local_time)
                self._homing_driver = driver if isinstance(driver, HomingDriver) else None
            if self._driver is not None:
                self._take_readings(self._driver.read(budget), local_time)
        except Fault as error:
            self._lose_bus(error)
        # A move that the master has proposed is checked against the limits a piece at a time. This
        # is the quiet part of the tick, in which that work delays no goal.
        for follower in self.followers.values():
            follower.continue_validation()

    def close(self) -> None:
        """Release the port. The joints keep holding."""
        if self._driver is not None:
            self._driver.close()
            self._driver = self._homing_driver = None
        self._connector.close()

    def _update_homing(self, name: str, follower: LimbFollower, now: float) -> None:
        """Begin, end or break off the homing that the limb's frames ask for.

        `request` is what the master asks now, and `status` is the answer to its latest request. A
        request is new if their ids differ.
        """
        driver, reading, status = self._homing_driver, follower.reading, follower.request_status
        request = follower.homing_request
        # Each frame postpones `until`, so a request runs out when frames stop coming.
        request = request if request and now < request.until else None
        if request is not None and (status is None or status.id != request.id):
            # This is a new request. If the driver cannot home, there is nothing to do.
            follower.request_status = RequestStatus(id=request.id, done=driver is None)
            if driver is not None:
                driver.home(name)
                self._homing_limbs.add(name)
                follower.forget_goals()
                follower.is_limp = False
        elif name in self._homing_limbs and (request is None or not reading.homing):
            # Homing is over: its request has gone, or the driver has finished or failed.
            self._homing_limbs.discard(name)
            if driver is not None:
                driver.freeze(name)
            if status is not None:
                cause = (
                    f"{name}: frames ceased, so homing ended" if reading.homing else reading.fault
                )
                follower.request_status = RequestStatus(id=status.id, done=True, refusal=cause)

    def _update_torque(self, driver: Driver, name: str, follower: LimbFollower, now: float) -> None:
        """Switch the limb's torque as its frames ask, and decide whether it is sent goals.

        There are four cases:

        1. The limb is to be limp. Its torque goes off, and the goals of its joints and its tool are
           forgotten.
        2. It has frames to follow. If it has no goal yet, its torque comes on where it is, once
           it is this limb's turn.
        3. Its motion has ended, and its joints would run on by themselves. They are frozen.
        4. It has come to rest after a fault. Its joints get no more goals, but its tool does not
           let go.
        """
        reading = follower.reading
        if reading.fault or follower.fault:
            self._faulted_limbs.add(name)
        if follower.wants_limp:
            if not follower.is_limp:
                driver.disable_torque(name)
                follower.is_limp = True
            follower.forget_goals()
            follower.expire_epoch()
        elif follower.is_following:
            if follower.goal is None and self._is_a_limb_waking():
                follower.wait_for_torque(now)
            elif follower.goal is None and reading.joints and not (reading.fault or reading.stale):
                driver.enable_torque(name, follower.start_from_measurement())
                self._faulted_limbs.discard(name)
        elif follower.goal is not None and self._homing_driver is not None:
            # The motion has ended. The joints of an arm that needs homing trail their goals, and
            # would run on to them unless they are frozen.
            self._homing_driver.freeze(name)
            follower.goal = None
        elif name in self._faulted_limbs:
            # At rest after a fault, the limb is sent nothing more. It starts afresh from a
            # measurement, while its tool keeps the grip.
            follower.goal = None

    def _is_a_limb_waking(self) -> bool:
        """Tell whether a limb that reports no position is on its way to its first goal.

        Such servos jump there at full speed. One limb at a time keeps the supply from collapsing,
        and leaves the user time to stop.
        """
        return not self._measures_position and any(
            each.goal is not None and each.reading.torque_pending
            for each in self.followers.values()
        )

    def _take_readings(self, readings: Mapping[str, Reading], local_time: float) -> None:
        """Pass each reading to its limb's follower, and log the faults that come and go."""
        for name, reading in readings.items():
            follower = self.followers[name]
            if reading.joints is not None and not all(map(math.isfinite, reading.joints)):
                fault = f"{name} reports a position that is not a number: check its encoders"
                reading = reading._replace(joints=None, fault=fault)
            elif reading.joints is not None and len(reading.joints) != follower.servo_count:
                fault = f"the driver of {name} does not report one position for each servo"
                reading = reading._replace(joints=None, fault=fault)
            if (is_pressed := self._read_foot_switch(name)) is not None:
                reading = reading._replace(foot_switch=is_pressed)
            if reading.fault != follower.reading.fault:
                log.warning("%s", reading.fault or f"{name} is well again")
            follower.take_reading(reading, local_time)

    def _lose_bus(self, error: Fault) -> None:
        """Close a driver whose line has failed, and give each of its limbs the fault."""
        if self._driver is not None:
            self._connector.discard(self._driver)
            self._driver = self._homing_driver = None
        for follower in self.followers.values():
            follower.expire_epoch()
            follower.goal, follower.is_limp = None, False
        faults = {name: Reading(None, fault=f"{name}: {error}") for name in self.followers}
        self._take_readings(faults, 0.0)  # They hold no positions, so their time is not used.
