"""Chooses where the feet of a new robot stand, and how high they are lifted.

For the stance, each leg tries a grid of places: at several depths below its femur's axis, and at
several reaches out from it. A place scores for the room that the foot has around it, and for being
near where such legs usually stand. All feet share one floor, so the depth is chosen that is best
for the worst leg.

After its hip, a leg has joints that turn the femur (thigh), the tibia (shin) and perhaps a tarsus.
So that the same numbers suit a robot of any size, this file's lengths are counted in spans. A leg's
span is the sum of the lengths of those links.
"""

import math
from collections.abc import Sequence

import numpy as np

from limbcast_gaits.algorithms.periodic import PeriodicGait, default_pattern
from limbcast_gaits.velocity_fitting import fit_velocity
from limbcast_gaits.walker import Leg, Velocity, Walker
from limbcast_shared import transforms as tf
from limbcast_shared.errors import BadInput, Refused
from limbcast_shared.kinematics.batch_ik import BatchIK
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.three_joint_ik import BRANCHES
from limbcast_shared.model.robot import Limb, RobotModel
from limbcast_shared.transforms import Array

SAFE_LOAD = 0.7
"""The share of a servo's stall torque above which a leg sags and drags."""

_LIFTS = (0.18, 0.15, 0.12, 0.1, 0.08)  # The lifts that are tried, from the highest down.
_SPEEDS = (0.35, 0.1)  # Spans a second. If no lift allows the first speed, the second will do.
# The grid of places for a foot: how far below the femur's axis, and how far out from it.
_DEPTHS, _REACHES = np.linspace(0.2, 0.85, 14), np.linspace(-1, 1, 41)
# Where feet usually stand, as (depth, reach). An insect's hip turns about a vertical axis, and a
# dog's about a horizontal one.
_INSECT_STANCE, _DOG_STANCE = (0.5, 0.42), (0.7, 0.0)
_BELLY_CLEARANCE = 0.1  # The least room between the chassis and the floor.
# The room for a step is probed on rings around the foot, on the ground and at the highest lift.
_RING_RADII = np.linspace(0.04, 0.24, 6)
_RINGS = np.array(
    [
        [
            (radius * math.cos(angle), radius * math.sin(angle), height)
            for height in (0, _LIFTS[0])
            for angle in np.arange(8) * math.tau / 8
        ]
        for radius in _RING_RADII
    ]
)
# A place's score is the radius of that room, less two penalties with these weights: for its
# distance from the usual place (spans), and for how far a joint turns to reach the smallest ring
# (rad).
_PLACE_WEIGHT, _TURN_WEIGHT = 0.5, 0.3
_GRAVITY = 9.81  # m/s²


def choose_stances(legs: Sequence[Limb], belly: float) -> list[Array]:
    """Choose a place for each foot, all at one height.

    Each has much room around it for a step, on the ground and lifted, and lies near where legs
    of its kind usually stand.

    Args:
        legs: The legs, which need no stance yet.
        belly: The height (m) of the chassis's underside, in the global frame.

    Returns:
        A point (m) in each leg's base frame.

    Raises:
        BadInput: Some leg has no such place.
    """
    chains = [Chain(leg) for leg in legs]
    span = min(map(_span, chains))
    femur_height = _poses_at_hip_angle(chains[0], 0.0)[_femur_index(chains[0]), 2, 3]
    floors = femur_height - _DEPTHS * span
    scores, places = zip(*(_best_places(chain, floors, span) for chain in chains), strict=True)
    # A floor is as good as it is for the leg that it suits least.
    is_below_belly = floors <= belly - _BELLY_CLEARANCE * span
    floor_scores = np.where(is_below_belly, np.min(scores, axis=0), -np.inf)
    if np.isinf(floor_scores.max()):
        worst = legs[int(np.isfinite(scores).sum(axis=1).argmin())]
        raise BadInput(
            f"{worst.name} finds no place below the chassis with room for a step: "
            "check its lengths, its joints' limits, and which way is up",
            limb=worst.name,
        )
    return [
        tf.transform_points(chain.base_from_global, by_floor[floor_scores.argmax()])
        for chain, by_floor in zip(chains, places, strict=True)
    ]


def choose_lift(robot: RobotModel) -> tuple[float, str | None]:
    """Find the highest lift with which the robot's default gait keeps a modest speed.

    Returns:
        The lift (m) and None. If no lift works, the lowest that was tried and what is in the way.
    """
    span, walker = min(_span(Chain(leg)) for leg in robot.legs), Walker(robot)
    gait = PeriodicGait(default_pattern(walker))
    for speed in _SPEEDS:
        for lift in _LIFTS:
            walker.lift = max(round(lift * span, 3), 0.001)
            try:
                cause = fit_velocity(walker, gait, Velocity(vx=speed * span)).limit
            except (Refused, BadInput) as error:  # Very slow joints make the period too long.
                cause = str(error)
            if cause is None:
                return walker.lift, None
    return walker.lift, cause


