"""A robot file in the making: plain tables, completed and then written with their comments."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from limbcast.authoring.stance_search import standing_torque, workable_lift, workable_stances
from limbcast_shared.devices.dynamixel import ServoModel
from limbcast_shared.files.robot.loader import parse_robot
from limbcast_shared.files.robot.schema import FORMAT, MM

Table = dict[str, Any]

SAFE_LOAD = 0.7
"""Of a servo's stall torque. Above it, a leg sags and drags."""
_ROWS = {1: ("middle",), 2: ("front", "rear"), 3: ("front", "middle", "rear")}
_ROWS[4] = ("front", "second", "third", "rear")
_OWN = ("mount_mm", "mount_rpy_deg", "ids", "directions", "offsets_deg")
"""Keys that never move into a template."""
_COMMENTS = {
    "size_mm": "length, width, height",
    "mass_g": "without the legs",
    "lift_mm": "how high a foot is lifted",
    "tip_mm": "the foot or tool, from the last joint",
    "stance_mm": "where the foot stands, in the frame of the mount",
    "home_deg": "where the arm goes when it gets ready",
    "approach_axis": "the way that the tool points, in the tip's frame",
    "port": "limbs that name the same port share a bus",
    "mount_mm": "x forward, y left, z up",
    "mount_rpy_deg": "roll, pitch, yaw",
    "ids": "one servo for each joint",
    "directions": "`limbcast calibrate` measures these and the offsets",
}


