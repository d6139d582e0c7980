"""Watches the voltage and the current of the servos' supply, on a board that measures them."""

from typing import cast

from limbcast_shared.model.robot import Bus
from limbcast_slave.drivers.pwm.board import BoardState

GRACE = 2.0
"""Seconds for which the supply may break a limit, as it does when servos start. So says Chica."""


class SupplyMonitor:
    """Compares the supply with `min_volts` and `max_amps` in the robot file's `board`.

    Attributes:
        fault: The cause and the remedy, once a limit has been broken for too long.
    """

    def __init__(self, bus: Bus) -> None:
        self._min_volts = cast(float | None, bus.settings.get("min_volts"))
        self._max_amps = cast(float | None, bus.settings.get("max_amps"))
        self._bad_since: float | None = None
        self.fault: str | None = None

    def update(self, state: BoardState, now: float) -> None:
        """Judge the state that was read at the time `now` (s)."""
        if (problem := self.problem(state)) is None:
            self._bad_since = self.fault = None
        elif self._bad_since is None:
            self._bad_since = now
        elif now - self._bad_since > GRACE and self.fault is None:
            self.fault = problem

    def problem(self, state: BoardState) -> str | None:
        """Say which limit a state breaks, with the remedy."""
        if not any(state.pulses.values()):  # A relay may have cut the supply off.
            return None
        volts, amps = state.voltage, state.current
        if self._min_volts and volts is not None and volts < self._min_volts:
            return (
                f"the servos' supply has {volts:.1f} V, less than {self._min_volts:g}: "
                "charge the battery, or lower `min_volts` in the robot file's `board`"
            )
        if self._max_amps and amps is not None and amps > self._max_amps:
            return (
                f"the servos draw {amps:.1f} A, more than {self._max_amps:g}: "
                "free the joint that is jammed, or run `limbcast estop --limp`"
            )
        return None
