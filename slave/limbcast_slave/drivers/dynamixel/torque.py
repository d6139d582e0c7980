"""Switching one servo's torque on and off, step by step, with each step read back."""

import math
from collections.abc import Callable, Mapping
from enum import Enum, auto

from limbcast_shared.devices.dynamixel import WATCHDOG_TRIPPED, ServoModel
from limbcast_slave.drivers.dynamixel import diagnostics
from limbcast_slave.drivers.dynamixel.position import is_holding
from limbcast_slave.drivers.dynamixel.register_writes import RegisterWriter

ORDER_TRIES = 12
"""Answers that must show an order undone before that is a fault. Lost replies do not count."""
ORDER_TIME = 0.5
"""Seconds for which an order is repeated at least."""
REPEAT_PAUSE = 0.015
"""Seconds between an order that had to be repeated and the next look at it."""
START_TOLERANCE = math.radians(5)
"""How far a limp shaft may be from the goal that it has confirmed, when its torque comes on."""
FRESH_READING = 0.02
"""Seconds for which a limp shaft's position is good enough for its first goal."""
FOLD_ANGLE = math.pi
"""A shaft that is this far from its goal just after torque-on has had its count folded back."""


class Torque(Enum):
    """How far a servo is on the way from limp to holding, or back."""

    UNTOUCHED = auto()
    """Confirmed off, or left as it was found."""
    CHECKING = auto()
    """Its settings and its position are being read anew. Nothing has been written."""
    CHECKED = auto()
    """It waits for the other servos of its limb to pass their checks."""
    AIMING = auto()
    """Its goal and its speed limit were written."""
    ENGAGING = auto()
    """It has confirmed those, and its torque was switched on."""
    HOLDING = auto()
    RELEASING = auto()


_PENDING = (Torque.CHECKING, Torque.CHECKED, Torque.AIMING, Torque.ENGAGING)


