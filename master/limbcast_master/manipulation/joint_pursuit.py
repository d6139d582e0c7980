"""Plans the next moments of an arm that pursues moving joint positions, within its limits.

Each plan pursues its target for a few steps and then brakes to rest. A newer plan normally takes
over before the braking begins. If none comes, the arm stops by itself.

Positions are in rad, or in m for a sliding joint. Steps are the master's, of 20 ms.
"""

from typing import NamedTuple

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.transforms import Array

PURSUIT_STEPS = 4
"""How long a plan pursues before it brakes. A new target is due after two or three steps."""

_GAIN = 30.0  # The speed with which a small gap is closed, per unit of the gap (1/s).
# A gap is closed no faster than this share of the acceleration limit can brake within it. The rest
# of the limit is left for the target's own acceleration.
_BRAKING_SHARE = 0.7


class JointState(NamedTuple):
    """The joints' positions and their velocities (per second)."""

    position: Array
    velocity: Array


def plan_pursuit(chain: Chain, start: JointState, target: JointState, max_speed: Array) -> Array:
    """Give a row of joint positions for each step, from `start` until the arm is at rest again.

    Args:
        chain: Has the arm's limits of position and acceleration.
        start: The arm's state at the first row.
        target: The state to match, at that same step. It is taken to keep its velocity.
        max_speed: The joints' speed limits.
    """
    position, velocity = start
    # A joint that was found outside its limits may stay there, or move inward.
    lower, upper = np.minimum(chain.lower, position), np.maximum(chain.upper, position)
    max_change = chain.acceleration * STEP
    rows = [position]
    while len(rows) <= PURSUIT_STEPS or velocity.any():
        wanted = np.zeros_like(velocity)
        if len(rows) <= PURSUIT_STEPS:
            times = np.array([[len(rows) - 1], [len(rows)]]) * STEP
            now, then = np.clip(target.position + target.velocity * times, chain.lower, chain.upper)
            wanted = (then - now) / STEP + _closing_velocity(now - position, chain.acceleration)
            wanted = np.clip(wanted, -max_speed, max_speed)
        # Approach a limit no faster than the joint can brake before it.
        wanted = np.clip(
            wanted,
            -_speed_to_stop_within(position - lower, chain.acceleration),
            _speed_to_stop_within(upper - position, chain.acceleration),
        )
        velocity = np.clip(wanted, velocity - max_change, velocity + max_change)
        position = np.clip(position + velocity * STEP, lower, upper)
        rows.append(position)
    return np.array(rows)


def _closing_velocity(gap: Array, acceleration: Array) -> Array:
    """Give the velocity that closes a gap quickly, and without overshooting."""
    braking_speed = _speed_to_stop_within(np.abs(gap), _BRAKING_SHARE * acceleration)
    velocity: Array = np.sign(gap) * np.minimum(_GAIN * np.abs(gap), braking_speed)
    return velocity


def _speed_to_stop_within(distance: Array, acceleration: Array) -> Array:
    """Give the highest speed for the coming step, after which braking ends within `distance`.

    It solves distance = v · STEP + v² / (2 · acceleration) for v.
    """
    change = acceleration * STEP
    speed: Array = np.sqrt(change**2 + 2 * acceleration * distance) - change
    return speed
