"""The one driver of all PWM boards.

Nothing measures where a servo is, so the positions in its readings are *assumed*. A joint that gets
pulses is taken to be where they send it, and any other to lie in the robot file's rest pose.

What can be verified is the board. The driver reads the pulses back, which shows a board that has
restarted, dropped its pulses or clipped them. It also lets a new slave take over a standing robot.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

from limbcast_shared.devices.pwm.servos import LONGEST_PULSE, NO_PULSE, SHORTEST_PULSE
from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import Limb
from limbcast_shared.protocol.messages import ServoHealth
from limbcast_slave.drivers.debouncer import Debouncer
from limbcast_slave.drivers.interface import Line, Reading
from limbcast_slave.drivers.joint_servo import joint_servos
from limbcast_slave.drivers.pwm.board import BoardState, board_for
from limbcast_slave.drivers.pwm.channel import Channel
from limbcast_slave.drivers.pwm.check import line_overload
from limbcast_slave.drivers.pwm.supply_monitor import SupplyMonitor

# These are in seconds.
WAKE_TIME = 0.4
"""The time that a limb gets to reach its first pulses. The slowest model turns 160° in it."""
SILENT_TIME = 0.7
"""A board that has not answered for this long is at fault."""
_FAULT_DURATION = 0.5  # A fault is reported for at least this long, so that the master hears it.
_MAX_SILENCE_PER_READ = 0.1  # A longer gap between two reads is the slave's doing, not the board's.
_MAX_INPUT_AGE = 0.05  # An older reading of a foot switch is not passed on.


@dataclass
class _PwmLimb:
    """One limb on the board.

    Attributes:
        limb: Its description.
        channels: One for each joint.
        takes_goals: Whether its goals are sent. After any trouble they are not, until it has
            started afresh with `enable_torque`. Otherwise a board that came back would throw a limb
            that has sunk to its last goal.
        awake_at: While its torque is pending, the time from which it may be confirmed.
        fault: Its last fault, as a reading that gives nothing else.
        fault_until: Until when that is reported.
    """

    limb: Limb
    channels: list[Channel]
    takes_goals: bool = False
    awake_at: float | None = None
    fault: Reading | None = None
    fault_until: float = -math.inf


class PwmDriver:
    """Drives the limbs on one PWM board. `Driver` describes its methods."""

    def __init__(self, limbs: Sequence[Limb], line: Line) -> None:
        """Send nothing yet.

        Raises:
            BadInput: The line is too slow for the limbs' goals.
        """
        self._line, self._board = line, board_for(limbs, line)
        if overload := line_overload(self._board, limbs[0].bus):
            raise BadInput(overload)
        self._limbs = {limb.name: _PwmLimb(limb, self._channels_of(limb)) for limb in limbs}
        # By the leg's name: the pin and the debouncer of a foot switch that is wired to the board.
        self._switches = {
            limb.name: (cast(int, switch.settings["pin"]), Debouncer(switch))
            for limb in limbs
            if (switch := limb.foot_switch) is not None and switch.port is None
        }
        self._supply = SupplyMonitor(limbs[0].bus)
        self._state = BoardState(pulses={})
        self._heard_at = -math.inf
        self._last_read_at = line.now()
        self._silence = 0.0  # Seconds since the last reply, without those in which nobody asked.
        self._board_error: str | None = None  # The last one, until a fault has shown it.

    def read(self, budget: float) -> Mapping[str, Reading]:
        now = self._line.now()
        self._silence += min(now - self._last_read_at, _MAX_SILENCE_PER_READ)
        self._last_read_at = now
        is_due = now - self._heard_at >= self._board.poll_period
        if is_due and (state := self._board.read_state(budget)) is not None:
            self._take_state(state, now)
        elif self._silence > SILENT_TIME:
            self._lose_board(now)
        return {name: self._reading(each, now) for name, each in self._limbs.items()}

    def enable_torque(self, limb: str, joints: Sequence[float]) -> None:
        each, now = self._limbs[limb], self._line.now()
        is_holding = all(channel.pulse for channel in each.channels)
        each.takes_goals, each.awake_at = True, now if is_holding else now + WAKE_TIME
        self._board.switch_on(_aim(each, joints, now))

    def prepare(self, goals: Mapping[str, Sequence[float]]) -> Callable[[], None]:
        return partial(self._send_goals, goals)

    def disable_torque(self, limb: str) -> None:
        each = self._limbs[limb]
        each.takes_goals, each.awake_at = False, None
        for channel in each.channels:
            channel.switch_off(self._line.now())
        self._board.switch_off([channel.number for channel in each.channels])

    def close(self) -> None:
        self._line.close()

    def _channels_of(self, limb: Limb) -> list[Channel]:
        pairs = zip(joint_servos(limb), limb.rest_joints, strict=True)
        return [Channel(each, rest_angle, self._board.resolution) for each, rest_angle in pairs]

    def _send_goals(self, goals: Mapping[str, Sequence[float]]) -> None:
        """Convert the goals only now, because a joint is assumed to be at the last one sent."""
        pulses: dict[int, float] = {}
        for name, angles in goals.items():
            if self._limbs[name].takes_goals:
                pulses |= _aim(self._limbs[name], angles, self._line.now())
        if pulses:
            self._board.set_pulses(pulses)

    def _take_state(self, state: BoardState, now: float) -> None:
        self._state, self._heard_at, self._silence = state, now, 0.0
        self._board_error = state.error or self._board_error
        self._supply.update(state, now)
        for each in self._limbs.values():
            for channel in each.channels:
                channel.record_read(state.pulses[channel.number])
                if problem := self._verify(channel, now):
                    self._set_fault(each, problem, now, channel.joint_servo.joint.name)
            if still_on := [
                c.number for c in each.channels if c.must_be_off and state.pulses[c.number]
            ]:
                self._board.switch_off(still_on)
            is_due = each.awake_at is not None and now >= each.awake_at and each.takes_goals
            if is_due and all(channel.is_confirmed for channel in each.channels):
                each.awake_at = None

    def _verify(self, channel: Channel, now: float) -> str | None:
        """Compare what the board sends on a channel with what it should. Give any problem."""
        pulse, expected, board = channel.believed_pulse, channel.pulse, self._board
        if pulse is None or (expected is not None and channel.was_sent_lately(pulse, now)):
            return None
        subject = f"the {board.name} sends {channel.joint_servo.label}"
        if channel.must_be_off:
            return f"{subject} pulses although they were switched off: cut the servos' power"
        margin = board.resolution
        if pulse != NO_PULSE and not SHORTEST_PULSE - margin <= pulse <= LONGEST_PULSE + margin:
            channel.pulse = None
            return f"{subject} {pulse:.0f} µs, which is no servo's pulse: switch it off and on"
        channel.adopt(pulse)
        if expected is None:
            return None
        if pulse == NO_PULSE:
            cause = f"after {self._board_error}" if self._board_error else "as after a restart"
            return f"{subject} no pulses, {cause}: lay the limb in its rest pose"
        asked = "none" if expected == NO_PULSE else f"{expected:.0f}"
        return f"{subject} {pulse:.0f} µs instead of {asked}: {board.wrong_pulse_advice}"

    def _lose_board(self, now: float) -> None:
        board, self._state = self._board, BoardState(pulses={})
        for each in self._limbs.values():
            cause = f"no answer from the {board.name} on {self._line.name}"
            self._set_fault(each, f"{cause}: {board.no_answer_advice}", now)
            for channel in each.channels:
                channel.forget()

    def _set_fault(
        self, each: _PwmLimb, problem: str, now: float, joint: str | None = None
    ) -> None:
        if now > each.fault_until:  # The first cause is the one to show.
            each.fault = Reading(None, fault=problem, fault_joint=joint)
        each.takes_goals, each.fault_until = False, now + _FAULT_DURATION

    def _reading(self, each: _PwmLimb, now: float) -> Reading:
        if each.fault is not None and now <= each.fault_until:
            return each.fault
        channels, state = each.channels, self._state
        if any(channel.pulse is None for channel in channels):
            return Reading(None)
        return Reading(
            tuple(channel.angle for channel in channels),
            fault=self._supply.fault,
            servos=tuple(ServoHealth(id=c.number, voltage=state.voltage) for c in channels),
            stale=any(channel.must_be_off and not channel.is_confirmed for channel in channels),
            torque_pending=each.awake_at is not None,
            held_goals=tuple(channel.angle if channel.pulse else None for channel in channels),
            foot_switch=self._foot_switch(each.limb, now),
            supply_current=state.current,
        )

    def _foot_switch(self, limb: Limb, now: float) -> bool | None:
        """Tell whether a leg's switch is pressed, if it is wired to this board."""
        if limb.name not in self._switches or now - self._heard_at > _MAX_INPUT_AGE:
            return None
        pin, debouncer = self._switches[limb.name]
        return debouncer.is_pressed(self._state.inputs[pin], now)


def _aim(each: _PwmLimb, angles: Sequence[float], now: float) -> dict[int, float]:
    """Note a limb's goals, and give their pulses by channel."""
    pairs = zip(each.channels, angles, strict=True)
    return {channel.number: channel.aim_at(angle, now) for channel, angle in pairs}
