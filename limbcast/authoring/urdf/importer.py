"""The import as a whole: walker or arms, and which servos."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from pathlib import Path

from limbcast.authoring.robot_draft import SAFE_LOAD, Draft
from limbcast.authoring.urdf.arms import arms_draft, choose_homes, find_tips
from limbcast.authoring.urdf.legs import find_legs, walker_draft
from limbcast.authoring.urdf.tree import Urdf
from limbcast_shared import transforms as tf
from limbcast_shared.devices.dynamixel import servo_model
from limbcast_shared.errors import BadInput
from limbcast_shared.transforms import Array

_USUAL_SERVOS = ("AX-12", "MX-28", "XM430-W350", "MX-64")
"""By rising strength."""


def import_urdf(
    path: Path,
    *,
    tips: Sequence[str] = (),
    feet: Mapping[str, Array] | None = None,
    rpy: Sequence[float] = (0, 0, 0),
    servo: str | None = None,
    port: str = "/dev/ttyUSB0",
) -> Draft:
    """`rpy` turns the URDF's root so that x is forward and z is up."""
    urdf = Urdf(path, tf.from_xyz_rpy((0, 0, 0), rpy))
    ends = [urdf.link(name) for name in dict.fromkeys(tips)]
    if legs := find_legs(urdf, ends):
        draft = _equipped(walker_draft(urdf, legs, ends, feet or {}), servo, port)
    else:
        if feet:
            raise BadInput(f"--foot is for walkers, and {path} has no four legs: use --tip")
        # A real servo is never sent to a jaw's guessed angles.
        draft = arms_draft(urdf, ends or find_tips(urdf), with_tools=servo is None)
        if servo is None:
            for limb in draft.limbs.values():
                limb["driver"] = "virtual"
            draft.notes.append("The driver is virtual. --servo makes the joints Dynamixels.")
        elif any("limits_mm" in row for limb in draft.limbs.values() for row in limb["joints"]):
            raise BadInput("a Dynamixel cannot drive a joint that slides: leave --servo out")
        else:
            draft.fit_servos(servo_model(servo), port)
        choose_homes(draft)
    draft.heading = [f"Imported from {path.name}. Each joint's zero and sense are the URDF's."]
    return draft


def _equipped(bare: Draft, servo: str | None, port: str) -> Draft:
    """With the user's servos, or else with the weakest usual ones that carry it."""
    models, torque = list(map(servo_model, [servo] if servo else _USUAL_SERVOS)), 0.0
    for model in models:
        if torque <= SAFE_LOAD * model.stall_torque or model is models[-1]:
            draft = deepcopy(bare)
            if servo is None:
                draft.notes.append(f"The {model.name} is a guess. --servo names yours.")
            draft.fit_servos(model, port)
            torque = draft.stand(model)
            if torque <= SAFE_LOAD * model.stall_torque:
                break
    draft.warn_if_weak(model, torque)
    return draft
