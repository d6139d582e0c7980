"""Switches one servo's torque on and off, step by step, and reads each step back.

The order of the steps keeps a servo from jumping to an old goal: its torque comes on only after it
has confirmed a goal at its present position. `TorqueState` lists the steps in their order. No write
is acknowledged, so a step is confirmed by a later read of the servo's registers.

Positions are in counts, the steps of the servo's sensor. A limp X-series Dynamixel counts on
past a whole turn, and "folds" its count back into one turn when its torque comes on. Its goal is
then a full turn away, so such a torque-on is taken back.
"""

import math
from collections.abc import Callable, Mapping
from enum import Enum, auto

from limbcast_shared.devices.bus_servo import BusServoModel
from limbcast_slave.drivers.servo_bus import diagnostics
from limbcast_slave.drivers.servo_bus.register_writer import RegisterWriter
from limbcast_slave.drivers.servo_bus.safe_range import is_holding

WRITE_TRIES = 12
"""A step fails once more replies than this show that it did not take. Lost replies do not count."""
WRITE_TIME = 0.5
"""Seconds for which a step is tried at least, however many tries that makes."""
REPEAT_PAUSE = 0.015
"""Seconds between a write that had to be repeated and the next look at it."""
START_TOLERANCE = math.radians(5)
"""How far a limp shaft may be from the goal that it has confirmed, when its torque comes on."""
FRESH_READING = 0.02
"""Seconds for which a limp shaft's position is good enough for its first goal."""
FOLD_ANGLE = math.pi
"""A shaft that is this far from its goal just after torque-on has had its count folded back."""


class TorqueState(Enum):
    """How far a servo is on the way from limp to holding, or back."""

    UNTOUCHED = auto()
    """Confirmed off, or left as it was found."""
    CHECKING = auto()
    """Its settings and its position are being read anew. Nothing has been written."""
    CHECKED = auto()
    """It waits for the other servos of its limb to pass their checks."""
    GOAL_WRITTEN = auto()
    """Its goal was written, with a speed limit if it has one."""
    ENABLING = auto()
    """It has confirmed that, and its torque was switched on."""
    HOLDING = auto()
    """It has confirmed its torque, and takes goals."""
    DISABLING = auto()
    """Its torque was switched off, which it has yet to confirm."""


_PENDING = (
    TorqueState.CHECKING,
    TorqueState.CHECKED,
    TorqueState.GOAL_WRITTEN,
    TorqueState.ENABLING,
)


