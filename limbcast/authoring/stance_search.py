"""Choosing where the feet of a new robot stand."""

import math
from collections.abc import Sequence

import numpy as np

from limbcast_gaits.catalogue import BUILT_IN
from limbcast_gaits.velocity_fitting import fit
from limbcast_gaits.walker import Velocity, Walker
from limbcast_shared import transforms as tf
from limbcast_shared.errors import BadInput, Refused
from limbcast_shared.kinematics.batch_ik import BatchIK
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.target import Target
from limbcast_shared.model.robot import Limb, RobotModel
from limbcast_shared.transforms import Array

# Lengths are in shares of a leg's span: its femur plus its tibia.
_LIFTS = (0.18, 0.15, 0.12, 0.1, 0.08)
_PACES = (0.35, 0.1)
"""Spans a second."""
_HEIGHTS = np.linspace(0.2, 0.85, 14)
_REACHES = np.linspace(-1, 1, 41)
_RADII = np.linspace(0.04, 0.24, 6)
_CLEARANCE = 0.1
_USUAL = {True: (0.5, 0.42), False: (0.7, 0.0)}
"""Below and beyond the femur's axis: for an upright hip, as an insect's, and for one that lies."""
# What counts against the room around a foot: an unusual place, and radians of turning.
_PLACE_WEIGHT, _TURN_WEIGHT = 0.5, 0.3
_AROUND = np.array([(math.cos(a), math.sin(a), 0) for a in np.arange(8) * math.tau / 8])
_GRAVITY = 9.81


def span_of(limb: Limb) -> float:
    frames = Chain(limb).link_poses([0, 0, 0])
    axis = frames[1][:3, :3] @ limb.joints[1].axis
    links = np.diff([frame[:3, 3] for frame in frames[1:]], axis=0)
    return float(np.linalg.norm(np.cross(links, axis), axis=1).sum())


def workable_stances(legs: Sequence[Limb], belly: float) -> list[Array]:
    """For each leg, a point of its base frame, all at one height and below the `belly`.

    Each has much room around it for a step, on the ground and lifted, and lies near where
    legs of its kind usually stand.
    """
    span = min(map(span_of, legs))
    shoulder = (tf.from_rows(legs[0].mount) @ Chain(legs[0]).link_poses([0, 0, 0])[1])[2, 3]
    floors = shoulder - _HEIGHTS * span
    options = [_best_at_each_height(leg, floors, span) for leg in legs]
    scores = np.min([score for score, _ in options], axis=0)
    scores[floors > belly - _CLEARANCE * span] = -np.inf
    if np.isinf(scores.max()):
        worst = legs[int(np.argmin([np.isfinite(score).sum() for score, _ in options]))]
        raise BadInput(
            f"{worst.name} finds no place below the chassis with room for a step: "
            "check its lengths, its joints' limits, and which way is up"
        )
    best = int(scores.argmax())
    return [
        tf.transform_points(Chain(leg).base_from_global, points[best])
        for leg, (_, points) in zip(legs, options, strict=True)
    ]


def workable_lift(robot: RobotModel) -> tuple[float, str | None]:
    """The highest lift with which the first gait keeps a modest pace, or else why none does."""
    span, walker = min(map(span_of, robot.limbs)), Walker(robot)
    gait = BUILT_IN["tripod" if len(robot.limbs) >= 6 else "wave"]
    for pace in _PACES:
        for lift in _LIFTS:
            walker.lift = max(round(lift * span, 3), 0.001)
            try:
                cause = fit(walker, gait, Velocity(vx=pace * span)).limit
            except (Refused, BadInput) as error:  # Very slow joints make the period too long.
                cause = str(error)
            if cause is None:
                return walker.lift, None
    return walker.lift, cause


def standing_torque(legs: Sequence[Limb], mass: float) -> float:
    """The most that a joint holds in the stance, when a foot bears as much as in a walk."""
    weight = mass * _GRAVITY / (2 if len(legs) < 8 else 3)
    levers = []
    for leg in legs:
        chain = Chain(leg)
        assert leg.stance is not None
        solutions = IKSolver(chain).solve(Target(np.array(leg.stance)), (0, 0, 0), cost=math.dist)
        solution = min(solutions, key=lambda s: s.branch.endswith("below"))
        rise = chain.global_from_base[2, :3] @ chain.jacobian(solution.joints)[:3]
        levers.append(float(np.abs(rise).max()))
    return weight * max(levers)


def _best_at_each_height(leg: Limb, floors: Array, span: float) -> tuple[Array, Array]:
    """The score and the global point of the best place along the leg's plane, for each floor."""
    chain = Chain(leg)
    leg_solver = IKSolver(chain)
    hip = chain.joints[0]
    inside = (
        hip.lower + 0.25 * (hip.upper - hip.lower)
        <= 0
        <= hip.upper - 0.25 * (hip.upper - hip.lower)
    )
    neutral = 0.0 if inside else (hip.lower + hip.upper) / 2
    frames = [chain.global_from_base @ frame for frame in chain.link_poses([neutral, 0, 0])]
    upright = bool(abs((frames[0][:3, :3] @ hip.axis)[2]) > math.sqrt(0.5))
    across = frames[1][:3, :3] @ chain.joints[1].axis
    along = np.cross(across, tf.Z)
    if np.linalg.norm(along) < 0.1:
        raise BadInput(f"the second axis of {leg.name} stands upright, so it cannot lift its foot")
    along /= np.linalg.norm(along)
    shoulder = frames[1][:3, 3] + across * (across @ (frames[3] - frames[1])[:3, 3])
    reaches = _REACHES * span
    if upright:  # Only outwards.
        outward = along @ (shoulder - frames[0][:3, 3]) + 0.01 * (along @ shoulder)
        reaches = np.abs(reaches[reaches >= 0]) * math.copysign(1, outward)
    points = np.tile(shoulder + reaches[:, None] * along, (len(floors), 1, 1))
    points[..., 2] = floors[:, None]

    merit, taken = np.full(points.shape[:2], -np.inf), np.zeros(points.shape[:2], bool)
    ring = _RADII[:, None, None] * np.concatenate([_AROUND, _AROUND]) * span
    ring[:, len(_AROUND) :, 2] = _LIFTS[0] * span
    # A walker stands with its knees up where it can, so those branches come first.
    for branch in sorted(leg_solver.branches, key=lambda name: name.endswith("below")):
        solver = BatchIK([(leg_solver, branch, chain.base_from_global)])
        joints = solver.solve(points[..., None, :])
        new = (np.abs(joints[..., 0, 0] - neutral) < 1) & ~taken
        around = solver.solve((points[new][:, None, None] + ring)[..., None, :])
        turns = np.abs(around - joints[new][:, None, None]).max(axis=(2, 3, 4))
        radius = np.isfinite(np.cumsum(turns, axis=1)).sum(axis=1) * _RADII[0]
        merit[new] = np.where(radius > 0, radius - _TURN_WEIGHT * turns[:, 0], -np.inf)
        taken |= new
    below, beyond = _USUAL[upright]
    unusual = np.hypot(_HEIGHTS[:, None] - below, np.abs(reaches) / span - beyond)
    scores = merit - _PLACE_WEIGHT * unusual
    return scores.max(axis=1), points[np.arange(len(floors)), scores.argmax(axis=1)]
