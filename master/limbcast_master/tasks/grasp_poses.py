"""Finds the poses in which an arm's tool can take hold of a ball or a box.

A suction cup is pressed squarely on a surface, and fingers close around the object's centre. Each
candidate comes from the arm's inverse kinematics, so it is known to be in reach. Points and
directions are in the global frame.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from limbcast_master.tasks.grasp_ik import DOWN, GraspIK, grasp_ik, unit
from limbcast_shared.collision.limb_shape import BELLOWS_TRAVEL, shape_of
from limbcast_shared.collision.shapes import CLEARANCE, box_of, pose_of
from limbcast_shared.collision.swept_volume import HeldObject
from limbcast_shared.errors import Refused, Unreachable
from limbcast_shared.model.robot import Limb
from limbcast_shared.model.scene import SceneObject
from limbcast_shared.transforms import Array

_STANDOFF = 0.02  # Metres between tool and object, before the straight approach.
_CUP_COMPRESSION = BELLOWS_TRAVEL / 2  # A cup is pushed this far (m) into what it takes.
_PARALLEL = math.cos(math.radians(1))  # Unit vectors with a larger product count as parallel.
# Fingers may stop short of an object's centre by this share of the way to its surface.
_MAX_SHALLOWNESS = 0.8
_LINK_GAP = 0.001  # What is then left (m) between the object and the nearest link.
_MAX_SEAL_ANGLE = math.radians(20)  # A cup seals on a face that it meets within this angle.


@dataclass(frozen=True, eq=False)
class Grasp:
    """One way for an arm to hold an object that lies still.

    Attributes:
        joints: The arm's joint positions.
        tip: The pose of the arm's tip as it takes the object.
        depth: The distance (m) from the tip to the object's centre. With fingers it is zero,
            unless a thick wrist keeps them from reaching so far.
        approach_distance: The length of the straight line in, and back out (m).
    """

    arm: Limb
    scene_object: SceneObject
    joints: Array
    tip: Array
    depth: float
    approach_distance: float

    @classmethod
    def at(
        cls, arm: Limb, scene_object: SceneObject, joints: Array, depth: float, distance: float
    ) -> Self:
        """Make the grasp that an arm has at `joints`. `distance` is its `approach_distance`."""
        tip = shape_of(arm).chain.global_tip_pose(joints)
        return cls(arm, scene_object, joints, tip, depth, distance)

    @classmethod
    def of_held(cls, arm: Limb, held: HeldObject, joints: Array) -> Self:
        """Give the grasp of an object that the arm has taken already. It is now at `joints`."""
        tip, taken = held.tip_when_taken, held.as_taken
        approach = tip[:3, :3] @ arm.approach
        depth = float((taken.centre - tip[:3, 3]) @ approach)
        return cls(arm, taken, joints, tip, depth, distance_to_clear(taken, tip[:3, 3], approach))

    @property
    def approach(self) -> Array:
        """The direction in which the tool points, and comes in."""
        return np.asarray(self.tip[:3, :3] @ self.arm.approach)

    @property
    def closing_axis(self) -> Array:
        """The direction in which the fingers close."""
        return self.tip[:3, :3] @ shape_of(self.arm).tool.closing_axis

    @property
    def contact(self) -> Array:
        """Where the tip is: on the surface for a cup, and in the middle for fingers."""
        return self.tip[:3, 3]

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
        turn = self.ik.pose(joints)[:3, :3] @ self.tip[:3, :3].T
        return turn @ pose_of(self.scene_object)[:3, :3]


def object_in_tool(arm: Limb, held: HeldObject, joints: Array) -> SceneObject:
    """Give a held object where it is when its arm is at `joints`. Its tilt is left out."""
    tip = shape_of(arm).chain.global_tip_pose(joints)
    axes = Grasp.of_held(arm, held, joints).object_axes(joints)
    # A held object is modelled as spheres, and their mean is its centre.
    return moved(held.as_taken, held.centres(tip[None])[0].mean(axis=0), axes)


def moved(
    scene_object: SceneObject, centre: Iterable[float], axes: Array | None = None
) -> SceneObject:
    """Give a copy of the object with a new centre, and the yaw of the rotation matrix `axes`."""
    yaw = scene_object.yaw if axes is None else math.atan2(axes[1, 0], axes[0, 0])
    return scene_object.model_copy(update={"centre": tuple(map(float, centre)), "yaw": yaw})


def distance_to_clear(scene_object: SceneObject, tip: Array, approach: Array) -> float:
    """Give how far (m) a tip must be drawn back from a point, to stand off from an object."""
    beyond_centre = float((tip - scene_object.centre) @ approach)
    return max(beyond_centre + _width(scene_object, approach) / 2, 0.0) + _STANDOFF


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
    # `inward` points into the chosen face.
    centre = np.array(scene_object.centre)
    for inward in [DOWN] if scene_object.ball else [DOWN, *_side_approaches(scene_object)]:
        depth = _width(scene_object, inward) / 2 - _CUP_COMPRESSION
        ik, is_ball = grasp_ik(arm, depth), scene_object.ball
        found = ik.solve_any_approach(centre, near) if is_ball else ik.solve(centre, inward, near)
        for joints in found:
            approach = ik.approach(joints)
            if is_ball or approach @ inward > math.cos(_MAX_SEAL_ANGLE):
                yield Grasp.at(arm, scene_object, joints, depth, _STANDOFF)


def _finger_grasps(
    arm: Limb, scene_object: SceneObject, near: Array, blocked_axis: Array | None
) -> Iterator[Grasp]:
    """Fingers close around the object's centre, from above or from a side."""
    ik, tool = grasp_ik(arm, 0.0), shape_of(arm).tool
    usable_opening, least_needed = tool.opening - 2 * CLEARANCE, math.inf
    centre, sides = np.array(scene_object.centre), _side_approaches(scene_object)
    for unrolled in ik.solve_any_approach(centre, near, sides=sides):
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
                grasp = Grasp.at(arm, scene_object, joints, 0.0, half_length + _STANDOFF)
                yield from _clear_of_links(grasp, half_length)
    # The object was in reach, but no grasp of it fitted between the fingers.
    if usable_opening < least_needed < math.inf:
        raise Unreachable(
            f"it is too large for the fingers of {arm.name}, which open "
            f"{tool.opening * 1000:.0f} mm",
            limb=arm.name,
            value=least_needed,
            limit=usable_opening,
        )