class TorqueSwitch:
    """The state machine for one servo's torque.

    It never waits for the servo. Each `review` confirms a step, or repeats what did not take.

    Attributes:
        state: The present step.
        goal: The last goal (counts).
        check_due: From when `review` wants a new reading, in seconds on the serial line's clock.
        last_write_at: A reading that was requested before this time is of no use to `review`.
    """

    def __init__(
        self,
        model: BusServoModel,
        writer: RegisterWriter,
        now: Callable[[], float],
        report: Callable[[str], None],
    ) -> None:
        """`now` gives the line's time in seconds, and `report` reports a fault."""
        self.state = TorqueState.UNTOUCHED
        self.goal = 0
        self.check_due = math.inf
        self._model, self._writer, self._now, self._report = model, writer, now, report
        self._tries = 0
        self._entered_at = self.last_write_at = -math.inf
        # How the servo was found in the step `CHECKING`.
        self._was_limp = self._had_mark = False
        self._has_been_written = False  # Whether this switch has ever written to the servo.
        self._found_holding = False  # Whether it holds with a torque that somebody else gave it.
        self._goal_at_shaft, self._shaft_read_at = 0, -math.inf  # See `note_shaft`.

    @property
    def pending(self) -> bool:
        """Whether its torque is being switched on."""
        return self.state in _PENDING

    @property
    def driven(self) -> bool:
        """Whether it is holding, or about to."""
        return self.state is TorqueState.HOLDING or self.state in _PENDING

    @property
    def stuck_on(self) -> bool:
        """Whether it keeps answering that its torque is on, although it was told otherwise."""
        return self.state is TorqueState.DISABLING and self._step_failed()

    def begin_torque_on(self) -> None:
        """Take the first step toward holding `goal`."""
        self._enter(TorqueState.CHECKING, check_due=self._now())

    def write_first_goal(self) -> None:
        """Go on from `CHECKED`, by writing the goal. That alone switches many servos on."""
        self._enter(TorqueState.GOAL_WRITTEN, check_due=self._now())
        if self._was_limp:
            if self._now() - self._shaft_read_at > FRESH_READING:
                return  # It may be sinking, so the next `review` writes its goal.
            self.goal = self._goal_at_shaft
        self._writer.write_goal(self.goal)

    def note_shaft(self, goal: int, time: float) -> None:
        """Take the goal (counts) that would hold the shaft where it was read at `time` (s)."""
        self._goal_at_shaft, self._shaft_read_at = goal, time

    def begin_torque_off(self) -> None:
        """Expect the torque to go off. The caller does the first write."""
        if self.state is not TorqueState.DISABLING:
            self._enter(TorqueState.DISABLING, check_due=self._now())

    def give_up(self, fault: str | None) -> None:
        """Send a driven servo no more goals, and report why. Its torque stays as it is."""
        if self.driven:
            self._enter(TorqueState.UNTOUCHED)
            if fault is not None:
                self._report(fault)

    def abort(self, fault: str) -> None:
        """Give up because of where the shaft is, and take back a torque-on that may turn it."""
        if self.state in (TorqueState.GOAL_WRITTEN, TorqueState.ENABLING) and self._was_limp:
            self.begin_torque_off()
            self._writer.disable_torque()
            self._report(fault)
        else:
            self.give_up(fault)

    def review(self, state: Mapping[str, int], asked_at: float, count: int | None) -> None:
        """Compare the servo's registers with what they should be, and take the next step.

        Args:
            state: The registers.
            asked_at: When they were requested. An older answer confirms no newer write.
            count: The position in that answer, or None if it is not to be believed.
        """
        if asked_at < self.last_write_at:
            return
        if self.state in (TorqueState.UNTOUCHED, TorqueState.CHECKING, TorqueState.CHECKED):
            self._watch_inherited_torque(state)
        match self.state:
            case TorqueState.CHECKING if "max_position" in state:
                self._review_check(state, count)
            case TorqueState.GOAL_WRITTEN | TorqueState.ENABLING:
                self._review_torque_on(state, count)
            case TorqueState.HOLDING:
                if loss := self._writer.loss_of_torque(state):
                    self.give_up(loss)
            case TorqueState.DISABLING if state["torque_enable"]:
                self._count_try()
                self._writer.disable_torque()
            case TorqueState.DISABLING:
                self._enter(TorqueState.UNTOUCHED)

    def _watch_inherited_torque(self, state: Mapping[str, int]) -> None:
        """Report a servo that an earlier slave left holding, and that has now let go unasked."""
        if self._found_holding and not is_holding(state):
            self.give_up(None)
            self._report(diagnostics.WENT_LIMP)
        self._found_holding = is_holding(state) and not self._has_been_written

    def _review_check(self, state: Mapping[str, int], count: int | None) -> None:
        """Note how the servo was found, and pass `CHECKING` once its position is believed."""
        self._was_limp = not is_holding(state)
        self._had_mark = not self._writer.lacks_mark(state)
        if count is None:
            self._count_try()
            if self._step_failed():
                self.give_up(diagnostics.ERRATIC)
        else:
            self._enter(TorqueState.CHECKED)

    def _review_torque_on(self, state: Mapping[str, int], count: int | None) -> None:
        """Go on from `GOAL_WRITTEN` or `ENABLING`, repeat that step, or give up."""
        has_goal = self._writer.has_goal(state, self.goal)
        is_enabling = self.state is TorqueState.ENABLING
        is_limp = self._was_limp and not is_holding(state)
        has_left_goal = is_limp and (
            count is None or self._distance_to_goal(count) > START_TOLERANCE
        )
        if self._was_limp and self._has_folded(state):
            self.abort(diagnostics.MOVED)
        elif self._writer.lacks_mark(state) and (is_enabling or self._had_mark):
            # Only a restart removes the writer's mark. But if the servo has never shown the mark,
            # its write may just have been lost.
            self.give_up(diagnostics.BROWNED_OUT)
        elif is_enabling and has_goal and self._writer.has_torque(state):
            self._enter(TorqueState.HOLDING)
        elif self._step_failed():
            self.give_up(
                diagnostics.MOVED if has_goal and has_left_goal else diagnostics.TORQUE_STAYS_OFF
            )
        elif has_goal and count is not None and not has_left_goal:
            # Only now is it certain that the servo will not jump to an old goal.
            if is_enabling:
                self._count_try()
            else:
                self._enter(TorqueState.ENABLING, check_due=-math.inf)
            if is_limp and self.goal != self._goal_at_shaft:
                self._move_goal_to_shaft()
            self._writer.enable_torque()
        else:
            self._count_try()
            # The goal did not arrive, or the limp shaft is not known to be at it. Write it again.
            if not is_limp:
                self._writer.write_goal(self.goal)
            elif count is not None:
                self._move_goal_to_shaft()

    def _move_goal_to_shaft(self) -> None:
        """Catch a sinking joint where it is, and do not pull it back to where it was."""
        self.goal = self._goal_at_shaft
        self._writer.write_goal(self.goal)

    def _has_folded(self, state: Mapping[str, int]) -> bool:
        """Tell whether torque-on has folded the servo's count back by a whole turn."""
        is_far = self._distance_to_goal(state["present_position"]) > FOLD_ANGLE
        return self._model.counts_turns and is_holding(state) and is_far

    def _distance_to_goal(self, count: int) -> float:
        return abs(count - self.goal) * self._model.count_angle

    def _enter(self, state: TorqueState, check_due: float = math.inf) -> None:
        self.state, self.check_due, self._tries = state, check_due, 0
        self._entered_at = self.last_write_at = self._now()
        if state in (TorqueState.GOAL_WRITTEN, TorqueState.DISABLING):
            self._has_been_written, self._found_holding = True, False

    def _count_try(self) -> None:
        """Count one more try of the present step, and ask for a reading after a short pause."""
        self._tries += 1
        self.last_write_at = self._now()
        self.check_due = self.last_write_at + REPEAT_PAUSE

    def _step_failed(self) -> bool:
        return self._tries > WRITE_TRIES and self._now() - self._entered_at >= WRITE_TIME
