"""A first robot file, from a few measures or from a built-in robot."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import tomlkit

from limbcast.authoring.robot_draft import Draft, Table, leg_names, rounded
from limbcast_shared.devices.dynamixel import servo_model
from limbcast_shared.errors import BadInput, pick_name
from limbcast_shared.files.robot.loader import built_in_names, robot_path
from limbcast_shared.files.text_files import read_text

_SHORTEST_MM, _LONGEST_MM = 10, 5000
_CORNER_DEG = {4: 45, 6: 45, 8: 54}
"""How far the front legs are turned forward from straight out."""


@dataclass(frozen=True)
class Measures:
    """In millimetres and grams. Length and width are between the corner hips' axes."""

    coxa: float
    femur: float
    tibia: float
    legs: int = 6
    length: float | None = None
    width: float | None = None
    mass: float = 800
    servo: str = "AX-12"


def from_built_in(robot: str, name: str, port: str | None) -> str:
    """Its file, comments and all, under a new name."""
    text = read_text(robot_path(pick_name("built-in robot", robot, built_in_names())))
    document: Any = tomlkit.parse(text)
    document["name"] = name
    for limb in document["limbs"].values() if port else ():
        (document["templates"][limb["template"]] if "template" in limb else limb)["port"] = port
    return tomlkit.dumps(document)


def from_measures(measures: Measures, name: str, port: str) -> Draft:
    _check(measures)
    model = servo_model(measures.servo)
    rows, span = measures.legs // 2, measures.femur + measures.tibia
    # By default, a body in the proportions of common kits.
    length = measures.length or round(span * 0.2 * measures.legs)
    width = measures.width or round(span * 0.65)
    along = np.linspace(1, -1, rows)
    limbs: dict[str, Table] = {}
    for side, sign in (("left", 1), ("right", -1)):
        for leg, place in zip(leg_names(side, rows), along, strict=True):
            yaw = sign * (90 - place * _CORNER_DEG[measures.legs])
            limbs[leg] = {
                "joints": _joints(measures),
                "mount_mm": rounded([place * length / 2, sign * width / 2, 0], 1),
                "mount_rpy_deg": rounded([0, 0, yaw], 1),
            }
    heading = [
        f"A walker with {measures.legs} legs. Lengths are from axis to axis.",
        "At zero, a leg points straight out and level. A positive femur or tibia is down.",
    ]
    body = {"size_mm": [length, width, round(0.2 * span)], "mass_g": measures.mass}
    draft = Draft(name, heading, limbs, body)
    draft.notes.append(
        "Mounts, limits, link masses and the body's height are guesses: correct them."
    )
    draft.fit_servos(model, port)
    draft.warn_if_weak(model, draft.stand(model))
    return draft


def _joints(measures: Measures) -> list[Table]:
    return [
        {
            "name": "coxa",
            "a_mm": measures.coxa,
            "alpha_deg": -90,
            "limits_deg": [-60, 60],
            "mass_g": 25,
        },
        {"name": "femur", "a_mm": measures.femur, "limits_deg": [-90, 90], "mass_g": 70},
        {"name": "tibia", "a_mm": measures.tibia, "limits_deg": [0, 145], "mass_g": 70},
    ]


def _check(measures: Measures) -> None:
    if measures.legs not in _CORNER_DEG:
        raise BadInput(f"--legs takes 4, 6 or 8, not {measures.legs}")
    for option in ("femur", "tibia", "length", "width", "coxa"):
        value, least = getattr(measures, option), 0 if option == "coxa" else _SHORTEST_MM
        if value is not None and (not least <= value <= _LONGEST_MM or 0 < value < 1):
            raise BadInput(f"--{option} takes millimetres, {least} to {_LONGEST_MM}, not {value:g}")
    if not 20 <= measures.mass < math.inf:
        raise BadInput(f"--mass takes grams, 20 or more, not {measures.mass:g}")
