"""The driver for the limbs on one line of LX-16A servos.

The shared driver expects a servo's state in one reply, but an LX-16A tells only one thing at a
time. So its actuator asks for the parts one by one, and passes them on together once the last has
come. The last part is always the position, which must be fresh when the torque comes on.
"""

import math
from collections.abc import Mapping, Sequence

from limbcast_shared.model.robot import Limb
from limbcast_slave.drivers.interface import Line
from limbcast_slave.drivers.joint_servo import JointServo
from limbcast_slave.drivers.lx16a.bus import Lx16aBus
from limbcast_slave.drivers.lx16a.rules import RULES
from limbcast_slave.drivers.servo_bus.actuator import STATE_PERIOD, Actuator
from limbcast_slave.drivers.servo_bus.bus import ServoBus
from limbcast_slave.drivers.servo_bus.driver import ServoBusDriver
from limbcast_slave.drivers.servo_bus.poller import POSITION
from limbcast_slave.drivers.servo_bus.register_block import RegisterValues
from limbcast_slave.drivers.servo_bus.rules import AnyRules

STATE_PERIOD_PER_SERVO = 0.04
"""Seconds between two rounds of state reads, for each servo on the line. One servo's state takes
about 10 ms of the line's time, so this leaves three quarters of it to goals and positions."""
_HEALTH = ("present_temperature", "present_voltage")
_POSITION_LIMITS = ("min_position", "max_position")


class Lx16aActuator(Actuator):
    """Keeps track of one LX-16A, and puts its state together from the parts."""

    is_read_in_parts = True

    def __init__(self, place: JointServo, bus: ServoBus, rules: AnyRules) -> None:
        super().__init__(place, bus, rules)
        self._latest: dict[str, int] = {}  # Each register's value as last read.
        self._read_at: dict[str, float] = {}  # When that was asked for.
        self._round_began_at = -math.inf  # Older parts have been passed on already.

    def state_request(self) -> tuple[str, ...]:
        """Give the next part of its state that is missing."""
        wanted = super().state_request()
        if wanted == self._rules.identity:
            return wanted
        missing = self._first_missing(wanted)
        return POSITION if missing is None else (missing,)

    def receive(self, answer: RegisterValues, asked_at: float) -> None:
        """Take one part, and pass the whole state on if this completes it."""
        values, wanted = answer.values, super().state_request()
        if "id" in values:
            if not self._identified:  # It has been away, so what it said before no longer counts.
                self._read_at.clear()
            super().receive(answer, asked_at)
        elif "present_position" not in values:
            self._latest |= values
            self._read_at |= dict.fromkeys(values, asked_at)
            super().receive(RegisterValues(answer.status, {}), asked_at)
        elif wanted == self._rules.identity or self._first_missing(wanted):
            super().receive(answer, asked_at)
        else:
            self._round_began_at = asked_at
            state = self._whole_state(values, with_settings="max_position" in wanted)
            super().receive(RegisterValues(answer.status, state), asked_at)
            self._state_asked_at = self._read_at["goal_position"]

    def _first_missing(self, wanted: Sequence[str]) -> str | None:
        """Give a register that must still be read before the position, if there is one."""
        # A part from before the last write cannot confirm that write.
        oldest_useful = max(self._round_began_at, self.torque.last_write_at)
        is_switching = self.torque.check_due < math.inf
        for name in wanted:
            if name in POSITION or (is_switching and name in _HEALTH and name in self._read_at):
                continue
            if name not in self._read_at or self._read_at[name] < oldest_useful:
                return name
        return None

    def _whole_state(self, position: Mapping[str, int], *, with_settings: bool) -> dict[str, int]:
        """Join the parts. The id and the position limits tell that the settings were read too."""
        state = {**self._latest, **position}
        if with_settings:
            return {**state, "id": self.id}
        return {name: value for name, value in state.items() if name not in _POSITION_LIMITS}

    def _note_state(self, state: Mapping[str, int], asked_at: float, now: float) -> None:
        super()._note_state(state, asked_at, now)
        if state["torque_enable"] and RULES.alarms(self.model, 0, state):
            # It has let go, and once the cause has gone it would jump back to its goal by itself.
            self.disable_torque()


class Lx16aDriver(ServoBusDriver):
    """The `Driver` of the family `lx16a`."""

    rules = RULES
    actuator_class = Lx16aActuator

    def __init__(self, limbs: Sequence[Limb], line: Line) -> None:
        super().__init__(limbs, line)
        assert isinstance(self._bus, Lx16aBus)
        # Each goal is to be reached when the next one comes, which makes the motion smooth.
        self._bus.move_time = round(1000 / limbs[0].bus.rate)
        for servo in self._servos:
            servo.state_period = max(STATE_PERIOD, STATE_PERIOD_PER_SERVO * len(self._servos))
