"""Completes a new robot file with what its geometry does not tell: servos, a stance and a lift.

The stance is where each foot stands, and the lift is how high a foot is raised in a step. The file
is held as a `RobotDocument`, whose tables are in millimetres and degrees. Whatever is guessed here,
or will not work, becomes a note for the user.
"""

import math
from copy import deepcopy
from dataclasses import replace

from limbcast_gaits.stance_search import SAFE_LOAD, choose_lift, choose_stances, standing_torque
from limbcast_shared.devices.family import ServoSpec
from limbcast_shared.devices.registry import DEFAULT_DRIVER, load_family
from limbcast_shared.files.robot.schema import MM
from limbcast_shared.files.robot.writer import RobotDocument, rounded

_USUAL_SERVOS = ("AX-12", "MX-28", "XM430-W350", "MX-64")  # By rising strength.


def complete_walker(walker: RobotDocument, servo: str | None, port: str) -> RobotDocument:
    """Give a copy of a walker's document that has servos, a stance and a lift.

    Args:
        walker: The body and the legs.
        servo: The servo model that the user has named. Without one, the weakest of the usual
            models that can carry the robot is taken.
        port: The servos' serial port.

    Raises:
        BadInput: The model is unknown, or the legs find no place to stand.
    """
    specs, torque = (
        [servo_spec(name) for name in (_USUAL_SERVOS if servo is None else [servo])],
        0.0,
    )
    for spec in specs:
        # `torque` is what standing took with the last model tried. Models that are too weak for it
        # are skipped, except the last one, which is used for want of a better.
        if torque <= SAFE_LOAD * spec.stall_torque or spec is specs[-1]:
            document = deepcopy(walker)
            if servo is None:
                document.notes.append(f"The {spec.name} is a guess. --servo names yours.")
            add_servos(document, spec, port)
            torque = _add_stance(document, spec)
            if torque <= SAFE_LOAD * spec.stall_torque:
                return document
    document.notes.append(
        f"Walking takes about {torque:.1f} N·m, and the {spec.name} stalls at "
        f"{spec.stall_torque:g}: expect the legs to sag."
    )
    return document


def servo_spec(name: str) -> ServoSpec:
    """Give the data sheet of the model that a user has named, or raise `BadInput`."""
    return load_family(DEFAULT_DRIVER).model(name)


def add_servos(document: RobotDocument, spec: ServoSpec, port: str) -> None:
    """Give every joint in `document` a servo of the model `spec`, on the serial port `port`.

    The servos are numbered in order. If a joint's range does not fit into the servo's travel as it
    is, the servo gets an offset that centres it on that range. Each joint's limits and speed are
    then cut down to what the servo can do.
    """
    # The servo turns `travel_deg` to either side of its middle.
    travel_deg, next_id = math.floor(math.degrees(spec.travel[1]) + 0.5), 2
    top_speed = round(math.degrees(spec.free_speed))
    for limb in document.limbs.values():
        offsets = []
        for joint in limb["joints"]:
            joint.pop("endless", None)  # A servo's travel is limited.
            lower, upper = joint.get("limits_deg", (-travel_deg, travel_deg))
            middle = 0 if max(-lower, upper) <= travel_deg else round((lower + upper) / 2)
            joint["limits_deg"] = [max(lower, middle - travel_deg), min(upper, middle + travel_deg)]
            joint["speed_deg_s"] = min(joint.get("speed_deg_s", top_speed), top_speed)
            offsets.append(-middle)
        limb |= {
            "servo": spec.name,
            "port": port,
            "baud": 1_000_000,
            "ids": list(range(next_id, next_id + len(offsets))),
            "directions": [1] * len(offsets),
            "offsets_deg": offsets,
        }
        next_id += len(offsets)
    document.notes.append("Ids begin at 2, because a new servo, or one that has reset, has id 1.")


def _add_stance(walker: RobotDocument, spec: ServoSpec) -> float:
    """Give the legs a stance and a lift, and return the torque (N·m) that standing takes."""
    assert walker.body is not None
    # Without its body the file reads as a set of arms, which need no stance.
    legs = replace(walker, body=None).to_model().limbs
    stances = choose_stances(legs, belly=-walker.body["size_mm"][2] / 2 * MM)
    for limb, stance in zip(walker.limbs.values(), stances, strict=True):
        limb["stance_mm"] = rounded(stance / MM, 1)
    robot = walker.to_model()
    lift, hindrance = choose_lift(robot)  # `hindrance` says why no lift works, if none does.
    if hindrance:
        lift = _note_why_it_cannot_walk(walker, spec)
    walker.body["lift_mm"] = max(round(lift / MM), 1)
    mass = walker.body["mass_g"] / 1000 + sum(joint.mass for leg in legs for joint in leg.joints)
    return standing_torque(robot.legs, mass)


def _note_why_it_cannot_walk(walker: RobotDocument, spec: ServoSpec) -> float:
    """Add a note on why the robot cannot walk: its stance, or its joints' speed limits.

    The two are told apart by trying again with every joint at its servo's full speed.

    Returns:
        The lift (m) that suits it at that speed.
    """
    faster, top_speed = deepcopy(walker), round(math.degrees(spec.free_speed))
    joints = [joint for limb in faster.limbs.values() for joint in limb["joints"]]
    slowest = min(joint["speed_deg_s"] for joint in joints)
    for joint in joints:
        joint["speed_deg_s"] = top_speed
    lift, hindrance = choose_lift(faster.to_model())
    if hindrance:
        walker.notes.append(f"It cannot walk yet ({hindrance}): try another `stance_mm`.")
    else:  # Only a URDF makes a joint slower than its servo.
        walker.notes.append(
            f"It cannot walk yet: the URDF's `velocity` allows only {slowest}°/s. Raise "
            f"`speed_deg_s` if the servos can: at the {spec.name}'s {top_speed}°/s it walks."
        )
    return lift
