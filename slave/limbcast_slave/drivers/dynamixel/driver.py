"""The `Driver` for the limbs on one Dynamixel line."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from limbcast_shared.devices.dynamixel import ServoModel
from limbcast_shared.errors import Fault
from limbcast_shared.model.robot import Limb
from limbcast_slave.drivers.dynamixel import diagnostics
from limbcast_slave.drivers.dynamixel.absence import AbsenceDiagnosis
from limbcast_slave.drivers.dynamixel.actuator import Actuator
from limbcast_slave.drivers.dynamixel.bus import ServoBus
from limbcast_slave.drivers.dynamixel.poller import Poller
from limbcast_slave.drivers.dynamixel.scheduler import Scheduler
from limbcast_slave.drivers.dynamixel.torque import Torque
from limbcast_slave.drivers.interface import Line, Reading

CLOSE_TIME = 0.5
"""Seconds that `close` spends at most on confirming a torque-off."""
CLOSE_STEP = 0.02
KEEP_ALIVE_PERIOD = 0.2
"""Seconds between two repeats of the goal of a servo that waits for the rest of its limb."""
MAX_FAULTS = 4
"""Named for one limb at a time, so that the text stays readable and fits into a report."""


class DynamixelDriver:
    """Writes RAM registers only. After a fault, a limb needs `enable_torque` to follow again.

    `enable_torque` and `disable_torque` do not wait for the servos. The calls of `read` that
    follow carry them through, and a limb gets no goals until all its servos have confirmed.
    """

    def __init__(self, limbs: Sequence[Limb], line: Line) -> None:
        baud = limbs[0].bus.baud
        self._line = line
        self._bus = ServoBus(line, baud)
        self._limbs = {
            limb.name: [
                Actuator(limb, joint, servo, self._bus, line.now)
                for joint, servo in zip(limb.joints, limb.servos, strict=True)
            ]
            for limb in limbs
        }
        self._servos = [servo for servos in self._limbs.values() for servo in servos]
        self._poller = Poller(self._bus, line)
        self._absence = AbsenceDiagnosis(self._servos, line.name, baud)
        self._scheduler = Scheduler(self._servos, self._poller, self._absence, line)
        self._pending: list[str] = []
        """The limbs whose torque is being switched on."""
        self._confirmed: set[str] = set()
        """The limbs whose servos all confirmed the last `enable_torque`."""
        self._keep_alive_due = -math.inf

    def read(self, budget: float) -> Mapping[str, Reading]:
        now = self._line.now()
        if self._pending and now >= self._keep_alive_due:
            self._keep_alive_due = now + KEEP_ALIVE_PERIOD
            self._feed_watchdogs()
        self._poll(now + budget)
        conflicts = self._id_conflicts()
        return {name: self._reading(name, conflicts) for name in self._limbs}

    def enable_torque(self, limb: str, joints: Sequence[float]) -> None:
        servos = self._limbs[limb]
        self._call_off(limb)
        # A servo in wheel mode would take the speed limit as an order to spin.
        unready = [servo for servo in servos if not servo.ready]
        for servo in unready:
            servo.notify(diagnostics.NOT_READY)
        if unready or not _sound(servos, joints):
            return
        for servo, angle in zip(servos, joints, strict=True):
            servo.enable_torque(angle)
        self._pending.append(limb)

    def prepare(self, goals: Mapping[str, Sequence[float]]) -> Callable[[], None]:
        rows: dict[ServoModel, dict[int, tuple[int]]] = {}
        for limb, joints in goals.items():
            servos = self._limbs[limb]
            if _sound(servos, joints) and limb in self._confirmed:
                for servo, angle in zip(servos, joints, strict=True):
                    if servo.torque.state is Torque.HOLDING:
                        rows.setdefault(servo.model, {})[servo.id] = (servo.aim(angle),)
        return self._bus.prepare_sync_writes(("goal_position",), rows)

    def disable_torque(self, limb: str) -> None:
        self._call_off(limb)
        for servo in self._limbs[limb]:
            servo.disable_torque()

    def close(self) -> None:
        try:
            with suppress(Fault):
                for limb in list(self._pending):
                    self._call_off(limb)
                self._confirm_releases()
                for servo in self._servos:
                    servo.leave()
        finally:
            self._bus.close()

    def _poll(self, deadline: float) -> None:
        """Ask and listen until the time `deadline`, or until there is nothing left to ask."""
        self._poller.collect()
        asked = False
        while True:
            self._continue_torque_on()
            if asked and self._line.now() >= deadline:
                break
            # However slow the line is, each tick has to bring some news.
            if self._scheduler.step(deadline, overrun=not asked):
                asked = True
            elif self._poller.in_flight() and self._line.now() < deadline:
                self._poller.wait(deadline)
            else:
                break
        now = self._line.now()
        for servo in self._servos:
            servo.check_silence(now)
        self._continue_torque_on()

    def _continue_torque_on(self) -> None:
        """No servo of a limb is written to until all have passed their checks."""
        for limb in list(self._pending):
            servos = self._limbs[limb]
            states = {servo.torque.state for servo in servos}
            if not all(servo.torque.driven for servo in servos):
                self._call_off(limb)  # The servo that failed reports why.
            elif states == {Torque.HOLDING}:
                self._pending.remove(limb)
                self._confirmed.add(limb)
            elif states == {Torque.CHECKED} and self._secondary_ids_known():
                conflicts = self._id_conflicts()
                for servo in servos:
                    if conflicts.keys() & servos:
                        servo.torque.give_up(conflicts.get(servo))
                    else:
                        servo.torque.aim()

    def _feed_watchdogs(self) -> None:
        """On a slow line, a servo's turn to be read may not come before its watchdog trips."""
        rows: dict[ServoModel, dict[int, tuple[int]]] = {}
        for limb in self._pending:
            for servo in self._limbs[limb]:
                armed = servo.torque.state in (Torque.ENGAGING, Torque.HOLDING)
                if armed and "bus_watchdog" in servo.model.registers:
                    rows.setdefault(servo.model, {})[servo.id] = (servo.torque.goal,)
        for model, own in rows.items():
            self._bus.sync_write(model, ("goal_position",), own)

    def _call_off(self, limb: str) -> None:
        """Send a limb no goals, and take no further step toward its torque-on."""
        self._confirmed.discard(limb)
        if limb in self._pending:
            self._pending.remove(limb)
            for servo in self._limbs[limb]:
                if servo.torque.pending:
                    servo.leave()
                    servo.torque.give_up(None)

    def _secondary_ids_known(self) -> bool:
        """Tell whether every servo that could have a Secondary ID has been asked for it."""
        return all(
            "secondary_id" in servo.setup or servo.liveness.silent or servo.problems()
            for servo in self._servos
            if "secondary_id" in servo.model.registers
        )

    def _id_conflicts(self) -> dict[Actuator, str]:
        """Give the fault of each servo that would take another's orders, and of that other."""
        conflicts = {}
        for servo in self._servos:
            secondary_id = servo.setup.get("secondary_id")
            if secondary_id is None or secondary_id == servo.id or servo.liveness.silent:
                continue
            for other in self._servos:
                if other.id == secondary_id and other.model.protocol == servo.model.protocol:
                    cause = diagnostics.shadows(secondary_id, other.label)
                    conflicts[servo] = f"{cause}: {diagnostics.RUN_CHECK}"
                    conflicts[other] = f"is held back, as {servo.label} {conflicts[servo]}"
        return conflicts

    def _confirm_releases(self) -> None:
        """No `read` will follow to repeat a torque-off that got lost."""
        deadline = self._line.now() + CLOSE_TIME
        while self._line.now() < deadline and any(
            servo.torque.state is Torque.RELEASING and not servo.liveness.silent
            for servo in self._servos
        ):
            step_end = self._line.now() + CLOSE_STEP
            self._poll(step_end)
            self._poller.wait(step_end)

    def _reading(self, limb: str, conflicts: Mapping[Actuator, str]) -> Reading:
        servos = self._limbs[limb]
        faults = []
        if any(servo.liveness.silent for servo in servos):
            faults.append(self._absence.explain(servos, self._line.now()))
        for servo in servos:
            if not servo.liveness.silent:
                problems = [conflicts[servo]] if servo in conflicts else servo.problems()
                faults += [f"{servo.label} {problem}" for problem in problems]
        joints = [position for servo in servos if (position := servo.position) is not None]
        return Reading(
            joints=tuple(joints) if len(joints) == len(servos) else None,
            fault="; ".join(faults[:MAX_FAULTS]) or None,
            servos=tuple(servo.health for servo in servos),
            taken=min(servo.measured for servo in servos),
            torque_pending=limb in self._pending,
            held_goals=tuple(servo.held_goal for servo in servos),
        )


def _sound(servos: Sequence[Actuator], joints: Sequence[float]) -> bool:
    """Whether all these goals are numbers. A servo whose goal is none reports it."""
    if all(map(math.isfinite, joints)):
        return True
    for servo, angle in zip(servos, joints, strict=True):
        if not math.isfinite(angle):
            servo.notify(diagnostics.BAD_GOAL)
    return False
