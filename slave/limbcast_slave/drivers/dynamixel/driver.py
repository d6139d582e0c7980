"""The `Driver` for the limbs on one Dynamixel line. It shares the line's time among the servos."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from limbcast_shared.dynamixel import BITS_PER_BYTE, FACTORY_ID, ServoModel
from limbcast_shared.errors import BadInput, Fault
from limbcast_shared.robot import Limb
from limbcast_slave.drivers.dynamixel import findings
from limbcast_slave.drivers.dynamixel.actuator import POSITION_PERIOD, SILENT_MISSES, Actuator
from limbcast_slave.drivers.dynamixel.bus import LONGEST_DELAY, ServoBus
from limbcast_slave.drivers.interface import Line, Reading

DOUBTFUL_MISSES = 2
"""After so many in a row a servo leaves the round, as each miss costs a whole timeout."""
RETRY_PAUSE = 0.1
"""Seconds after a vain retry before the next, however many servos are missing."""
SYNC_REPLY_BYTES = 16
"""What one more servo adds to a sync read."""
LAST_CHANCE = 0.15
"""Seconds to wait for a servo before it is called silent: the host or the adapter may be slow."""
LAST_CHANCE_PAUSE = 1.0
"""Seconds after such a wait was in vain before the next, however many servos are missing."""
STRAY_PERIOD = 2.0
CONFIRM_TIME = 0.015
"""Seconds that `stiffen` and `relax` spend on confirming. `read` finishes what is left."""
CONFIRM_ROUNDS = 3
CLOSE_TIME = 0.5
MAX_FAULTS = 4
"""Named for one limb at a time, so that the text stays readable and fits into a report."""


class DynamixelDriver:
    """Writes RAM registers only. After a fault, a limb needs `stiffen` before it follows again."""

    def __init__(self, limbs: Sequence[Limb], line: Line) -> None:
        _check_wiring(limbs)
        self._line = line
        self._baud = limbs[0].bus.baud
        self._bus = ServoBus(line, self._baud)
        self._limbs = {
            limb.name: [
                Actuator(limb, joint, servo, self._bus, line.now)
                for joint, servo in zip(limb.joints, limb.servos, strict=True)
            ]
            for limb in limbs
        }
        self._servos = {servo.id: servo for servos in self._limbs.values() for servo in servos}
        self._round = deque(self._servos.values())
        self._groups: dict[ServoModel, list[Actuator]] = {}
        """The servos that know the sync read."""
        for servo in self._round:
            if servo.model.protocol == 2:
                self._groups.setdefault(servo.model, []).append(servo)
        self._retry_due = self._stray_due = self._last_chance_due = -math.inf
        self._stray = False

    def read(self, budget: float) -> Mapping[str, Reading]:
        deadline = self._line.now() + budget
        for model, servos in self._groups.items():
            self._read_together(model, servos, deadline)
        now = self._line.now()
        for passed, servo in enumerate(self._round, 1):
            due = servo.misses < DOUBTFUL_MISSES and servo.due(now)
            if due and not self._visit(servo, deadline):
                self._round.rotate(-passed)
                break
        # Last, since the first request of a tick is the likeliest to be late again.
        self._retry_doubtful(deadline)
        return {name: self._reading(servos) for name, servos in self._limbs.items()}

    def stiffen(self, limb: str, joints: Sequence[float]) -> None:
        servos = self._limbs[limb]
        # A servo in wheel mode would take the speed limit as an order to spin.
        unready = [servo for servo in servos if not servo.ready]
        for servo in unready:
            servo.notify(findings.NOT_READY)
        if unready or not _sound(servos, joints):
            return
        for servo, angle in zip(servos, joints, strict=True):
            servo.stiffen(angle)
        self._confirm(servos)

    def prepare(self, goals: Mapping[str, Sequence[float]]) -> Callable[[], None]:
        rows: dict[ServoModel, dict[int, tuple[int]]] = {}
        for limb, joints in goals.items():
            servos = self._limbs[limb]
            if _sound(servos, joints):
                for servo, angle in zip(servos, joints, strict=True):
                    if servo.driven:
                        rows.setdefault(servo.model, {})[servo.id] = (servo.aim(angle),)
        return self._bus.prepare_sync_writes(("goal_position",), rows)

    def relax(self, limb: str) -> None:
        for servo in self._limbs[limb]:
            servo.relax()
        self._confirm(self._limbs[limb])

    def close(self) -> None:
        # No `read` will follow to repeat a torque-off that got lost.
        deadline = self._line.now() + CLOSE_TIME
        try:
            with suppress(Fault):
                for servo in list(self._round) * CONFIRM_ROUNDS:
                    if servo.releasing and not servo.silent and self._line.now() < deadline:
                        servo.visit()
                for servo in self._round:
                    servo.leave()
        finally:
            self._bus.close()

    def _read_together(self, model: ServoModel, servos: list[Actuator], deadline: float) -> None:
        """One request for the oldest positions, as many as there is time for."""
        now = self._line.now()
        due = [
            servo
            for servo in servos
            if now >= servo.measured + POSITION_PERIOD and servo.ready and not servo.misses
        ]
        each = SYNC_REPLY_BYTES * BITS_PER_BYTE / self._baud + LONGEST_DELAY
        due.sort(key=lambda servo: servo.measured)
        del due[max(int((deadline - now) / each), 0) :]
        if len(due) < 2:
            return
        answers = self._bus.read_positions(model, [servo.id for servo in due])
        missed = [s for s in due if not (s.id in answers and s.take(answers[s.id], now))]
        if missed:  # The others may only have been waiting for this one.
            missed[0].miss(now)

    def _visit(self, servo: Actuator, deadline: float) -> bool:
        """Visit a servo, and tell whether there is time for another such visit."""
        start = self._line.now()
        servo.visit()
        end = self._line.now()
        return end + (end - start) < deadline

    def _confirm(self, servos: Sequence[Actuator]) -> None:
        deadline = self._line.now() + CONFIRM_TIME
        for servo in list(servos) * CONFIRM_ROUNDS:
            due = servo.unconfirmed and servo.misses < DOUBTFUL_MISSES
            if due and not self._visit(servo, deadline):
                return

    def _retry_doubtful(self, deadline: float) -> None:
        doubtful = [servo for servo in self._round if servo.misses >= DOUBTFUL_MISSES]
        now = self._line.now()
        if not doubtful or (now < self._retry_due and len(doubtful) < len(self._round)):
            return
        missing = any(servo.misses >= SILENT_MISSES for servo in doubtful)
        if missing and FACTORY_ID not in self._servos and now >= self._stray_due:
            protocols = {servo.model.protocol for servo in doubtful}
            self._stray = any(self._bus.ping(FACTORY_ID, protocol) for protocol in protocols)
            self._stray_due = now + STRAY_PERIOD
        else:
            for servo in sorted(doubtful, key=lambda servo: servo.visited):
                if not self._retry(servo):
                    break
                if self._line.now() >= deadline:
                    return
            else:
                return
        self._retry_due = self._line.now() + RETRY_PAUSE

    def _retry(self, servo: Actuator) -> bool:
        now = self._line.now()
        if now < self._last_chance_due or not servo.at_stake(now + LAST_CHANCE):
            return servo.visit()
        with self._bus.patience(LAST_CHANCE):
            answered = servo.visit()
        if not answered:
            self._last_chance_due = now + LAST_CHANCE_PAUSE
        return answered

    def _reading(self, servos: Sequence[Actuator]) -> Reading:
        joints, healths, silent, faults = [], [], [], []
        taken = math.inf
        for servo in servos:
            healths.append(servo.health)
            taken = min(taken, servo.measured)
            if servo.position is not None:
                joints.append(servo.position)
            if servo.silent:
                silent.append(servo)
            elif problems := servo.problems():
                faults += [f"{servo.label} {problem}" for problem in problems]
        if silent:
            faults.insert(0, self._silence(silent, servos))
        return Reading(
            tuple(joints) if len(joints) == len(servos) else None,
            "; ".join(faults[:MAX_FAULTS]) or None,
            tuple(healths),
            taken,
        )

    def _silence(self, silent: Sequence[Actuator], servos: Sequence[Actuator]) -> str:
        expected = ", ".join(str(servo.id) for servo in servos)
        found = ", ".join(str(servo.id) for servo in servos if not servo.misses) or "none"
        factory = self._servos.get(FACTORY_ID)
        others = [servo for servo in self._round if servo is not factory]
        if self._stray:
            remedy = "a stray id 1 answers, so a servo has probably reset: run `limbcast check`"
        elif all(servo.misses for servo in self._round):
            remedy = f"check the power, the cable, and that the servos run at {self._baud} baud"
        elif factory and factory.misses and any(servo.silent for servo in others):
            remedy = "check the cables, and whether a servo has reset to id 1 and collides with it"
        else:
            remedy = "check the cable and the id"
        return (
            f"no answer from {', '.join(servo.label for servo in silent)} on {self._line.name} "
            f"(expected ids {expected}, found {found}): {remedy}"
        )


def _sound(servos: Sequence[Actuator], joints: Sequence[float]) -> bool:
    """Whether all these goals are numbers. A servo whose goal is none reports it."""
    if all(map(math.isfinite, joints)):
        return True
    for servo, angle in zip(servos, joints, strict=True):
        if not math.isfinite(angle):
            servo.notify(findings.BAD_GOAL)
    return False


def _check_wiring(limbs: Sequence[Limb]) -> None:
    if len({limb.bus.baud for limb in limbs}) != 1 or limbs[0].bus.baud <= 0:
        names = ", ".join(limb.name for limb in limbs)
        raise BadInput(f"the limbs on one line ({names}) need one positive baud rate")
    owners: dict[int, str] = {}
    for limb in limbs:
        if len(limb.servos) != len(limb.joints):
            raise BadInput(f"{limb.name} needs one servo for each of its {len(limb.joints)} joints")
        for joint, servo in zip(limb.joints, limb.servos, strict=True):
            who = findings.label(limb, joint, servo)
            if servo.id in owners:
                raise BadInput(f"{who} and {owners[servo.id]} share a line: give each its own id")
            owners[servo.id] = who
