"""Writes a new robot file as commented TOML.

The commands `limbcast init` and `limbcast import-urdf` fill in a `RobotDocument`, whose tables are
plain dictionaries with the keys of `schema.py`.
"""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from limbcast_shared.files.robot.loader import parse_robot
from limbcast_shared.files.robot.schema import FORMAT
from limbcast_shared.model.robot import RobotModel

Table = dict[str, Any]
"""The keys of one table in a robot file, with values in that file's units."""

# The names of the legs on one side from front to rear, by how many legs that side has.
_ROW_NAMES = {
    1: ("middle",),
    2: ("front", "rear"),
    3: ("front", "middle", "rear"),
    4: ("front", "second", "third", "rear"),
}
# These keys belong to one limb, and never move into a template.
_OWN_KEYS = ("mount_mm", "mount_rpy_deg", "ids", "directions", "offsets_deg")
# The comment that the file gets beside the first use of each of these keys.
_KEY_COMMENTS = {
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
class RobotDocument:
    """The content of a robot file that is yet to be written.

    Attributes:
        name: The robot's name.
        limbs: Each limb's table, by its name.
        body: The `[body]` table of a walker.
        heading: The comment lines that open the file.
        notes: What was assumed or left out. The user is told, and the file says so too.
        limb_comments: A comment for each limb that needs one.
    """

    name: str
    limbs: dict[str, Table] = field(default_factory=dict)
    body: Table | None = None
    heading: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    limb_comments: dict[str, str] = field(default_factory=dict)

    def to_toml(self) -> str:
        """Give the file's text. Limbs that differ only in mount and servos share a template."""
        lines = [_comment(line) for line in [*self.heading, *self.notes]]
        lines += [f"format = {FORMAT}", f"name = {_toml_value(self.name)}"]
        unused_comments = dict(_KEY_COMMENTS)
        if self.body:
            lines += ["", "[body]", *_entries(self.body, unused_comments)]

        # A limb's table without its own keys becomes a template if several limbs have the same.
        shareable_tables = [
            {key: value for key, value in limb.items() if key not in _OWN_KEYS}
            for limb in self.limbs.values()
        ]
        templates = [
            shareable
            for index, shareable in enumerate(shareable_tables)
            if shareable_tables.count(shareable) > 1 and shareable_tables.index(shareable) == index
        ]
        name_stem = "leg" if self.body else "arm"
        template_names = [
            f"{name_stem}_{i + 1}" if len(templates) > 1 else name_stem
            for i in range(len(templates))
        ]
        for name, template in zip(template_names, templates, strict=True):
            lines += ["", f"[templates.{name}]", *_entries(template, unused_comments)]

        for (name, limb), shareable in zip(self.limbs.items(), shareable_tables, strict=True):
            if shareable in templates:
                own = {key: value for key, value in limb.items() if key in _OWN_KEYS}
                limb = {"template": template_names[templates.index(shareable)], **own}
            comment = [_comment(self.limb_comments[name])] if name in self.limb_comments else []
            lines += ["", f"[limbs.{name}]", *comment, *_entries(limb, unused_comments)]
        return "\n".join(lines) + "\n"

    def to_model(self) -> RobotModel:
        """Read the text back, as any robot file is read.

        Raises:
            BadInput: The tables describe no valid robot.
        """
        return parse_robot(self.to_toml(), "the new robot")


def leg_names(side: str, count: int) -> list[str]:
    """Name the legs of the side "left" or "right", from front to rear."""
    return [f"{side}_{row}" for row in _ROW_NAMES.get(count, range(1, count + 1))]


def plain_name(text: str) -> str:
    """Turn any text into a name that a robot file accepts, of 64 characters at most."""
    return re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_-")[-64:].lstrip("-") or "robot"


def rounded(values: Iterable[Any], digits: int) -> list[float]:
    """Round numbers for a file. Adding zero turns −0.0 into 0.0."""
    return [round(float(value), digits) + 0.0 for value in values]


def _entries(table: Table, unused_comments: dict[str, str]) -> list[str]:
    """Give a table's lines. Each comment that is written is removed from `unused_comments`."""
    lines = []
    for key, value in table.items():
        if key == "joints":
            lines += ["joints = [", *(f"    {_toml_value(joint)}," for joint in value), "]"]
        else:
            comment = f"  # {unused_comments.pop(key)}" if key in unused_comments else ""
            lines.append(f"{key} = {_toml_value(value)}{comment}")
    return lines


def _toml_value(value: Any) -> str:
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{key} = {_toml_value(item)}' for key, item in value.items())} }}"
    if isinstance(value, Sequence):
        return f"[{', '.join(map(_toml_value, value))}]"
    return f"{value:z.12g}"  # The `z` writes −0 as 0.


def _comment(text: str) -> str:
    """Make one line of comment. Line breaks become spaces, or the rest would be read as TOML."""
    return "# " + "".join(letter if letter.isprintable() else " " for letter in text)
