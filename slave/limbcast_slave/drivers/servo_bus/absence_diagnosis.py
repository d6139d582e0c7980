"""Finds out why a servo does not answer a running driver, and words the limb's fault.

While servos are missing, two kinds of ping take turns:

- A ping to a missing servo. If that is answered although reads are not, the servo's Status Return
  Level is 0. That is a setting of some models, with which they answer only pings.
- A ping to id 1. A brown-out (a dip in the supply voltage) can reset a servo to that factory id. It
  then answers as a "stray" id 1, or its replies collide with those of the servo that has id 1 in
  the robot file.

Times are seconds on the serial line's clock.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from limbcast_shared.devices.bus_servo import FACTORY_ID, BusServoModel
from limbcast_slave.drivers.servo_bus.actuator import Actuator
from limbcast_slave.drivers.servo_bus.poller import Receiver
from limbcast_slave.drivers.servo_bus.register_block import RegisterValues

PING_PERIOD = 0.05
"""Seconds between two pings, however many servos are missing."""
EVIDENCE_TIME = 3.0
"""Seconds for which the answer to a ping counts as evidence."""
RECOVERY_TIME = 0.3
"""Seconds. A servo that has simply come back answers a read within this time of its first ping."""


class DiagnosticPing(NamedTuple):
    """A ping that may explain an absence. `receiver` is called if it is answered."""

    servo_id: int
    model: BusServoModel
    receiver: Receiver


class AbsenceDiagnosis:
    """While servos are missing, it pings them and the id that a servo has after a reset."""

    def __init__(self, servos: Sequence[Actuator], line_name: str, baud: int) -> None:
        self._servos, self._line_name, self._baud = servos, line_name, baud
        self._servo_with_id_1 = next((servo for servo in servos if servo.id == FACTORY_ID), None)
        self._pings_sent = 0
        self._ping_due = -math.inf
        self._stray_answered_at = -math.inf
        # When each missing servo first and last answered a ping.
        self._pings_answered: dict[Actuator, tuple[float, float]] = {}

    def next_ping(self, now: float) -> DiagnosticPing | None:
        """Give the ping that is due, if any. Every second ping looks for a stray id 1."""
        if now < self._ping_due:
            return None
        missing = self._missing()
        if not missing:
            self._ping_due = now + PING_PERIOD
            return None
        turn, for_stray = divmod(self._pings_sent, 2)
        servo = missing[turn % len(missing)]
        id_is_used = (
            self._servo_with_id_1 and self._servo_with_id_1.model.protocol == servo.model.protocol
        )
        if for_stray and not id_is_used:
            return DiagnosticPing(FACTORY_ID, servo.model, self._note_stray)
        return DiagnosticPing(servo.id, servo.model, partial(self._note_ping_answer, servo))

    def note_ping_sent(self, now: float) -> None:
        """Note that the ping from `next_ping` is being sent."""
        self._pings_sent += 1
        self._ping_due = now + PING_PERIOD

    def explain(self, limb_servos: Sequence[Actuator], now: float) -> str:
        """Give the fault of a limb of which at least one servo is silent."""
        missing = self._missing()
        silent = [servo for servo in limb_servos if servo in missing]
        others = [servo for servo in missing if servo is not self._servo_with_id_1]
        # A collision garbles the replies of the rightful id 1, so that servo goes missing too.
        collides = self._servo_with_id_1 in missing and bool(others)
        if self._servo_with_id_1 and collides and len(others) == 1:
            # Both limbs give this one text, so that it does not matter which reports first.
            return (
                f"no answer from {others[0].label} on {self._line_name}: it has probably reset to "
                f"id 1 and collides with {self._servo_with_id_1.label}, which is not heard either; "
                "run `limbcast check`"
            )
        if any(self._answers_only_pings(servo, now) for servo in silent):
            remedy = "pings are answered, so Status Return Level is 0; run `limbcast check`"
        elif now < self._stray_answered_at + EVIDENCE_TIME:
            remedy = "a stray id 1 answers, so a servo has probably reset: run `limbcast check`"
        elif all(servo.liveness.unanswered for servo in self._servos):
            remedy = f"check the power, the cable, and that the servos run at {self._baud} baud"
        elif collides:
            remedy = "check the cables, and whether a servo has reset to id 1 and collides with it"
        else:
            remedy = "check the cable and the id"
        expected = ", ".join(str(servo.id) for servo in limb_servos)
        found = ", ".join(str(servo.id) for servo in limb_servos if servo not in missing) or "none"
        return (
            f"no answer from {', '.join(servo.label for servo in silent)} on {self._line_name} "
            f"(expected ids {expected}, found {found}): {remedy}"
        )

    def _missing(self) -> list[Actuator]:
        return [servo for servo in self._servos if servo.liveness.suspect]

    def _note_stray(self, _: RegisterValues, asked_at: float) -> None:
        self._stray_answered_at = asked_at

    def _note_ping_answer(self, servo: Actuator, _: RegisterValues, asked_at: float) -> None:
        first, _last = self._pings_answered.get(servo, (-math.inf, -math.inf))
        if first < servo.liveness.first_unanswered:  # That was during an earlier absence.
            first = asked_at
        self._pings_answered[servo] = first, asked_at

    def _answers_only_pings(self, servo: Actuator, now: float) -> bool:
        """Tell whether a missing servo has answered pings for a while, and still no read."""
        if "status_return_level" not in servo.model.registers:
            return False
        first, last = self._pings_answered.get(servo, (-math.inf, -math.inf))
        in_this_absence = first >= servo.liveness.first_unanswered
        return in_this_absence and first + RECOVERY_TIME < now < last + EVIDENCE_TIME
