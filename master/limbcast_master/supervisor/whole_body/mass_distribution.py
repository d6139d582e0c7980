"""Finds a walker's centre of mass from the poses of its arms.

The chassis and the legs are taken to weigh on the centre of the chassis. Each link of an arm weighs
on the point halfway between its ends, and a load on the tool's tip. Points are in the body frame,
in metres, and masses are in kilograms.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from limbcast_gaits.walker import Leg
from limbcast_shared.collision.limb_shape import shape_of
from limbcast_shared.collision.swept_volume import HeldObject
from limbcast_shared.model.robot import Limb, Role
from limbcast_shared.transforms import Array

MAX_ROWS = 32
"""How many poses of a motion are checked. They must be done between two frame messages."""
_WORKSPACE_SAMPLES = 256  # The random poses among which an arm's most stretched one is chosen.


class ArmPoses(NamedTuple):
    """The poses that an arm, or a lifted leg, has now and is still to take.

    Attributes:
        limb: The arm.
        joints: Rows of its joint positions, with the present ones first. A resting arm has one.
        held: What its tool holds.
        load: The mass of that.
    """

    limb: Limb
    joints: Array
    held: HeldObject | None = None
    load: float = 0.0


def evenly_spaced(rows: Array) -> Array:
    """Choose `MAX_ROWS` of the rows, with the first and the last. If they are few, some repeat."""
    chosen: Array = rows[np.linspace(0, len(rows) - 1, MAX_ROWS).round().astype(int)]
    return chosen


def stretched_out(arm: ArmPoses) -> ArmPoses:
    """Give an arm's present pose, and then those in which it shifts the centre of mass most.

    In these it is stretched out, and its first joint goes through its whole range.
    """
    chain = shape_of(arm.limb).chain
    shape = (_WORKSPACE_SAMPLES, len(chain.joints))
    samples = np.random.default_rng(0).uniform(chain.lower, chain.upper, shape)
    reaches = chain.global_link_poses(samples)[:, -1, :2, 3] - chain.global_from_base[:2, 3]
    rows = np.tile(samples[np.linalg.norm(reaches, axis=1).argmax()], (MAX_ROWS - 1, 1))
    rows[:, 0] = np.linspace(chain.lower[0], chain.upper[0], len(rows))
    return arm._replace(joints=np.concatenate([arm.joints[:1], rows]))


def centres_of_mass(robot_mass: float, arms: Sequence[ArmPoses]) -> Array:
    """Give the centre of mass along the arms' motions, shaped (rows, 3).

    Args:
        robot_mass: The mass of the whole robot, without any load.
        arms: Each has either one row of joints, or as many as every other arm that moves.
    """
    moments = sum((_moments(arm) for arm in arms), start=np.zeros((1, 3)))
    centres: Array = moments / (robot_mass + sum(arm.load for arm in arms))
    return centres


def _moments(arm: ArmPoses) -> Array:
    """Give the sum of mass times position (kg·m) for each row of an arm's joints."""
    moments = _link_moments(arm.limb, arm.joints, arm.load)
    # A lifted leg's mass is counted already. Only its shift from the stance is new.
    return moments - _stance_moment(arm.limb) if arm.limb.role is Role.LEG else moments


def _link_moments(limb: Limb, joints: Array, load: float) -> Array:
    corners = shape_of(limb).chain.global_link_poses(joints)[:, :, :3, 3]
    middles = (corners[:, :-1] + corners[:, 1:]) / 2
    masses = np.array([joint.mass for joint in limb.joints])
    moments: Array = masses @ middles + load * corners[:, -1]
    return moments


@cache
def _stance_moment(leg: Limb) -> Array:
    return _link_moments(leg, np.array([Leg(leg).stance_joints]), 0.0)
