"""Measures each servo's offset and direction, while the user poses the limp limb by hand.

A servo's angle is `direction * joint angle + offset`. The user first holds the limb in its
reference pose, whose joint angles are known, and that gives the offsets. A small turn of each joint
from there gives its direction, 1 or -1.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing

from limbcast_shared.errors import BadInput, Fault
from limbcast_shared.model.robot import Limb, Servo
from limbcast_slave.drivers.bringup import reference_pose as poses
from limbcast_slave.drivers.bringup.interface import Ask, Say
from limbcast_slave.drivers.joint_servo import JointServo, joint_servos
from limbcast_slave.drivers.servo_bus import diagnostics
from limbcast_slave.drivers.servo_bus.bringup.probe import TRIES, PortProbe, read_registers
from limbcast_slave.drivers.servo_bus.rules import AnyRules

MIN_TURN = math.radians(8)
"""A smaller turn could be the wobble of the user's hand."""
MAX_TURN = math.radians(100)
"""A larger turn is not the one that was asked for."""


def calibrate_servos(
    rules: AnyRules, port: str, limbs: Sequence[Limb], ask: Ask, say: Say
) -> Iterator[tuple[Limb, list[Servo]]]:
    """Yield each limb on a port that the user does not skip, with its calibrated servos."""
    on_the_line = joint_servos(*limbs)
    with closing(PortProbe(port, rules)) as probe:
        _disable_torque(probe, on_the_line, ask)
        for limb in limbs:
            servos = _measure(probe, limb, on_the_line, ask, say)
            if servos is None:
                continue
            yield limb, servos
            # Warn if a new offset puts the joint's limits beyond its servo's travel.
            for joint, servo in zip(limb.joints, servos, strict=True):
                try:
                    rules.validated_model(JointServo(limb, joint, servo))
                except BadInput as error:
                    say(f"  {error}, by remounting its horn")


def _disable_torque(probe: PortProbe, servos: list[JointServo], ask: Ask) -> None:
    """Make the servos limp, once each is known to be the one that the robot file expects."""
    baud, holding = servos[0].limb.bus.baud, []
    for each in servos:
        model = probe.rules.model_of(each.servo)
        found = probe.identify(each.servo.id, baud, model.protocol, TRIES, model)
        if found is None or found.model is not model or not found.values:
            cause = f"does not answer as the {model.name} that it should be"
            raise Fault(f"{each.label} {cause}: run `limbcast check` first")
        if mode_problem := probe.rules.wrong_mode(model, found.values):
            raise Fault(f"{each.label} {mode_problem}: run `limbcast check` first")
        if found.values["torque_enable"]:
            holding.append(each)
    if holding:
        ask("The torque will go off. Support the robot so that nothing falls, then press Enter.")
    for each in holding:
        servo = each.servo
        for _ in range(TRIES):
            probe.bus(baud).sync_write(
                probe.rules.model_of(servo), ["torque_enable"], {servo.id: [0]}
            )
            if not _read(probe, each, "torque_enable"):
                break
        else:
            raise Fault(f"servo {servo.id} {diagnostics.TORQUE_STAYS_ON}")


def _measure(
    probe: PortProbe, limb: Limb, on_the_line: list[JointServo], ask: Ask, say: Say
) -> list[Servo] | None:
    """Give a limb's servos with their measured directions and offsets, or None if it is skipped.

    Every servo on the line is read, so that swapped ids can be pointed out.
    """
    labels = {each.servo.id: each.label for each in on_the_line}

    def read_angles() -> dict[int, float]:
        return {each.servo.id: _servo_angle(probe, each) for each in on_the_line}

    say(f"\n{limb.name}: hold it in the reference pose. Directions are the robot's own.")
    for line in poses.describe_reference_pose(limb):
        say(f"  {line}")
    if _is_skip(ask("Press Enter while you hold it (or type s to skip this limb).")):
        return None
    reference, calibrated = read_angles(), []
    for index, servo in enumerate(limb.servos):
        sign, words = poses.describe_turn(limb, index)
        prompt = f"From that pose, turn {labels[servo.id]} about 20° {words}. Hold it, and Enter."
        while True:
            if _is_skip(ask(prompt)):
                return None
            turns = {
                servo_id: math.remainder(angle - reference[servo_id], math.tau)
                for servo_id, angle in read_angles().items()
            }
            if MIN_TURN <= abs(turns[servo.id]) <= MAX_TURN:
                break
            say(f"It turned by {abs(math.degrees(turns[servo.id])):.0f}°. Try again, or type s.")
            most_turned = max(turns, key=lambda servo_id: abs(turns[servo_id]))
            if most_turned != servo.id and abs(turns[most_turned]) >= MIN_TURN:
                say(f"If you did turn it, its id may be that of {labels[most_turned]}: see `ids`.")
        direction = sign if turns[servo.id] > 0 else -sign
        offset = reference[servo.id] - direction * poses.reference_pose(limb)[index]
        calibrated.append(servo.model_copy(update={"direction": direction, "offset": offset}))
    return calibrated


def _is_skip(answer: str) -> bool:
    return answer.strip().casefold() in ("s", "skip")


def _servo_angle(probe: PortProbe, place: JointServo) -> float:
    """Read a servo's own angle (rad), before any direction or offset of the robot file."""
    model = probe.rules.model_of(place.servo)
    count = _read(probe, place, "present_position")
    if model.counts_turns and model.counts_per_turn:
        # A limp servo counts on past a whole turn, but wraps its count back into one turn when its
        # torque comes on. Calibrate what it will read then.
        offset = probe.rules.seam_offset({"homing_offset": _read(probe, place, "homing_offset")})
        count = (count - offset) % model.counts_per_turn + offset
    elif not model.can_report(count):
        cause = f"servo {place.servo.id} reports a position outside its travel"
        raise Fault(f"{cause}: run `limbcast check`")
    return float(model.angle(count))


def _read(probe: PortProbe, place: JointServo, name: str) -> int:
    bus, servo = probe.bus(place.limb.bus.baud), place.servo
    if values := read_registers(bus, servo.id, probe.rules.model_of(servo), [name]):
        return values[name]
    raise Fault(f"servo {servo.id} stopped answering: check its cable, and calibrate again")
