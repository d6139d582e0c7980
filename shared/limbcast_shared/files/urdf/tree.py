"""A URDF's robot as a tree of moving joints, each with the links that it carries.

URDF describes a robot as links (rigid parts) connected by joints. Here the fixed joints are merged
away: a link belongs to the nearest moving joint between it and the base.

All joints are at position zero. Points and directions are in the root link's coordinate frame, in
metres and radians.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from limbcast_shared.errors import BadInput
from limbcast_shared.files.robot.schema import MM
from limbcast_shared.files.robot.writer import Table, rounded
from limbcast_shared.transforms import Array

_MIN_LINK_MASS_G = 10  # A lighter link is written with this mass.
# Radians. A joint with this range or more counts as endless, since some files write huge limits for
# a joint that has none.
_ENDLESS_RANGE = 100.0


@dataclass(eq=False)
class UrdfLink:
    """One `<link>`.

    Attributes:
        pose: Its coordinate frame, as a 4 × 4 matrix.
        mass: In kilograms.
        shape_ends: Points at which a foot could be: the centres of its spheres, and of the flat
            faces of its boxes and cylinders.
        joint: The moving joint that carries it.
        is_leaf: Whether no other link hangs on it.
    """

    name: str
    pose: Array
    mass: float
    shape_ends: list[Array]
    joint: "UrdfJoint"
    is_leaf: bool

    @property
    def point(self) -> Array:
        """The origin of its coordinate frame."""
        return self.pose[:3, 3]


@dataclass(eq=False)
class UrdfJoint:
    """One `<joint>` that moves. The tree's root is a stand-in that only carries the base's links.

    Attributes:
        parent: The moving joint before it. Only the root has none.
        point: Its origin.
        axis: A unit vector.
        is_prismatic: Whether it slides along the axis, rather than turning about it.
        limits: The lower and the upper limit, if the file gives any.
        speed: Its speed limit (rad/s or m/s), if the file gives one.
        mimics: The name of the joint whose motion it copies (URDF's `<mimic>`), as the second
            finger of a gripper does. It is None for an independent joint.
        links: The link that it moves, and then those that fixed joints attach to that one.
        children: The moving joints on those links.
    """

    name: str
    parent: "UrdfJoint | None"
    point: Array
    axis: Array
    is_prismatic: bool = False
    limits: tuple[float, float] | None = None
    speed: float | None = None
    mimics: str | None = None
    links: list[UrdfLink] = field(default_factory=list)
    children: list["UrdfJoint"] = field(default_factory=list)

    @property
    def mass(self) -> float:
        """The mass (kg) of its own links."""
        return sum(link.mass for link in self.links)

    @property
    def driven_children(self) -> list["UrdfJoint"]:
        """Those children that mimic no other joint, and so have a motor of their own."""
        return [child for child in self.children if not child.mimics]

    def subtree(self) -> list["UrdfJoint"]:
        """Give this joint and all beyond it, level by level, so that the last is a deepest one."""
        joints = [self]
        for joint in joints:  # The list grows as it is walked: a breadth-first search.
            joints += joint.children
        return joints

    def path(self) -> list["UrdfJoint"]:
        """Give the moving joints from the base outwards, ending with this one."""
        joints, joint = [], self
        while joint.parent is not None:
            joints.append(joint)
            joint = joint.parent
        return joints[::-1]

    def longest_chain(self) -> list["UrdfJoint"]:
        """Give the joints from this one to the deepest one beyond it."""
        path = self.subtree()[-1].path()
        return path[path.index(self) :]

    def distance_to(self, point: Array) -> float:
        """Give the distance from this joint's axis to a point."""
        return float(np.linalg.norm(np.cross(point - self.point, self.axis)))

    def to_table(self, name: str, offset_mm: list[float], axis: list[float]) -> Table:
        """Give the joint's entry for the `joints` of a robot file.

        The entry has no rotation, so each joint's coordinate frame is parallel to the limb's base
        frame at position zero. The speed is clamped to between 1 and 1000 deg/s or mm/s.

        Args:
            name: What the joint is to be called.
            offset_mm: Its origin, from that of the joint before it.
            axis: Its axis, in the limb's base frame.

        Raises:
            BadInput: It slides and has no limits.
        """
        table: Table = {"name": name, "xyz_mm": offset_mm, "axis": axis}
        unit, scale = ("mm", 1 / MM) if self.is_prismatic else ("deg", math.degrees(1))
        if self.limits is not None and self.limits[1] - self.limits[0] < _ENDLESS_RANGE:
            table[f"limits_{unit}"] = rounded((limit * scale for limit in self.limits), 2)
        elif self.is_prismatic:
            raise BadInput(f"joint {self.name!r} slides, so it needs a lower and an upper limit")
        else:
            table["endless"] = True
        if self.speed is not None:
            table[f"speed_{unit}_s"] = min(max(round(self.speed * scale), 1), 1000)
        if self.mass:
            table["mass_g"] = max(round(self.mass * 1000), _MIN_LINK_MASS_G)
        return table
