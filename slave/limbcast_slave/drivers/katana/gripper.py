"""Operates a Katana's fingers, which stop closing when they meet an object and then keep it.

Fingers with force sensors feel the object. Fingers without them notice it only when their motor
reports a "crash", which means that it cannot follow its target. Positions are in encoder counts. To
freeze a motor is to have it hold where it is. Methods that talk to the arm are generators (see
`link.py`).
"""

from limbcast_shared.devices.katana.protocol import FORCE_SENSORS, FULL_PWM, MotorCommand
from limbcast_shared.devices.katana.settings import count_of
from limbcast_shared.model.robot import Tool
from limbcast_slave.drivers.katana.link import Resumable
from limbcast_slave.drivers.katana.master_board import MasterBoard

HOLDING_FORCE = 40
"""The reading (0 to 255) of any force sensor from which the fingers hold something. The value is
our own choice, as no source gives a figure."""
# Fingers that stand still with at least this drive are pressing on something. It is our own choice.
_PRESSING_PWM = FULL_PWM // 4
_ARRIVED_COUNTS = 100  # Fingers that are this close to their target are there.


class KatanaGripper:
    """Knows whether the fingers hold something, and which targets would crush or drop it.

    Attributes:
        motor: The number of the fingers' motor.
        sensors: The readings of the fingers' sixteen sensors, or None without a sensor board.
        frozen: Whether the fingers were last told to hold where they are.
    """

    def __init__(self, board: MasterBoard, tool: Tool) -> None:
        self.motor = tool.servo.id
        self.sensors: bytes | None = None
        self._board = board
        opened, closed = (count_of(tool.servo, a) for a in (tool.open_angle, tool.closed_angle))
        self._closing_direction = 1 if closed > opened else -1
        self._target: int | None = None  # None while the fingers are frozen or limp.
        self.frozen = False
        self._blocked = False  # Fingers without sensors have run into an object.

    @property
    def holding(self) -> bool | None:
        """Whether the force sensors feel an object, or None if there are none."""
        if self.sensors is None:
            return None
        return any(self.sensors[index] >= HOLDING_FORCE for index in FORCE_SENSORS)

    @property
    def moving(self) -> bool:
        """Whether the fingers have yet to reach their target."""
        return (
            self._target is not None and abs(self._counts_to_close(self._target)) > _ARRIVED_COUNTS
        )

    def forget(self) -> None:
        """Drop all knowledge of the fingers, as the arm is being homed or may have restarted."""
        self.sensors = self._target = None
        self.frozen = self._blocked = False

    def would_squeeze(self, target: int) -> bool:
        """Tell whether a target, in counts, would close fingers that hold something already."""
        return (self._blocked or bool(self.holding)) and self._counts_to_close(target) >= 0

    def command(self, command: MotorCommand, count: int) -> Resumable[None]:
        """Send the fingers to a count, freeze them there, or switch them off."""
        self._target = count if command is MotorCommand.ON else None
        self.frozen = command is MotorCommand.FREEZE
        self._blocked = self._blocked and self.frozen
        yield from self._board.command(self.motor, command, count)

    def stop(self) -> Resumable[None]:
        """Stop the fingers, whichever way they are moving, and keep what they hold.

        Fingers without sensors hold an object only by pressing toward a target inside it.
        Freezing would take that force away, so they are left as they are.
        """
        state = yield from self._board.state(self.motor)
        pressing = state.velocity == 0 and self._closing_direction * state.pwm >= _PRESSING_PWM
        needs_no_freeze = self.frozen or (pressing and self.sensors is None)
        # A motor that has crashed is frozen in any case, as that clears the crash.
        if state.crashed or not needs_no_freeze:
            yield from self.command(MotorCommand.FREEZE, state.position)

    def sense(self, *, crashed: bool) -> Resumable[bool]:
        """Read the sensors, and stop fingers that are closing on an object.

        Args:
            crashed: Whether the motor reports a crash, as it may when the fingers meet an object.

        Returns:
            Whether the fingers were stopped. That clears the crash.
        """
        self.sensors = yield from self._board.sensors()
        touching = (crashed and self.moving) if self.sensors is None else self.holding
        if not touching or self._target is None or self._counts_to_close(self._target) <= 0:
            return False
        self._blocked = self.sensors is None
        state = yield from self._board.state(self.motor)
        yield from self.command(MotorCommand.FREEZE, state.position)
        return True

    def _counts_to_close(self, target: int) -> int:
        """Give the counts from the fingers to a target, positive if they have to close."""
        return self._closing_direction * (target - self._board.counts[self.motor])
