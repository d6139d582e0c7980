"""Servos as another program, or a hand, may have left them before the torque comes on."""

import math
import random
from dataclasses import dataclass, field
from enum import Enum

from limbcast_shared.devices.dynamixel import servo_model
from limbcast_shared.model.robot import Joint, RobotModel, Servo
from limbcast_sim.simulator import Simulator

MOST_AT_ONCE = 2
BEYOND_LIMIT = math.radians(6)  # The farthest that a hand has pushed a joint past its limit.
BEYOND_TRAVEL = math.radians(20)  # The same, past the end of the servo's own travel.
REVERSE_MODE = 1  # A bit of Drive Mode.
LARGEST_HOMING_OFFSET = 1024  # Counts. In position mode, a servo ignores a larger one.


class Turn(Enum):
    """What a hand has done with a limp joint."""

    NOTHING = ""
    ANYWHERE = "turned within its limits"
    PAST_LIMIT = "pushed past its limit"
    PAST_TRAVEL = "pushed past the end of the encoder's range"
    WHOLE_TURN = "turned by a whole turn"


@dataclass(frozen=True)
class Oddity:
    """One way in which a servo can differ from a new one.

    Attributes:
        registers: The values that are left in it. It must have all of these registers.
        turn: What a hand has then done with its shaft.
        may_refuse: Whether the robot may refuse such a servo, instead of driving it rightly.
    """

    registers: dict[str, int] = field(default_factory=dict)
    turn: Turn = Turn.NOTHING
    may_refuse: bool = True


ODDITIES = (
    Oddity({"goal_position": 100}, may_refuse=False),
    Oddity({"goal_position": 900}, may_refuse=False),
    Oddity({"torque_enable": 1}, may_refuse=False),
    Oddity({"moving_speed": 1}, may_refuse=False),
    Oddity({"return_delay": 0}, may_refuse=False),
    Oddity({"torque_limit": 0}, may_refuse=False),
    Oddity({"homing_offset": 150}, may_refuse=False),
    Oddity({"homing_offset": -900}),
    Oddity({"homing_offset": -900}, Turn.ANYWHERE),
    Oddity({"homing_offset": 1000}, Turn.ANYWHERE),
    Oddity({"homing_offset": 3000}),
    Oddity({"drive_mode": REVERSE_MODE}),
    Oddity({"drive_mode": 4}),  # Profiles are given in milliseconds.
    Oddity({"drive_mode": 8}),  # A goal switches the torque on.
    Oddity({"operating_mode": 1}),  # Velocity control, or a wheel.
    Oddity({"operating_mode": 4}, Turn.WHOLE_TURN),  # Extended position control.
    Oddity({"min_position": 0, "max_position": 0}),  # Under Protocol 1.0, a wheel.
    Oddity({"min_position": 480, "max_position": 540}),
    Oddity({"secondary_id": 3}),
    Oddity({"status_return_level": 1}),
    Oddity({"status_return_level": 0}),
    Oddity(turn=Turn.ANYWHERE),
    Oddity(turn=Turn.PAST_LIMIT),
    Oddity(turn=Turn.PAST_TRAVEL),
    Oddity(turn=Turn.WHOLE_TURN),
)


@dataclass(frozen=True)
class OddServo:
    """A servo with an oddity.

    Attributes:
        limb: The name of its limb.
        joint: The name of its joint, or "tool".
        oddity: What is odd about it.
        position: Where a hand has left the joint (rad), or None if it is where it was.
    """

    limb: str
    joint: str
    oddity: Oddity
    position: float | None = None

    def __str__(self) -> str:
        words = [f"{name} = {value}" for name, value in self.oddity.registers.items()]
        if self.oddity.turn is not Turn.NOTHING:
            words.append(self.oddity.turn.value)
        if self.position is not None:
            words.append(f"now at {math.degrees(self.position):.0f}°")
        return f"{self.limb} {self.joint}: {', '.join(words)}"


