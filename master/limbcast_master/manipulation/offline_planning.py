"""Plans a route for a robot that is not running, as the command `plan` does."""

from collections.abc import Sequence

import numpy as np

from limbcast_master.manipulation.route_planning import Route, plan_route
from limbcast_master.planning.lasting_scene import boxes_of
from limbcast_shared.collision.limb_shape import shape_of
from limbcast_shared.collision.surroundings import LimbObstacle, Surroundings
from limbcast_shared.errors import BadInput
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.model.robot import Limb, RobotModel, Role
from limbcast_shared.model.scene import Scene
from limbcast_shared.transforms import Array

_ROUNDING = 1e-9  # A joint that was typed at its limit may lie this far (rad or m) beyond it.


def plan_offline(
    robot: RobotModel,
    arm: Limb,
    start: Sequence[float],
    goal: Sequence[float],
    scene: Scene,
    seed: int = 0,
) -> Route:
    """Plan one arm's route, with the other arms at home and the legs in their stance.

    Args:
        robot: The robot.
        arm: The arm that moves.
        start: Its joint positions at the start (rad or m).
        goal: Those at the end.
        scene: What stands around the robot, in the global frame.
        seed: Seeds the search.

    Raises:
        BadInput: The limb is a leg.
        Refused: An end is beyond a joint's limit, the goal is inside something, or no way was
            found.
    """
    if arm.role is not Role.ARM:
        raise BadInput(f"{arm.name} is a leg, and routes are planned for arms", limb=arm.name)
    chain = shape_of(arm).chain
    for name, joints in (("the start", start), ("the goal", goal)):
        violation = chain.limit_violation(joints)
        if violation and chain.limit_excess(joints).max() > _ROUNDING:
            raise violation.with_context(name)
    others = [LimbObstacle(limb, _resting(limb)[None]) for limb in robot.limbs if limb is not arm]
    surroundings = Surroundings(arm, robot.body, (*boxes_of(scene), *others))
    return plan_route(surroundings, np.array(start), [np.array(goal)], seed=seed)


def _resting(limb: Limb) -> Array:
    """Give the joint positions of an arm at home, or of a leg in its stance."""
    if limb.stance is None:
        return np.array(limb.rest_joints)
    return np.array(IKSolver(shape_of(limb).chain).nearest(limb.stance, limb.rest_joints))
