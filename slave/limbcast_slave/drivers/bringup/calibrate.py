"""Has each family measure its servos' offsets and directions, and saves them in the robot file.

A servo's angle is `direction * joint angle + offset`, where the direction is 1 or -1. The file is
edited with tomlkit, a TOML library that keeps comments and layout.
"""

import math
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomlkit

from limbcast_shared.devices.family import load_reference
from limbcast_shared.devices.registry import family_of
from limbcast_shared.errors import BadInput, Refused
from limbcast_shared.files.robot.loader import load_robot, parse_robot, refuse_built_in, robot_path
from limbcast_shared.files.text_files import edit_text
from limbcast_shared.model.robot import Limb, Servo
from limbcast_slave.drivers.bringup.interface import Ask, Say
from limbcast_slave.drivers.factory import assign_ports


def calibrate_robot(robot: str, ports: Sequence[str], only: str | None, ask: Ask, say: Say) -> None:
    """Calibrate limbs together with the user.

    Each limb is saved as soon as it is done, so breaking off loses at most one.

    Args:
        robot: The robot file.
        ports: One port for all limbs, or one for each. If there is none, the file's are used.
        only: The name of the one limb to calibrate, or None for all.
        ask: Prompts the user.
        say: Informs the user.

    Raises:
        BadInput: The robot is built in, the ports do not fit, or a family has no calibration.
        Refused: A limb was edited in the file meanwhile.
        Fault: A servo does not answer as it should.
    """
    path = robot_path(robot)
    model = load_robot(path)
    by_port = assign_ports(model.limbs if only is None else [model.limb(only)], ports)
    refuse_built_in(path)
    for port, limbs in by_port.items():
        if (reference := family_of(limbs[0]).calibrate) is None:
            raise BadInput(f"the driver {limbs[0].bus.driver} cannot measure offsets")
        # A family names its function by a reference, which `load_reference` imports.
        for limb, servos in load_reference(reference)(port, limbs, ask, say):
            _save(path, limb, servos)
            _show_changes(limb, servos, say)
    say(f"Done. Next: limbcast check {shlex.join([robot, *(f'--port={p}' for p in ports)])}")


def _save(path: Path, limb: Limb, servos: Sequence[Servo]) -> None:
    """Write a limb's new values into its robot file, which keeps its comments and its layout."""
    columns: dict[str, list[float]] = {
        "directions": [servo.direction for servo in servos],
        # Adding zero turns -0.0 into 0.0.
        "offsets_deg": [round(math.degrees(servo.offset), 1) + 0.0 for servo in servos],
    }

    def edited(text: str) -> str:
        if limb not in parse_robot(text, str(path)).limbs:
            cause = f"{limb.name} was changed in {path} meanwhile: calibrate it again"
            raise Refused(cause, limb=limb.name)
        document: Any = tomlkit.parse(text)
        table = document["limbs"][limb.name]
        for key, values in columns.items():
            if table.get(key):
                # Setting them one by one keeps the comments within the list.
                for index, value in enumerate(values):
                    table[key][index] = value
            else:
                table[key] = values
        for old, new in zip(limb.servos, servos, strict=True):
            if new.settings != old.settings:
                _save_settings(document, table, new)
        result = tomlkit.dumps(document)
        parse_robot(result, str(path))  # A file that would no longer load is not written.
        return result

    edit_text(path, edited)


def _save_settings(document: Any, table: Any, servo: Servo) -> None:
    """Write a servo's settings into its entry in the `motors` of a limb's table."""
    if "motors" not in table:
        # The limb's own list will replace that of its template, so it begins as a copy.
        table["motors"] = tomlkit.array().multiline(True)
        for name, template in document.get("templates", {}).items():
            if name.casefold() == table.get("template", "").casefold():
                table["motors"].extend(row.unwrap() for row in template.get("motors", ()))
    if all(row["id"] != servo.id for row in table["motors"]):
        table["motors"].append({"id": servo.id})
    row = next(row for row in table["motors"] if row["id"] == servo.id)
    for key, value in servo.settings.items():
        if key != "order" and value is not None:  # The loader adds `order`.
            row[key] = value


def _show_changes(limb: Limb, servos: Sequence[Servo], say: Say) -> None:
    for joint, old, new in zip(limb.joints, limb.servos, servos, strict=True):
        reversal = " (reversed)" if new.direction != old.direction else ""
        offsets = f"{math.degrees(new.offset):z.1f}° (was {math.degrees(old.offset):z.1f}°)"
        settings = "".join(
            f", {key} {value}"
            for key, value in (new.settings.items())
            if value != old.settings.get(key)
        )
        direction = f"direction {new.direction:+d}{reversal}"
        say(f"  saved {joint.name}: {direction}, offset {offsets}{settings}")
