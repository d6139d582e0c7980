"""The driver for the limbs on one line of bus servos.

An `Actuator` keeps track of each servo. The driver writes the goals, lets the `ReadScheduler` fill
the rest of each tick with reads, and switches a limb's torque on for all of its servos or for none.

To switch a limb on, each servo goes through the steps of `torque_switch.py`, and the limb is
"pending" until all have confirmed.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress

from limbcast_shared.devices.bus_servo import BusServoModel
from limbcast_shared.errors import Fault
from limbcast_shared.model.robot import Limb
from limbcast_slave.drivers.interface import Line, Reading
from limbcast_slave.drivers.joint_servo import joint_servos
from limbcast_slave.drivers.servo_bus import diagnostics
from limbcast_slave.drivers.servo_bus.absence_diagnosis import AbsenceDiagnosis
from limbcast_slave.drivers.servo_bus.actuator import Actuator
from limbcast_slave.drivers.servo_bus.poller import Poller
from limbcast_slave.drivers.servo_bus.read_scheduler import ReadScheduler
from limbcast_slave.drivers.servo_bus.rules import AnyRules
from limbcast_slave.drivers.servo_bus.torque_switch import TorqueState

CLOSE_TIME = 0.5
"""Seconds that `close` spends at most on confirming a torque-off."""
CLOSE_STEP = 0.02
"""Seconds between two looks of `close` at whether the torque is off."""
MAX_FAULTS = 4
"""The most faults that are named for one limb, so that the text is readable and fits a report."""

GOAL = ("goal_position",)


class ServoBusDriver:
    """A `Driver` that writes only the servos' RAM, and never their stored settings.

    After a fault, a limb needs `enable_torque` again.

    `enable_torque` and `disable_torque` do not wait for the servos. The calls of `read` that
    follow carry them through, and a limb gets no goals until all its servos have confirmed.

    Attributes:
        rules: What each family's subclass sets.
        actuator_class: What keeps track of one servo.
    """

    rules: AnyRules
    actuator_class = Actuator

    def __init__(self, limbs: Sequence[Limb], line: Line) -> None:
        """Send nothing yet. Raises `BadInput` if a servo's model cannot drive its joint."""
        baud = limbs[0].bus.baud
        self._line = line
        self._bus = self.rules.bus_class(line, baud)
        self._limbs = {
            limb.name: [
                self.actuator_class(each, self._bus, self.rules) for each in joint_servos(limb)
            ]
            for limb in limbs
        }
        self._servos = [servo for servos in self._limbs.values() for servo in servos]
        self._poller = Poller(self._bus)
        self._absence = AbsenceDiagnosis(self._servos, line.name, baud)
        self._scheduler = ReadScheduler(self._servos, self._bus, self._poller, self._absence)
        self._pending: list[str] = []  # The limbs whose torque is being switched on.
        self._confirmed: set[str] = set()  # The limbs whose servos have all confirmed their torque.

    def read(self, budget: float) -> Mapping[str, Reading]:
        """Read the servos for about `budget` seconds, and report on every limb."""
        self._poll(self._line.now() + budget)
        conflicts = self._id_conflicts()
        return {name: self._reading(name, conflicts) for name in self._limbs}

    def enable_torque(self, limb: str, joints: Sequence[float]) -> None:
        """Begin to switch a limb's torque on, at the joint angles (rad) where it is."""
        servos = self._limbs[limb]
        self._cancel_torque_on(limb)
        # A servo whose settings have not passed may be in wheel mode (endless rotation). It would
        # take the speed limit as a command to spin.
        unready = [servo for servo in servos if not servo.ready]
        for servo in unready:
            servo.report_briefly(diagnostics.NOT_READY)
        if unready or not _check_finite(servos, joints):
            return
        for servo, angle in zip(servos, joints, strict=True):
            servo.enable_torque(angle)
        self._pending.append(limb)

    def prepare(self, goals: Mapping[str, Sequence[float]]) -> Callable[[], None]:
        """Build one sync write for each model, from each limb's joint angles (rad)."""
        rows: dict[BusServoModel, dict[int, tuple[int]]] = defaultdict(dict)
        for limb, joints in goals.items():
            servos = self._limbs[limb]
            if _check_finite(servos, joints) and limb in self._confirmed:
                for servo, angle in zip(servos, joints, strict=True):
                    if servo.torque.state is TorqueState.HOLDING:
                        rows[servo.model][servo.id] = (servo.set_goal(angle),)
        return self._bus.prepare_sync_writes(GOAL, rows)

    def disable_torque(self, limb: str) -> None:
        """Begin to switch a limb's torque off."""
        self._cancel_torque_on(limb)
        for servo in self._limbs[limb]:
            servo.disable_torque()

    def close(self) -> None:
        """See each torque-off through, switch any bus watchdogs off, and release the line."""
        with closing(self._line), suppress(Fault):
            for limb in list(self._pending):
                self._cancel_torque_on(limb)
            self._confirm_torque_off()
            for servo in self._servos:
                servo.disarm_watchdog()

    def _poll(self, deadline: float) -> None:
        """Ask and listen until the time `deadline`, or until there is nothing left to ask."""
        self._poller.collect()
        has_asked = False
        while True:
            self._continue_torque_on()
            if has_asked and self._line.now() >= deadline:
                break
            # A tick's first request may overrun the deadline, so that even a slow line is read.
            if self._scheduler.step(deadline, overrun=not has_asked):
                has_asked = True
            elif self._poller.in_flight() and self._line.now() < deadline:
                self._poller.wait(deadline)
            else:
                break
        now = self._line.now()
        for servo in self._servos:
            servo.check_silence(now)
        self._continue_torque_on()

    def _continue_torque_on(self) -> None:
        """Take the next step of each pending limb.

        No servo of a limb is written to until all of them have passed their checks.
        """
        for limb in list(self._pending):
            servos = self._limbs[limb]
            states = {servo.torque.state for servo in servos}
            if not all(servo.torque.driven for servo in servos):
                self._cancel_torque_on(limb)  # The servo that failed reports why.
            elif states == {TorqueState.HOLDING}:
                self._pending.remove(limb)
                self._confirmed.add(limb)
            elif states == {TorqueState.CHECKED} and self._conflicts_known():
                conflicts = self._id_conflicts()
                for servo in servos:
                    if conflicts.keys() & servos:
                        servo.torque.give_up(conflicts.get(servo))
                    else:
                        servo.torque.write_first_goal()

    def _cancel_torque_on(self, limb: str) -> None:
        """Send a limb no goals, and take no further step toward its torque-on."""
        self._confirmed.discard(limb)
        if limb in self._pending:
            self._pending.remove(limb)
            for servo in self._limbs[limb]:
                if servo.torque.pending:
                    servo.disarm_watchdog()
                    servo.torque.give_up(None)

    def _conflicts_known(self) -> bool:
        """Tell whether enough has been read for `_id_conflicts` to be complete."""
        return True

    def _id_conflicts(self) -> dict[Actuator, str]:
        """Give a fault for each servo that would obey another's orders, and for that other."""
        return {}

    def _confirm_torque_off(self) -> None:
        """Read on for a while, as no `read` will follow to repeat a torque-off that got lost."""
        deadline = self._line.now() + CLOSE_TIME
        while self._line.now() < deadline and any(
            servo.torque.state is TorqueState.DISABLING and not servo.liveness.silent
            for servo in self._servos
        ):
            step_end = self._line.now() + CLOSE_STEP
            self._poll(step_end)
            self._poller.wait(step_end)

    def _reading(self, limb: str, conflicts: Mapping[Actuator, str]) -> Reading:
        """Sum up what is known of a limb's servos. `conflicts` is from `_id_conflicts`."""
        servos = self._limbs[limb]
        at_fault = [servo for servo in servos if servo.liveness.silent]
        faults = [self._absence.explain(servos, self._line.now())] if at_fault else []
        for servo in servos:
            if not servo.liveness.silent and (
                problems := [conflicts[servo]] if servo in conflicts else servo.problems()
            ):
                faults += [f"{servo.label} {problem}" for problem in problems]
                at_fault.append(servo)
        joints = [position for servo in servos if (position := servo.position) is not None]
        return Reading(
            joints=tuple(joints) if len(joints) == len(servos) else None,
            fault="; ".join(faults[:MAX_FAULTS]) or None,
            fault_joint=at_fault[0].joint_name if len(at_fault) == 1 else None,
            servos=tuple(servo.health for servo in servos),
            measured_at=min(servo.measured_at for servo in servos),
            joint_times=tuple(servo.measured_at for servo in servos),
            torque_pending=limb in self._pending,
            held_goals=tuple(servo.held_goal for servo in servos),
        )


def _check_finite(servos: Sequence[Actuator], joints: Sequence[float]) -> bool:
    """Tell whether all these goals are finite. A servo whose goal is not reports a fault."""
    if all(map(math.isfinite, joints)):
        return True
    for servo, angle in zip(servos, joints, strict=True):
        if not math.isfinite(angle):
            servo.report_briefly(diagnostics.BAD_GOAL)
    return False
