"""Measures each PWM servo's direction, offset and slope, by guiding it to two known angles.

A PWM servo cannot be read, so the user is the sensor. The servo is sent to where the robot file
expects an angle, and the user corrects it until a gauge or protractor shows that angle. Two such
pairs of angle and pulse give the line between them. Unlike other bring-up steps, this moves joints.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

from limbcast_shared.devices.pwm import servos as pwm
from limbcast_shared.errors import BadInput, Fault
from limbcast_shared.model.robot import Joint, Limb, Servo
from limbcast_slave.drivers.bringup import reference_pose as poses
from limbcast_slave.drivers.bringup.interface import Ask, Say
from limbcast_slave.drivers.joint_servo import JointServo, joint_servos
from limbcast_slave.drivers.pwm.board import PwmBoard, board_for
from limbcast_slave.drivers.serial_line import open_line

MARK_DISTANCE_DEG = 30
"""How far the two angles lie to either side of the servo's centre, if the joint's limits allow."""
MAX_CORRECTION_DEG = 20
"""The largest correction in one answer, so that a slip of the finger does no harm."""
_MARK_GRID_DEG = 5  # The angles are multiples of this, as the marks on a gauge are.
_RAMP_STEP, _RAMP_PERIOD = 6.0, 0.02  # A pulse changes by this many µs in this many seconds.


class _Mark(NamedTuple):
    """A joint angle (rad), and the pulse (µs) at which the user saw the joint there."""

    angle: float
    pulse: float


class _LimbSkippedError(Exception):
    """The user has typed "s"."""


def calibrate(
    port: str, limbs: Sequence[Limb], ask: Ask, say: Say
) -> Iterator[tuple[Limb, list[Servo]]]:
    """Yield each limb on a port that the user does not skip, with its calibrated servos."""
    with closing(open_line(port, limbs[0].bus.baud)) as line:
        board = board_for(limbs, line)
        if board.wait_for_state() is None:
            raise Fault(f"no answer from the {board.name}: {board.no_answer_advice}")
        say("PWM servos cannot be read, so this calibration moves them, and you measure.")
        ask("All servos will go limp. Put the robot on a stand, limbs free, then press Enter.")
        board.switch_off(board.channels)
        for limb in limbs:
            try:
                servos = _calibrate_limb(board, limb, ask, say)
            except _LimbSkippedError:
                continue
            except BadInput as error:
                if error.joint is None:
                    raise
                say(f"  {limb.name} is not saved, as {error}")
                continue
            finally:  # No servo is left pushing, also after Ctrl-C.
                board.switch_off([servo.id for servo in limb.servos])
            yield limb, servos


def _calibrate_limb(board: PwmBoard, limb: Limb, ask: Ask, say: Say) -> list[Servo]:
    """Calibrate a limb's servos, from its base outwards.

    Raises:
        BadInput: With its new calibration, a servo cannot reach its joint's limits.
    """
    say(f"\n{limb.name}: this is its reference pose. Directions are the robot's own.")
    for words in poses.describe_reference_pose(limb):
        say(f"  {words}")
    servos = []
    for index, each in enumerate(joint_servos(limb)):
        sign, words = poses.describe_turn(limb, index)
        start = math.degrees(poses.reference_pose(limb)[index])
        change = "rises" if sign > 0 else "falls"
        say(
            f"\n{each.label} is at {start:g}° in that pose. Its angle {change} if it turns {words}."
        )
        servos.append(_ServoDialogue(board, each, ask, say).run())
        pwm.check_limits_within_travel(each.joint, servos[-1])
    return servos


class _ServoDialogue:
    """Guides the user through the calibration of one servo."""

    def __init__(self, board: PwmBoard, joint_servo: JointServo, ask: Ask, say: Say) -> None:
        self._board, self._ask, self._say = board, ask, say
        self._joint, self._servo = joint_servo.joint, joint_servo.servo
        scale = pwm.PulseScale(self._servo)
        self._slope = scale.slope  # The present guess, in µs per radian of the joint.
        # The middle of the servo's travel is the one pulse that suits either direction.
        centre = _within_limits(self._joint, scale.angle(pwm.CENTRE_PULSE))
        self._start = _Mark(centre, scale.pulse(centre))
        self._pulse = self._start.pulse

    def run(self) -> Servo:
        """Give the servo with its measured values, and leave it where it began."""
        self._answer("It will jump to mid-travel. Keep clear, and press Enter (s skips the limb).")
        self._board.switch_on({self._servo.id: self._pulse})
        while True:
            first, second = map(self._find_mark, _mark_angles(self._joint, self._start.angle))
            slope = (second.pulse - first.pulse) / (second.angle - first.angle)
            us_per_deg = abs(slope) * math.radians(1)
            if pwm.MIN_SLOPE <= us_per_deg <= pwm.MAX_SLOPE:
                break
            self._say(f"That makes {us_per_deg:.1f} µs per degree, which no servo has. Once more:")
        self._ramp_to(self._start.pulse)
        pulse_at_zero = first.pulse - slope * first.angle
        measured = {
            "direction": 1 if slope > 0 else -1,
            "offset": (pulse_at_zero - pwm.CENTRE_PULSE) / abs(slope),
            "settings": self._servo.settings | {"us_per_deg": round(us_per_deg, 3)},
        }
        return self._servo.model_copy(update=measured)

    def _find_mark(self, angle: float) -> _Mark:
        """Have the user bring the joint to an angle (rad)."""
        prompt = (
            f"Is {self._joint.name} at {math.degrees(angle):g}°? Press Enter if so, or type the "
            "degrees to add (such as -2), or r if it went the wrong way."
        )
        self._ramp_to(self._guess(angle))
        while answer := self._answer(prompt):
            if answer == "r":
                self._slope = -self._slope
                self._ramp_to(self._guess(angle))
            elif (degrees := _correction(answer)) is not None:
                self._ramp_to(self._pulse + self._slope * math.radians(degrees))
            else:
                self._say(f"Type a number from -{MAX_CORRECTION_DEG} to {MAX_CORRECTION_DEG}.")
        self._require_pulse()
        return _Mark(angle, self._pulse)

    def _guess(self, angle: float) -> float:
        return self._start.pulse + self._slope * (angle - self._start.angle)

    def _ramp_to(self, pulse: float) -> None:
        """Change the pulse slowly, and keep it within the servo's travel."""
        target = min(max(pulse, pwm.SHORTEST_PULSE), pwm.LONGEST_PULSE)
        if target != pulse:
            self._say("That is the end of the servo's travel.")
        line = self._board.line
        while abs(target - self._pulse) > 1e-6:
            self._pulse += min(max(target - self._pulse, -_RAMP_STEP), _RAMP_STEP)
            self._board.set_pulses({self._servo.id: self._pulse})
            next_step = line.now() + _RAMP_PERIOD
            while (left := next_step - line.now()) > 0:
                line.read(1, left)  # This is how to wait on a line's clock.

    def _require_pulse(self) -> None:
        """Raise `Fault` unless the board sends the pulse that is about to be recorded."""
        board, state = self._board, self._board.wait_for_state()
        if state is None:
            raise Fault(f"no answer from the {board.name}: {board.no_answer_advice}")
        if abs((sent := state.pulses[self._servo.id]) - self._pulse) > board.resolution:
            advice = f"it has flagged {state.error}" if state.error else board.wrong_pulse_advice
            cause = f"the {board.name} sends {sent:.0f} µs instead of {self._pulse:.0f}"
            raise Fault(f"{cause}: {advice}")

    def _answer(self, prompt: str) -> str:
        answer = self._ask(prompt).strip().casefold()
        if answer in ("s", "skip"):
            raise _LimbSkippedError
        return answer


def _mark_angles(joint: Joint, centre: float) -> list[float]:
    """Choose two round angles (rad) within the joint's limits, on either side of `centre`."""
    middle = _MARK_GRID_DEG * round(math.degrees(centre) / _MARK_GRID_DEG)
    marks = (middle - MARK_DISTANCE_DEG, middle + MARK_DISTANCE_DEG)
    return [_within_limits(joint, math.radians(mark)) for mark in marks]


def _within_limits(joint: Joint, angle: float) -> float:
    return min(max(angle, joint.lower), joint.upper)


def _correction(answer: str) -> float | None:
    """Read the degrees that the user has typed, or give None if they are no small number."""
    try:
        degrees = float(answer.removesuffix("°").replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
    return degrees if abs(degrees) <= MAX_CORRECTION_DEG else None
