"""Tells whether an arm that rests short of its goal is only sagging, or is blocked.

A position servo acts like a spring: it holds a weight only by giving way, by torque / stiffness. So
a joint may miss its goal by what gravity explains, and by a small tolerance for friction and
backlash. Anything more means an obstacle.

The allowances scale with the robot file's `standstill_deg`, which is the position error at which
the slave takes a motionless joint for stalled. The code calls it `stall_error`.
"""

import math

import numpy as np

from limbcast_shared.devices.registry import family_of
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import Limb
from limbcast_shared.transforms import Array

TOLERANCE = 3.0
"""The usual allowance for friction and backlash, in degrees, or in mm for a sliding joint."""
# The tolerance is at least this share of `standstill_deg`, so raising that key widens it too.
_TOLERANCE_SHARE = 0.3
# A joint may sag by this further share of `standstill_deg` if the tool holds an object.
_PAYLOAD_SHARE = 0.4
_GRAVITY = 9.81  # m/s².
_PROBE = 1e-4  # The step (rad or m) of the finite differences.


def unexplained_misses(
    limb: Limb, chain: Chain, measured: Array, goal: Array, *, is_loaded: bool
) -> Array:
    """Tell for each joint whether it is farther from its goal than gravity can explain.

    Args:
        limb: The arm.
        chain: Its kinematic chain.
        measured: Where its joints rest (rad or m).
        goal: Where they were sent.
        is_loaded: Whether the tool may be holding an object, whose mass is not known.
    """
    # A leg that has been handed to the arms' planner has no stall rule of its own.
    stall_error = math.degrees(limb.stall_rule.max_error) if limb.stall_rule else TOLERANCE
    tolerance = max(min(TOLERANCE, stall_error), _TOLERANCE_SHARE * stall_error)
    misses = (measured - goal) / chain.units
    family = family_of(limb)
    # Without servo models no stiffness is known, so no sag is allowed for.
    if not family.models or np.abs(misses).max() <= tolerance:
        return np.asarray(np.abs(misses) > tolerance)
    stiffness = np.array([family.spec_of(servo).stiffness for servo in limb.servos])
    torques, tool_rises = _gravity_torques_and_tool_rises(limb, chain, measured)
    # Gravity explains a miss only in the direction in which it pulls the joint.
    sag = np.maximum(np.sign(misses) * torques / stiffness / chain.units, 0.0)
    if is_loaded:
        lowers_the_tool = np.sign(misses) * tool_rises < -_PROBE
        sag[lowers_the_tool & np.isfinite(stiffness)] += _PAYLOAD_SHARE * stall_error
    return np.asarray(np.abs(misses) > tolerance + sag)


def _gravity_torques_and_tool_rises(limb: Limb, chain: Chain, joints: Array) -> tuple[Array, Array]:
    """Give gravity's torque (N·m) on each joint, and how fast each raises the tool (m/rad)."""
    # The torque is minus the derivative of the potential energy. Each joint is nudged in turn, to
    # see how far that raises each link.
    poses = np.vstack([joints, joints + _PROBE * np.eye(len(joints))])
    heights = chain.global_link_poses(poses)[:, :, 2, 3]
    rises = (heights[1:] - heights[0]) / _PROBE
    # Each link's mass is taken to lie halfway between its two ends.
    centre_rises = (rises[:, :-1] + rises[:, 1:]) / 2
    return -_GRAVITY * centre_rises @ [joint.mass for joint in limb.joints], rises[:, -1]