def standing_torque(legs: Sequence[Limb], mass: float) -> float:
    """Give the largest torque (N·m) on any joint in the stance, with a walk's load on each foot.

    Args:
        legs: The legs, with their stance.
        mass: The whole robot's mass (kg).
    """
    # In a tripod, the lone foot of one side bears half the weight. Eight legs share it better.
    force_on_foot = mass * _GRAVITY / (2 if len(legs) < 8 else 3)
    levers = []
    for leg in map(Leg, legs):
        jacobian = leg.chain.jacobian(leg.stance_joints)
        # By virtual work, this is also each joint's lever arm (m) for a vertical force on the foot.
        rise_per_radian = leg.chain.global_from_base[2, :3] @ jacobian[:3]
        levers.append(float(np.abs(rise_per_radian).max()))
    return force_on_foot * max(levers)


def _span(chain: Chain) -> float:
    """Give the length (m) of the links from the femur on, measured across the femur's axis."""
    poses, femur = _poses_at_hip_angle(chain, 0.0), _femur_index(chain)
    femur_axis = poses[femur, :3, :3] @ chain.axes[femur]
    links = np.diff(poses[femur:, :3, 3], axis=0)
    return float(np.linalg.norm(np.cross(links, femur_axis), axis=1).sum())


def _femur_index(chain: Chain) -> int:
    """Tell which joint turns the femur. A long leg may have another joint after its hip."""
    long_leg = IKSolver(chain).long_leg_ik
    return long_leg.pitch_joints[0] if long_leg else 1


def _poses_at_hip_angle(chain: Chain, hip_angle: float) -> Array:
    """Give the global poses of the links and the foot, with all joints but the hip at zero."""
    joints = np.zeros((1, len(chain.joints)))
    joints[0, 0] = hip_angle
    poses: Array = chain.global_link_poses(joints)[0]
    return poses


def _best_places(chain: Chain, floors: Array, span: float) -> tuple[Array, Array]:
    """Find for each floor the best place in the leg's plane, with the hip in a neutral position.

    Returns:
        The score of each, and its point in the global frame. The score is −∞ if there is none.
    """
    lower, upper = chain.lower[0], chain.upper[0]
    # The hip is neutral at zero if that is in the middle half of its range, and else at mid-range.
    is_zero_central = abs(lower + upper) <= (upper - lower) / 2
    neutral_hip = 0.0 if is_zero_central else (lower + upper) / 2
    femur_index = _femur_index(chain)
    hip, femur, foot = _poses_at_hip_angle(chain, neutral_hip)[[0, femur_index, -1]]
    # `across` is the femur's axis, and `along` is the horizontal direction in the leg's plane.
    across = femur[:3, :3] @ chain.axes[femur_index]
    along = np.cross(across, tf.Z)
    if np.linalg.norm(along) < 0.1:
        cause = f"the second axis of {chain.name} stands upright, so it cannot lift its foot"
        raise BadInput(cause, limb=chain.name)
    along /= np.linalg.norm(along)
    # This is where the femur's axis crosses the plane in which the foot moves.
    pivot = femur[:3, 3] + across * (across @ (foot - femur)[:3, 3])

    reaches, (usual_depth, usual_reach) = _REACHES, _DOG_STANCE
    if abs(hip[2, :3] @ chain.axes[0]) > math.sqrt(0.5):  # An insect's foot only stands outwards.
        # The sign tells which way is away from the hip. The small second term breaks a tie, in
        # favour of away from the body's centre.
        outward = along @ (pivot - hip[:3, 3]) + 0.01 * (along @ pivot)
        reaches = _REACHES[_REACHES >= 0] * math.copysign(1, outward)
        usual_depth, usual_reach = _INSECT_STANCE
    points = np.tile(pivot + (reaches * span)[:, None] * along, (len(floors), 1, 1))
    points[..., 2] = floors[:, None]

    from_usual = np.hypot(_DEPTHS[:, None] - usual_depth, np.abs(reaches) - usual_reach)
    scores = _room_for_steps(chain, points, neutral_hip, span) - _PLACE_WEIGHT * from_usual
    return scores.max(axis=1), points[np.arange(len(floors)), scores.argmax(axis=1)]


def _room_for_steps(chain: Chain, points: Array, neutral_hip: float, span: float) -> Array:
    """Rate global points of shape (floors, reaches, 3) by the radius in which the foot can step.

    A rating is that radius in spans, less the penalty for the joints' turning. It is −∞ if the foot
    cannot reach the point, or the smallest ring around it.
    """
    solver = IKSolver(chain)
    ratings, is_rated = np.full(points.shape[:2], -np.inf), np.zeros(points.shape[:2], bool)
    # A walker stands with its knees up where it can, so those branches come first.
    for branch in sorted(BRANCHES, key=lambda name: name.endswith("below")):
        batch = BatchIK([(solver, branch, chain.base_from_global)])
        joints = batch.solve(points[..., None, :])
        # Each point is rated in the first branch that reaches it with the hip within 1 rad of
        # neutral.
        is_new = (np.abs(joints[..., 0, 0] - neutral_hip) < 1) & ~is_rated
        on_rings = batch.solve((points[is_new][:, None, None] + _RINGS * span)[..., None, :])
        # For each point and ring, this is the most that a joint turns, or NaN if out of reach.
        turns = np.abs(on_rings - joints[is_new][:, None, None]).max(axis=(2, 3, 4))
        # Count the rings up to the first that is out of reach: a running sum stays NaN from there.
        radius = np.isfinite(np.cumsum(turns, axis=1)).sum(axis=1) * _RING_RADII[0]
        ratings[is_new] = np.where(radius > 0, radius - _TURN_WEIGHT * turns[:, 0], -np.inf)
        is_rated |= is_new
    return ratings
