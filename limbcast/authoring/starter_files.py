"""Makes the robot file for `limbcast init`, from a few measurements or from a built-in robot.

A leg that is made from measurements has three links, named as an insect's are: the coxa, which
swings sideways at the hip, then the femur (thigh) and the tibia (shin).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import tomlkit

from limbcast.authoring.completion import complete_walker
from limbcast_shared.errors import BadInput, pick_name
from limbcast_shared.files.robot.loader import built_in_names, robot_path
from limbcast_shared.files.robot.writer import RobotDocument, leg_names, rounded
from limbcast_shared.files.text_files import read_text

_MIN_MM, _MAX_MM = 10, 5000  # The range of a plausible length. Only the coxa may be shorter.
# How far the front legs are turned forward from straight out, by the number of legs.
_CORNER_YAW_DEG = {4: 45, 6: 45, 8: 54}


@dataclass(frozen=True)
class WalkerMeasures:
    """The options of `init`, in millimetres and grams. Making one checks them.

    Attributes:
        coxa: The length from the hip's axis to the femur's axis.
        femur: The length from the femur's axis to the tibia's axis.
        tibia: The length from the tibia's axis to the foot.
        legs: How many legs there are: 4, 6 or 8.
        length: The distance from the front hips' axes to the rear ones. None suits it to the legs.
        width: The distance from the left hips' axes to the right ones. None suits it to the legs.
        mass: The mass of the body alone.
        servo: The model of all servos.
    """

    coxa: float
    femur: float
    tibia: float
    legs: int = 6
    length: float | None = None
    width: float | None = None
    mass: float = 800
    servo: str = "AX-12"

    def __post_init__(self) -> None:
        if self.legs not in _CORNER_YAW_DEG:
            raise BadInput(f"--legs takes 4, 6 or 8, not {self.legs}")
        for option in ("femur", "tibia", "length", "width", "coxa"):
            value, least = getattr(self, option), 0 if option == "coxa" else _MIN_MM
            # A length between 0 and 1 is refused even for the coxa: it was surely typed in metres.
            if value is not None and (not least <= value <= _MAX_MM or 0 < value < 1):
                raise BadInput(f"--{option} takes millimetres, {least} to {_MAX_MM}, not {value:g}")
        if not 20 <= self.mass < math.inf:
            raise BadInput(f"--mass takes grams, 20 or more, not {self.mass:g}")


def from_built_in(robot: str, name: str, port: str | None) -> str:
    """Give the text of a built-in robot's file, comments and all, with a new name and port."""
    path = robot_path(pick_name("built-in robot", robot, built_in_names()))
    document: Any = tomlkit.parse(read_text(path))  # tomlkit is a TOML parser that keeps comments.
    document["name"] = name
    if port and len({limb.get("port") for limb in document["limbs"].values()}) > 1:
        raise BadInput(f"each limb of {path.stem} needs its own port: set them in the new file")
    for limb in document["limbs"].values() if port else ():
        table = document["templates"][limb["template"]] if "template" in limb else limb
        table["port"] = port
    return tomlkit.dumps(document)


def from_measures(measures: WalkerMeasures, name: str, port: str) -> RobotDocument:
    """Describe a walker whose legs stand in two rows, with servos and a stance."""
    legs_per_side, leg_length = measures.legs // 2, measures.femur + measures.tibia
    # By default, the body has the proportions of common kits.
    length = measures.length or round(leg_length * 0.2 * measures.legs)
    width = measures.width or round(leg_length * 0.65)
    walker = RobotDocument(
        name,
        body={"size_mm": [length, width, round(0.2 * leg_length)], "mass_g": measures.mass},
        heading=[
            f"A walker with {measures.legs} legs. Lengths are from axis to axis.",
            "At zero, a leg points straight out and level. A positive femur or tibia is down.",
        ],
        notes=["Mounts, limits, link masses and the body's height are guesses: correct them."],
    )
    # `a_mm` and `alpha_deg` are Denavit-Hartenberg parameters: a link's length, and its twist. The
    # coxa's twist lays the femur's axis level.
    coxa = {"name": "coxa", "a_mm": measures.coxa, "alpha_deg": -90}
    for side, sign in (("left", 1), ("right", -1)):
        # `place` runs from 1 at the front to −1 at the rear.
        for leg, place in zip(
            leg_names(side, legs_per_side), np.linspace(1, -1, legs_per_side), strict=True
        ):
            yaw_deg = sign * (90 - place * _CORNER_YAW_DEG[measures.legs])
            walker.limbs[leg] = {
                "joints": [
                    {**coxa, "limits_deg": [-60, 60], "mass_g": 25},
                    {
                        "name": "femur",
                        "a_mm": measures.femur,
                        "limits_deg": [-90, 90],
                        "mass_g": 70,
                    },
                    {"name": "tibia", "a_mm": measures.tibia, "limits_deg": [0, 145], "mass_g": 70},
                ],
                "mount_mm": rounded([place * length / 2, sign * width / 2, 0], 1),
                "mount_rpy_deg": rounded([0, 0, yaw_deg], 1),
            }
    return complete_walker(walker, measures.servo, port)
