"""Finds the poses in which an arm's tool can take hold of a ball or a box.

A suction cup is pressed squarely on a surface, and fingers close around the object's centre. Each
candidate comes from the arm's inverse kinematics, so it is known to be in reach. Points and
directions are in the global frame.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from limbcast_master.tasks.grasp_ik import DOWN, GraspIK, grasp_ik
from limbcast_shared.collision.limb_shape import BELLOWS_TRAVEL, shape_of
from limbcast_shared.collision.shapes import CLEARANCE, pose_of
from limbcast_shared.errors import Refused, Unreachable
from limbcast_shared.model.robot import Limb
from limbcast_shared.model.scene import SceneObject
from limbcast_shared.transforms import Array

_CUP_COMPRESSION = BELLOWS_TRAVEL / 2  # A cup is pushed this far (m) into what it takes.
_STANDOFF = 0.02  # Metres between tool and object, before the straight approach.
_MAX_SEAL_ANGLE = math.radians(20)  # A cup seals on a face that it meets within this angle.


@dataclass(frozen=True, eq=False)
class Grasp:
    """One way for an arm to hold an object that lies still.

    Attributes:
        joints: The arm's joint positions.
        approach: The direction in which the tool points, and comes in.
        depth: The distance (m) from the tip to the object's centre. It is zero for fingers.
        approach_distance: The length of the straight line in, and back out (m).
    """

    arm: Limb
    scene_object: SceneObject
    joints: Array
    approach: Array
    depth: float
    approach_distance: float

    @property
    def contact(self) -> Array:
        """Where the tip is: on the surface for a cup, and in the middle for fingers."""
        return shape_of(self.arm).chain.global_tip_pose(self.joints)[:3, 3]

    @property
    def retreat(self) -> Array:
        """The shift from the grasp back to where the straight approach begins."""
        return -self.approach * self.approach_distance

    @property
    def ik(self) -> GraspIK:
        """The inverse kinematics that places the object's centre, once it is held."""
        return grasp_ik(self.arm, self.depth)

    def object_axes(self, joints: Array) -> Array:
        """Give the held object's axes, as a rotation matrix, when the arm is at `joints`."""
        # The object turns just as the tool has turned since the grasp.
        turn = self.ik.pose(joints)[:3, :3] @ self.ik.pose(self.joints)[:3, :3].T
        return turn @ pose_of(self.scene_object)[:3, :3]


def find_grasps(
    arm: Limb, scene_object: SceneObject, near: Array, blocked_axis: Array | None = None
) -> Iterator[Grasp]:
    """Yield the arm's grasps of an object, best first. Obstacles are not looked at.

    Args:
        arm: The arm.
        scene_object: The object.
        near: Joint positions close to these are preferred.
        blocked_axis: Fingers must close across this direction, since other fingers or the
            object's own length are in the way along it.

    Raises:
        Refused: There is no grasp at all.
    """
    if arm.tool is None:
        raise Refused(f"{arm.name} has no tool", limb=arm.name)
    if arm.tool.kind == "fingers":
        grasps, what = _finger_grasps(arm, scene_object, near, blocked_axis), "it"
    else:
        grasps = _suction_grasps(arm, scene_object, near)
        what = "it" if scene_object.ball else "any of its faces squarely"
    if (best := next(grasps, None)) is None:
        raise Unreachable(f"{arm.name} cannot reach {what}", limb=arm.name)
    yield best
    yield from grasps


def _suction_grasps(arm: Limb, scene_object: SceneObject, near: Array) -> Iterator[Grasp]:
    """A cup meets a ball from any side, and a box on its top or on one of its four sides."""
    # `sides` are the box's two horizontal axes, and `inward` points into the chosen face.
    centre, sides = np.array(scene_object.centre), pose_of(scene_object)[:3, :2].T
    for inward in [DOWN] if scene_object.ball else [DOWN, *sides, *-sides]:
        depth = _width(scene_object, inward) / 2 - _CUP_COMPRESSION
        ik, is_ball = grasp_ik(arm, depth), scene_object.ball
        found = ik.solve_any_approach(centre, near) if is_ball else ik.solve(centre, inward, near)
        for joints in found:
            approach = ik.approach(joints)
            if is_ball or approach @ inward > math.cos(_MAX_SEAL_ANGLE):
                yield Grasp(arm, scene_object, joints, approach, depth, _STANDOFF)


def _finger_grasps(
    arm: Limb, scene_object: SceneObject, near: Array, blocked_axis: Array | None
) -> Iterator[Grasp]:
    """Fingers close around the object's centre."""
    ik, tool = grasp_ik(arm, 0.0), shape_of(arm).tool
    usable_opening, least_needed = tool.opening - 2 * CLEARANCE, math.inf
    for unrolled in ik.solve_any_approach(np.array(scene_object.centre), near):
        approach = ik.approach(unrolled)
        half_length = _width(scene_object, approach) / 2
        # The palm must not hit the object. The fingers' length is proportional to their opening, so
        # the length that is needed can be stated as an opening too.
        opening_to_clear_palm = tool.opening * half_length / tool.depth
        for axis in _closing_axes(scene_object, approach, ik.closing_axis(unrolled), blocked_axis):
            joints = ik.align_fingers(unrolled, axis)
            needed = max(_width(scene_object, ik.closing_axis(joints)), opening_to_clear_palm)
            least_needed = min(least_needed, needed)
            if needed <= usable_opening:
                yield Grasp(arm, scene_object, joints, approach, 0.0, half_length + _STANDOFF)
    # The object was in reach, but no grasp of it fitted between the fingers.
    if usable_opening < least_needed < math.inf:
        raise Unreachable(
            f"it is too large for the fingers of {arm.name}, which open "
            f"{tool.opening * 1000:.0f} mm",
            limb=arm.name,
            value=least_needed,
            limit=usable_opening,
        )


def _closing_axes(
    scene_object: SceneObject, approach: Array, present_axis: Array, blocked_axis: Array | None
) -> list[Array]:
    """Give the directions along which fingers might close, best first."""
    if blocked_axis is not None:
        return [np.cross(approach, blocked_axis)]
    sideways = np.cross(approach, DOWN)
    if np.linalg.norm(sideways) <= 1e-3:  # From straight above, any direction is level.
        sideways = present_axis
    if scene_object.ball:
        return [sideways, np.cross(approach, sideways)]
    narrower_first = pose_of(scene_object)[:3, :2].T[np.argsort(scene_object.size[:2])]
    # `sideways` is the last resort: fingers that meet a box at an angle turn it square as they
    # close, provided that it fits between them.
    return [*narrower_first, sideways]


def _width(scene_object: SceneObject, direction: Array) -> float:
    """Give the object's extent (m) along a unit vector."""
    if scene_object.ball:
        return scene_object.size[0]
    return float(np.abs(direction @ pose_of(scene_object)[:3, :3]) @ scene_object.size)