@dataclass
class Draft:
    name: str
    heading: list[str]
    limbs: dict[str, Table]
    body: Table | None = None
    remarks: dict[str, str] = field(default_factory=dict)
    """A comment for each limb that needs one."""
    notes: list[str] = field(default_factory=list)
    """What was assumed or left out. The user is told, and the file says so too."""

    def fit_servos(self, model: ServoModel, port: str) -> None:
        """Number the servos, centre each on its joint's range, and keep within what it can do."""
        travel, first = math.floor(math.degrees(model.travel[1]) + 0.5), 2
        for limb in self.limbs.values():
            offsets = []
            for joint in limb["joints"]:
                joint.pop("endless", None)
                low, high = joint.get("limits_deg", (-travel, travel))
                fits = -travel <= low and high <= travel
                middle = 0 if fits else round((low + high) / 2)
                joint["limits_deg"] = [max(low, middle - travel), min(high, middle + travel)]
                fastest = round(math.degrees(model.free_speed))
                joint["speed_deg_s"] = min(joint.get("speed_deg_s", fastest), fastest)
                offsets.append(-middle)
            count = len(offsets)
            limb |= {"servo": model.name, "port": port, "baud": 1_000_000}
            limb |= {"ids": list(range(first, first + count)), "directions": [1] * count}
            limb["offsets_deg"], first = offsets, first + count
        self.notes.append("Ids begin at 2, because a new servo, or one that has reset, has id 1.")

    def stand(self, model: ServoModel) -> float:
        """Give the legs a stance and a lift. Gives the torque that standing on them takes."""
        assert self.body is not None
        # Without a body the file reads as a set of arms, which need no stance.
        legs = parse_robot(Draft(self.name, [], self.limbs).text(), "the new robot").limbs
        stances = workable_stances(legs, -self.body["size_mm"][2] / 2 * MM)
        for limb, stance in zip(self.limbs.values(), stances, strict=True):
            limb["stance_mm"] = rounded(stance / MM, 1)
        robot = parse_robot(self.text(), "the new robot")
        lift, obstacle = workable_lift(robot)
        if obstacle:
            lift = self._explain_obstacle(model)
        self.body["lift_mm"], legs = max(round(lift / MM), 1), robot.limbs
        mass = self.body["mass_g"] / 1000 + sum(j.mass for leg in legs for j in leg.joints)
        return standing_torque(legs, mass)

    def _explain_obstacle(self, model: ServoModel) -> float:
        """Note why the robot cannot walk, by trying it at its servos' full speed.

        Returns:
            The lift, in metres, that suits it at that speed.
        """
        faster, fastest = deepcopy(self), round(math.degrees(model.free_speed))
        joints = [joint for limb in faster.limbs.values() for joint in limb["joints"]]
        slowest = min(joint["speed_deg_s"] for joint in joints)
        for joint in joints:
            joint["speed_deg_s"] = fastest
        lift, obstacle = workable_lift(parse_robot(faster.text(), "the new robot"))
        if obstacle:
            self.notes.append(f"It cannot walk yet ({obstacle}): try another `stance_mm`.")
        else:
            # Only a URDF makes a joint slower than its servo.
            self.notes.append(
                f"It cannot walk yet: the URDF's `velocity` allows only {slowest}°/s. Raise "
                f"`speed_deg_s` if the servos can: at the {model.name}'s {fastest}°/s it walks."
            )
        return lift

    def warn_if_weak(self, model: ServoModel, torque: float) -> None:
        if torque > SAFE_LOAD * model.stall_torque:
            self.notes.append(
                f"Walking takes about {torque:.1f} N·m, and the {model.name} stalls at "
                f"{model.stall_torque:g}: expect the legs to sag."
            )

    def text(self) -> str:
        """Limbs that differ only in their mount and their servos share a template."""
        lines = [_comment(line) for line in [*self.heading, *self.notes]]
        lines += [f"format = {FORMAT}", f"name = {_value(self.name)}"]
        explained: set[str] = set()
        if self.body:
            lines += ["", "[body]", *_entries(self.body, explained)]
        shared = [{k: v for k, v in limb.items() if k not in _OWN} for limb in self.limbs.values()]
        kinds = [kind for i, kind in enumerate(shared) if kind in shared[i + 1 :]]
        kinds = [kind for i, kind in enumerate(kinds) if kind not in kinds[:i]]
        stem = "leg" if self.body else "arm"
        names = [stem if len(kinds) == 1 else f"{stem}_{i + 1}" for i in range(len(kinds))]
        for name, kind in zip(names, kinds, strict=True):
            lines += ["", f"[templates.{name}]", *_entries(kind, explained)]
        for (name, limb), kind in zip(self.limbs.items(), shared, strict=True):
            if kind in kinds:
                own = {key: value for key, value in limb.items() if key in _OWN}
                limb = {"template": names[kinds.index(kind)], **own}
            remark = [_comment(self.remarks[name])] if name in self.remarks else []
            lines += ["", f"[limbs.{name}]", *remark, *_entries(limb, explained)]
        return "\n".join(lines) + "\n"


def leg_names(side: str, count: int) -> list[str]:
    """From front to rear."""
    return [f"{side}_{row}" for row in _ROWS.get(count, range(1, count + 1))]


def plain_name(text: str) -> str:
    """The nearest that a robot file takes as a name."""
    return re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_-")[-64:].lstrip("-") or "robot"


def rounded(values: Any, digits: int) -> list[float]:
    return [round(float(value), digits) + 0.0 for value in values]


def _entries(table: Table, explained: set[str]) -> list[str]:
    """Each key is explained where it first stands."""
    lines = []
    for key, value in table.items():
        if key == "joints":
            lines += ["joints = [", *(f"    {_value(joint)}," for joint in value), "]"]
        else:
            comment = f"  # {_COMMENTS[key]}" if key in _COMMENTS.keys() - explained else ""
            lines.append(f"{key} = {_value(value)}{comment}")
            explained.add(key)
    return lines


def _value(value: Any) -> str:
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{key} = {_value(item)}' for key, item in value.items())} }}"
    if isinstance(value, Sequence):
        return f"[{', '.join(map(_value, value))}]"
    return f"{value:z.12g}"


def _comment(text: str) -> str:
    return "# " + "".join(letter if letter.isprintable() else " " for letter in text)