class TorqueSwitch:
    """Sends orders without waiting. Each `review` confirms one, or repeats what did not take."""

    def __init__(
        self,
        model: ServoModel,
        orders: RegisterWriter,
        now: Callable[[], float],
        notify: Callable[[str], None],
    ) -> None:
        """`now` gives the line's time in seconds, and `notify` reports a fault."""
        self.state = Torque.UNTOUCHED
        self.goal = 0
        """The last goal, in counts."""
        self.check_due = math.inf
        """The time from which `review` should be given a new reading."""
        self._model, self._orders, self._now, self._notify = model, orders, now, notify
        self._tries = 0
        self._entered = self._last_order = -math.inf
        self._was_limp = False
        self._goal_at_shaft, self._shaft_read = 0, -math.inf

    @property
    def pending(self) -> bool:
        """Whether its torque is being switched on."""
        return self.state in _PENDING

    @property
    def driven(self) -> bool:
        """Whether it is holding, or about to."""
        return self.state is Torque.HOLDING or self.state in _PENDING

    @property
    def stuck_on(self) -> bool:
        """Whether it keeps answering that its torque is on, although it was told otherwise."""
        return self.state is Torque.RELEASING and self._order_failed()

    def check(self) -> None:
        """Take the first step toward holding `goal`."""
        self._enter(Torque.CHECKING, check_due=self._now())

    def aim(self) -> None:
        """Go on from `CHECKED`. On an AX this switches the torque on already."""
        self._enter(Torque.AIMING, check_due=self._now())
        if self._was_limp:
            if self._now() - self._shaft_read > FRESH_READING:
                return  # It may be sinking, so the next `review` aims it.
            self.goal = self._goal_at_shaft
        self._orders.aim(self.goal)

    def note_shaft(self, goal: int, time: float) -> None:
        """Take the goal (counts) that would hold the shaft where it was read at `time` (s)."""
        self._goal_at_shaft, self._shaft_read = goal, time

    def release(self) -> None:
        """Expect the torque to go off. The caller sends the first order."""
        if self.state is not Torque.RELEASING:
            self._enter(Torque.RELEASING, check_due=self._now())

    def give_up(self, notice: str | None) -> None:
        """Send a driven servo no more goals, and report why. Its torque stays as it is."""
        if self.driven:
            self._enter(Torque.UNTOUCHED)
            if notice is not None:
                self._notify(notice)

    def refuse(self, notice: str) -> None:
        """Give up because of where the shaft is, and take back a torque-on that may turn it."""
        if self.state in (Torque.AIMING, Torque.ENGAGING) and self._was_limp:
            self.release()
            self._orders.release()
            self._notify(notice)
        else:
            self.give_up(notice)

    def review(self, state: Mapping[str, int], asked: float, count: int | None) -> None:
        """Compare the servo's registers with what they should be, and take the next step.

        Args:
            state: The registers.
            asked: The time at which they were requested. An older answer confirms no newer order.
            count: The position in that answer, or None if it is not to be believed.
        """
        if asked < self._last_order:
            return
        match self.state:
            case Torque.CHECKING if "model_number" in state:
                self._review_check(state, count)
            case Torque.AIMING | Torque.ENGAGING:
                self._review_torque_on(state, count)
            case Torque.HOLDING:
                if loss := self._loss_of_torque(state):
                    self.give_up(loss)
            case Torque.RELEASING if state["torque_enable"]:
                self._count_try()
                self._orders.release()
            case Torque.RELEASING:
                self._enter(Torque.UNTOUCHED)

    def _review_check(self, state: Mapping[str, int], count: int | None) -> None:
        self._was_limp = not is_holding(state)
        if count is None:
            self._count_try()
            if self._order_failed():
                self.give_up(diagnostics.ERRATIC)
        else:
            self._enter(Torque.CHECKED)

    def _review_torque_on(self, state: Mapping[str, int], count: int | None) -> None:
        aimed = self._orders.aimed(state, self.goal)
        engaging = self.state is Torque.ENGAGING
        is_limp = self._was_limp and not is_holding(state)
        has_left_goal = is_limp and (
            count is None or self._distance_to_goal(count) > START_TOLERANCE
        )
        if self._was_limp and self._has_folded(state):
            self.refuse(diagnostics.MOVED)
        elif engaging and aimed and self._orders.engaged(state):
            self._enter(Torque.HOLDING)
        elif self._order_failed():
            self.give_up(diagnostics.MOVED if aimed and has_left_goal else diagnostics.STAYS_LIMP)
        elif aimed and count is not None and not has_left_goal:
            # Only now is it certain that the servo will not jump to an old goal.
            if engaging:
                self._count_try()
            else:
                self._enter(Torque.ENGAGING, check_due=-math.inf)
            if is_limp and self.goal != self._goal_at_shaft:
                self._aim_at_shaft()
            self._orders.engage()
        else:
            self._count_try()
            if not is_limp:
                self._orders.aim(self.goal)
            elif count is not None:
                self._aim_at_shaft()

    def _aim_at_shaft(self) -> None:
        """Catch a sinking joint where it is, and do not pull it back to where it was."""
        self.goal = self._goal_at_shaft
        self._orders.aim(self.goal)

    def _has_folded(self, state: Mapping[str, int]) -> bool:
        """Tell whether torque-on has folded the servo's count back by a whole turn."""
        is_far = self._distance_to_goal(state["present_position"]) > FOLD_ANGLE
        return self._model.counts_turns and is_holding(state) and is_far

    def _loss_of_torque(self, state: Mapping[str, int]) -> str | None:
        on = bool(state["torque_enable"])
        if state["moving_speed"] != self._orders.speed:
            return diagnostics.BROWNED_OUT
        if state.get("torque_limit") == 0 or (not on and state.get("hardware_error")):
            return diagnostics.SHUT_DOWN
        if state.get("bus_watchdog") == WATCHDOG_TRIPPED:
            return diagnostics.WATCHDOG
        return None if on else diagnostics.WENT_LIMP

    def _distance_to_goal(self, count: int) -> float:
        return abs(count - self.goal) * self._model.count_angle

    def _enter(self, state: Torque, check_due: float = math.inf) -> None:
        self.state, self.check_due, self._tries = state, check_due, 0
        self._entered = self._last_order = self._now()

    def _count_try(self) -> None:
        self._tries += 1
        self._last_order = self._now()
        self.check_due = self._last_order + REPEAT_PAUSE

    def _order_failed(self) -> bool:
        return self._tries > ORDER_TRIES and self._now() - self._entered >= ORDER_TIME