def draw_odd_servos(
    model: RobotModel, physics: bool, chance: random.Random
) -> tuple[OddServo, ...]:
    """Choose one or two servos, and an oddity for each."""
    places = [
        (limb.name, joint, servo)
        for limb in model.limbs
        for joint, servo in zip(
            limb.with_tool_as_joint().joints, limb.with_tool_as_joint().servos, strict=True
        )
    ]
    odd_servos = []
    for limb, joint, servo in chance.sample(places, chance.randint(1, MOST_AT_ONCE)):
        registers = servo_model(servo.model).registers.keys()
        possible = [oddity for oddity in ODDITIES if oddity.registers.keys() <= registers]
        if physics:  # There a turned joint could end in the floor, or beyond a mechanical stop.
            possible = [each for each in possible if each.turn in (Turn.NOTHING, Turn.WHOLE_TURN)]
        oddity = chance.choice(possible)
        position = _draw_position(oddity.turn, joint, servo, chance)
        odd_servos.append(OddServo(limb, joint.name, oddity, position))
    return tuple(odd_servos)


def _draw_position(turn: Turn, joint: Joint, servo: Servo, chance: random.Random) -> float | None:
    match turn:
        case Turn.ANYWHERE:
            return chance.uniform(joint.lower, joint.upper)
        case Turn.PAST_LIMIT:
            excess = chance.uniform(0, BEYOND_LIMIT)
            return chance.choice([joint.lower - excess, joint.upper + excess])
        case Turn.PAST_TRAVEL:
            model = servo_model(servo.model)
            half_travel = model.middle * model.count_angle
            angle = chance.choice([-1, 1]) * (half_travel + chance.uniform(0, BEYOND_TRAVEL))
            return servo.direction * (angle - servo.offset)
    return None


def as_built(model: RobotModel, odd_servos: tuple[OddServo, ...]) -> RobotModel:
    """The hardware for which these settings are right, although the robot file does not say so.

    People set a Homing Offset because the horn is mounted askew, and the reverse mode because the
    servo is mounted the other way round. With the hardware built like that, the servo's count
    tells the true joint angle, and the judge can hold the shaft to the robot file as usual.
    """
    settings = {(odd.limb, odd.joint): odd.oddity.registers for odd in odd_servos}
    limbs = []
    for limb in model.limbs:
        servos = tuple(
            _mounted_for(servo, settings.get((limb.name, joint.name), {}))
            for joint, servo in zip(limb.joints, limb.servos, strict=True)
        )
        tool = limb.tool
        if tool is not None:
            servo = _mounted_for(tool.servo, settings.get((limb.name, "tool"), {}))
            tool = tool.model_copy(update={"servo": servo})
        limbs.append(limb.model_copy(update={"servos": servos, "tool": tool}))
    return model.model_copy(update={"limbs": tuple(limbs)})


def _mounted_for(servo: Servo, registers: dict[str, int]) -> Servo:
    if registers.get("drive_mode") == REVERSE_MODE:
        return servo.model_copy(update={"direction": -servo.direction, "offset": -servo.offset})
    homing_offset = registers.get("homing_offset", 0)
    if not 0 < abs(homing_offset) <= LARGEST_HOMING_OFFSET:
        return servo
    askew = homing_offset * servo_model(servo.model).count_angle
    return servo.model_copy(update={"offset": servo.offset - askew})


def upset(simulator: Simulator, odd: OddServo) -> None:
    """Leave an emulated servo as `odd` describes it."""
    emulator, servo_id = simulator.find_servo(odd.limb, odd.joint)
    servo = emulator.servo(servo_id)
    if odd.oddity.turn is Turn.WHOLE_TURN:
        # It is switched on one turn away, so that the joint ends where the robot file has it.
        servo.turn_by_hand(-math.tau)
        servo.preset(**odd.oddity.registers)
        servo.turn_by_hand(math.tau)
    elif odd.oddity.registers:
        if odd.position is not None:
            servo.turn_by_hand(odd.position - servo.motor.position)
        servo.preset(**odd.oddity.registers)
    else:
        servo.turn_by_hand(odd.position - servo.motor.position)
