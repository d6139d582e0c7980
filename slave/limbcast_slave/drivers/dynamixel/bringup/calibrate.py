"""Measuring each servo's offset and direction, with the torque off and the user's hands."""

import math
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from limbcast_shared.devices.dynamixel import servo_model
from limbcast_shared.errors import BadInput, Fault, Refused
from limbcast_shared.files.robot.loader import BUILT_IN, load_robot, parse_robot, robot_path
from limbcast_shared.files.text_files import edit_text
from limbcast_shared.model.robot import Limb, Servo
from limbcast_slave.drivers.dynamixel import diagnostics
from limbcast_slave.drivers.dynamixel.bringup.bench import TRIES, Bench, wiring
from limbcast_slave.drivers.dynamixel.bringup.calibration_poses import (
    described_pose,
    nudge,
    reference_pose,
)
from limbcast_slave.drivers.dynamixel.position import homing_offset

Ask = Callable[[str], str]
"""Shows a prompt, and gives the line that the user then types."""
Say = Callable[[str], None]

_LEAST_NUDGE = math.radians(8)
_MOST_NUDGE = math.radians(100)


def calibrate(robot: str, ports: Sequence[str], only: str | None, ask: Ask, say: Say) -> None:
    """Each limb is saved as soon as it is done, so breaking off loses at most one."""
    path = robot_path(robot)
    model = load_robot(path)
    if only is not None:
        model = model.model_copy(update={"limbs": (model.limb(only),)})
    lines = wiring(model, ports)
    if path.resolve().parent == BUILT_IN.resolve():
        copy = f"limbcast init my-{path.stem}.toml --from {path.stem}"
        raise BadInput(f"{path.stem} is built in: calibrate a copy, made with `{copy}`")
    for port, limbs in lines.items():
        with Bench(port) as bench:
            _go_limp(bench, limbs, ask)
            for limb in limbs:
                servos = _measure(bench, limb, limbs, ask, say)
                if servos is not None:
                    _save(path, limb, servos)
                    _tell(limb, servos, say)
    say(f"Done. Next: limbcast check {shlex.join([robot, *(f'--port={p}' for p in ports)])}")


def _go_limp(bench: Bench, limbs: list[Limb], ask: Ask) -> None:
    """Once every servo is known to be the one that the file expects."""
    baud, holding = limbs[0].bus.baud, []
    for limb in limbs:
        for joint, servo in zip(limb.joints, limb.servos, strict=True):
            model = servo_model(servo.model)
            found = bench.look(servo.id, baud, model.protocol, TRIES)
            if found is None or found.model is not model or not found.values:
                cause = f"does not answer as the {model.name} that it should be"
            elif mode := diagnostics.wrong_mode(model, found.values):
                cause = mode
            else:
                holding += [servo] * found.values["torque_enable"]
                continue
            raise Fault(
                f"{diagnostics.label(limb, joint, servo)} {cause}: run `limbcast check` first"
            )
    if holding:
        ask("The torque will go off. Support the robot so that nothing falls, then press Enter.")
    for servo in holding:
        for _ in range(TRIES):
            bench.bus(baud).sync_write(servo_model(servo.model), ["torque_enable"], {servo.id: [0]})
            if not _read(bench, baud, servo, "torque_enable"):
                break
        else:
            raise Fault(f"servo {servo.id} {diagnostics.STAYS_STIFF}")


def _measure(bench: Bench, limb: Limb, line: list[Limb], ask: Ask, say: Say) -> list[Servo] | None:
    """The limb's servos as they really are. None if the user skips it."""
    labels = {
        servo: diagnostics.label(other, joint, servo)
        for other in line
        for joint, servo in zip(other.joints, other.servos, strict=True)
    }

    def angles() -> dict[Servo, float]:
        return {servo: _angle(bench, limb.bus.baud, servo) for servo in labels}

    say(f"\n{limb.name}: hold it in the reference pose. Directions are the robot's own.")
    for text in described_pose(limb):
        say(f"  {text}")
    if _skips(ask("Press Enter while you hold it (or type s to skip this limb).")):
        return None
    reference, servos = angles(), []
    for index, (servo, position) in enumerate(zip(limb.servos, reference_pose(limb), strict=True)):
        sign, words = nudge(limb, index)
        while True:
            prompt = f"From that pose, turn {labels[servo]} about 20° {words}. Hold it, and Enter."
            if _skips(ask(prompt)):
                return None
            moves = {s: math.remainder(now - reference[s], math.tau) for s, now in angles().items()}
            if _LEAST_NUDGE <= abs(moves[servo]) <= _MOST_NUDGE:
                break
            say(f"It turned by {abs(math.degrees(moves[servo])):.0f}°. Try again, or type s.")
            most = max(moves, key=lambda other: abs(moves[other]))
            if most != servo and abs(moves[most]) >= _LEAST_NUDGE:
                say(f"If you did turn it, its id may be that of {labels[most]}: see `ids`.")
        direction = int(np.sign(moves[servo] * sign))
        offset = reference[servo] - direction * position
        servos.append(servo.model_copy(update={"direction": direction, "offset": offset}))
    return servos


def _skips(answer: str) -> bool:
    return answer.strip().casefold() in ("s", "skip")


def _angle(bench: Bench, baud: int, servo: Servo) -> float:
    model = servo_model(servo.model)
    count = _read(bench, baud, servo, "present_position")
    if model.counts_turns and model.counts_per_turn:
        # A limp servo counts on past a whole turn. Calibrate what it will read under torque.
        offset = homing_offset({"homing_offset": _read(bench, baud, servo, "homing_offset")})
        count = (count - offset) % model.counts_per_turn + offset
    elif not 0 <= count <= model.max_count:
        raise Fault(f"servo {servo.id} reports a position outside its travel: run `limbcast check`")
    return model.angle(count)


def _read(bench: Bench, baud: int, servo: Servo, name: str) -> int:
    for _ in range(TRIES):
        if answer := bench.bus(baud).read(servo.id, servo_model(servo.model), [name]):
            return answer.values[name]
    raise Fault(f"servo {servo.id} stopped answering: check its cable, and calibrate again")


def _save(path: Path, limb: Limb, servos: list[Servo]) -> None:
    columns: dict[str, list[float]] = {
        "directions": [servo.direction for servo in servos],
        "offsets_deg": [round(math.degrees(servo.offset), 1) + 0.0 for servo in servos],
    }

    def changed(text: str) -> str:
        if limb not in parse_robot(text, str(path)).limbs:
            raise Refused(f"{limb.name} was changed in {path} meanwhile: calibrate it again")
        document: Any = tomlkit.parse(text)
        table = document["limbs"][limb.name]
        for key, values in columns.items():
            if table.get(key):
                for index, value in enumerate(values):  # One by one, past comments in the list.
                    table[key][index] = value
            else:
                table[key] = values
        result = tomlkit.dumps(document)
        parse_robot(result, str(path))
        return result

    edit_text(path, changed)


def _tell(limb: Limb, servos: list[Servo], say: Say) -> None:
    for joint, old, new in zip(limb.joints, limb.servos, servos, strict=True):
        turned = " (reversed)" if new.direction != old.direction else ""
        offsets = f"{math.degrees(new.offset):z.1f}° (was {math.degrees(old.offset):z.1f}°)"
        say(f"  saved {joint.name}: direction {new.direction:+d}{turned}, offset {offsets}")
        try:
            diagnostics.fitting_model(limb, joint, new)
        except BadInput as error:
            say(f"  {error}, by remounting its horn")