def _clear_of_links(grasp: Grasp, half_length: float) -> Iterator[Grasp]:
    """Yield a finger grasp, drawn back if a link would press on the object, or nothing if it fails.

    `half_length` is the distance (m) from the object's centre to its surface, toward the tool.
    """
    shape = shape_of(grasp.arm)
    links = [part.spheres for part in shape.parts if part.joint is not None]
    centres = shape.sphere_centres(grasp.joints[None])[0, links[0].start : links[-1].stop]
    overlap = shape.tool.link_radius - float(box_of(grasp.scene_object).distances(centres).min())
    if overlap <= 0:
        yield grasp
    elif (depth := overlap + _LINK_GAP) < _MAX_SHALLOWNESS * half_length:
        ik, centre = grasp_ik(grasp.arm, depth), np.array(grasp.scene_object.centre)
        for joints in ik.solve(centre, grasp.approach, grasp.joints)[:1]:
            yield Grasp.at(grasp.arm, grasp.scene_object, joints, depth, grasp.approach_distance)


def _side_approaches(scene_object: SceneObject) -> list[Array]:
    """Give the four horizontal directions in which a tool meets a box's sides squarely."""
    axes = pose_of(scene_object)[:3, :2].T
    return [*axes, *-axes]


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
    # Fingers close at right angles to the approach, so an axis that is nearly along it is no use.
    axes = [axis for axis in narrower_first if abs(axis @ approach) < math.cos(math.pi / 4)]
    if any(abs(axis @ unit(sideways)) > _PARALLEL for axis in axes):
        return axes
    # `sideways` is the last resort: fingers that meet a box at an angle turn it square as they
    # close, provided that it fits between them.
    return [*axes, sideways]


def _width(scene_object: SceneObject, direction: Array) -> float:
    """Give the object's extent (m) along a unit vector."""
    if scene_object.ball:
        return scene_object.size[0]
    return float(np.abs(direction @ pose_of(scene_object)[:3, :3]) @ scene_object.size)
