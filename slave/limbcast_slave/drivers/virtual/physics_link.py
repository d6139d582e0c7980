"""Has the simulator's physics copy a virtual arm's motion, and hears what the arm runs into.

The messages are described in the simulator's `devices/virtual/emulator.py`.
"""

import json
import math
from collections.abc import Sequence
from contextlib import suppress

from limbcast_slave.drivers.interface import Line, Reading

_READ_SIZE = 4096  # More bytes than any reply has.
_RESEND_SECONDS = 1.0  # A request that has had no reply for this long is taken to be lost.


class PhysicsLink:
    """One arm's line to the simulator. It never waits, so a slow simulator delays no tick."""

    def __init__(self, line: Line) -> None:
        self._line, self._received = line, b""
        self._resend_at = -math.inf
        self._positions: list[float | None] = []
        self._holding: bool | None = None

    def exchange(self, goals: Sequence[float]) -> Reading:
        """Send the joints' goals. Give them back as a reading, corrected by the latest reply."""
        *replies, self._received = (self._received + self._line.read(_READ_SIZE, 0)).split(b"\n")
        for reply in replies:
            with suppress(ValueError):  # The rest of a reply to an earlier slave is no JSON.
                fields = json.loads(reply)
                self._positions, self._holding = fields["positions"], fields["holding"]
        if replies or self._line.now() >= self._resend_at:
            self._line.write(json.dumps({"goals": list(goals)}).encode() + b"\n")
            self._resend_at = self._line.now() + _RESEND_SECONDS
        joints = tuple(
            goal if position is None else position
            for goal, position in zip(goals, self._positions or goals, strict=True)
        )
        return Reading(joints, holding=self._holding)

    def close(self) -> None:
        """Release the line."""
        self._line.close()
