"""Inverse kinematics for a target whose numbers were rounded.

Rounding can move a pose that an arm has just held out of its reach: past a joint's limit, past the
stretched elbow, or off the few poses that an arm of under six joints can take. The joints that
fit such a target best are a solution if they miss it by no more than its tolerance.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.damped_least_squares import descend
from limbcast_shared.kinematics.target import Target

NEARLY = 0.05
"""The radians by which rounding may move a joint. Near a singularity it is much magnified."""
_FARTHEST_TURN = 0.5  # Radians. A seed that misses the orientation by more is not worth refining.
_GOOD_FIT = 0.2  # Of the tolerance and of the slack.
_NUDGE = 10  # In tolerances. Rounded angles shift the wrist too, by more than the point's rounding.


def best_fit(chain: Chain, target: Target, seed: Sequence[float]) -> tuple[float, ...] | None:
    """Refine joints that nearly meet a target.

    Args:
        chain: The limb.
        target: In the limb's base frame.
        seed: Joints in radians or metres, which may lie a little beyond their limits.

    Returns:
        Joints within the limits that meet the target within its tolerance and its slack. None if
        there are none near the seed, or if the target has no tolerance.
    """

    def misses(joints: Sequence[float]) -> tuple[float, float]:
        error = target.error(chain.tip_pose(joints), chain.approach)
        return float(np.linalg.norm(error[:3])), float(np.linalg.norm(error[3:]))

    if not target.position_tolerance:
        return None
    joints, allowed_angle = (
        np.clip(seed, chain.lower, chain.upper).tolist(),
        target.angle_tolerance / 2,
    )
    distance, angle = misses(joints)
    if distance > NEARLY * chain.max_reach or angle > _FARTHEST_TURN:
        return None
    # A fit that uses up much of the tolerance can usually be bettered.
    if distance > _GOOD_FIT * target.position_tolerance or angle > _GOOD_FIT * allowed_angle:
        joints = descend(
            chain, target, joints, lever=target.position_tolerance / allowed_angle
        ).tolist()
        distance, angle = misses(joints)
    return (
        tuple(joints) if distance <= target.position_tolerance and angle <= allowed_angle else None
    )


def nudged(target: Target) -> Iterator[Target]:
    """Shift a target a little in many ways, so that one on an edge of the reach gets inside.

    The diagonals serve where two edges meet, as when a PUMA is stretched straight up.
    """
    directions = np.array([*np.eye(3), *-np.eye(3), *product((1, -1), repeat=3)])
    for shift in _NUDGE * target.position_tolerance * directions:
        yield replace(target, point=target.point + shift)
