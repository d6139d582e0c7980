"""Checks that an arm has room to home.

An arm homes because it does not know where its joints are. So its way cannot be planned, and all
that it can reach must be clear. Lengths are in metres.
"""

import numpy as np

from limbcast_shared.collision.limb_shape import shape_of
from limbcast_shared.collision.shapes import CLEARANCE, Box, Obstacle
from limbcast_shared.collision.surroundings import LimbObstacle, Surroundings
from limbcast_shared.errors import Refused
from limbcast_shared.model.robot import Role
from limbcast_shared.transforms import Array

# Another arm counts as out of the way if it is at most this much nearer than in its home pose.
_PARKING_TOLERANCE = 0.03


def check_room_to_home(surroundings: Surroundings) -> None:
    """Refuse to home an arm that has an item of the scene or another arm within its reach.

    What does not rise above the arm's base, such as its table, does not count. Nor does another arm
    that is as far away as in its home pose, because the robot is built to home beside that.
    """
    arm, shape = surroundings.limb, shape_of(surroundings.limb)
    centre, base_height = shape.workspace_centre, shape.chain.global_from_base[2, 3]
    for obstacle in surroundings.obstacles:
        is_within_reach = obstacle.distances(centre) < shape.workspace_radius + CLEARANCE
        if is_within_reach and not _is_harmless(obstacle, centre, base_height):
            raise Refused(
                f"{obstacle.name_near(centre)} is within reach of {arm.name}, whose way is not "
                f"known while it homes: {obstacle.advice or 'take it away and out of the scene'}, "
                "or watch over `calibrate --force`",
                limb=arm.name,
            )


def _is_harmless(obstacle: Obstacle, centre: Array, base_height: float) -> bool:
    if isinstance(obstacle, Box):
        top = obstacle.pose[2, 3] + np.abs(obstacle.pose[2, :3]) @ obstacle.half_size
        return bool(top + obstacle.radius <= base_height + CLEARANCE)
    assert isinstance(obstacle, LimbObstacle)
    parked = LimbObstacle(obstacle.limb, np.array([obstacle.limb.rest_joints]))
    is_parked = obstacle.distances(centre) > parked.distances(centre) - _PARKING_TOLERANCE
    return bool(is_parked) or obstacle.limb.role is Role.LEG
