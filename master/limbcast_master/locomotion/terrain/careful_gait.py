"""Slows any gait down for rough ground, where a foot needs time to rise and to find its foothold.

The gait is asked for a higher velocity than is wanted, and its cycle is played as much more slowly.
So the strides are longer and fewer, and the gait itself needs no change.
"""

import math

import numpy as np

from limbcast_gaits.body_path import on_ground
from limbcast_gaits.cycle import Cycle, Gait, step_count
from limbcast_gaits.velocity_fitting import FittedCycle, fit_velocity
from limbcast_gaits.walker import Velocity, Walker, legs_of, scaled, to_planar
from limbcast_shared.transforms import Array

SWING_SECONDS = 0.9
"""The time in which a foot usually rises, moves over and finds the ground."""
# The longest stroke of a planted foot, as a share of its distance from the hip. A longer one would
# leave the leg too little reach up and down.
_MAX_STROKE_SHARE = 0.5


def fit_careful_velocity(walker: Walker, gait: Gait, wanted: Velocity) -> FittedCycle:
    """Do as `fit_velocity` does, but with slow swings and strokes that are not too long."""
    usual = fit_velocity(walker, gait, wanted)
    down = on_ground(usual.feet)
    lift_offs = (down & ~np.roll(down, -1, axis=0)).sum(axis=0)
    slowdown = max(step_count(SWING_SECONDS) / ((~down).sum(axis=0) / lift_offs).min(), 1.0)

    def slowed_gait(walker: Walker, velocity: Velocity) -> Cycle:
        return Cycle(
            _stretched(np.asarray(gait(walker, scaled(velocity, slowdown)).feet), slowdown)
        )

    # A stroke grows in proportion to the velocity that the gait is asked for.
    points = to_planar(usual.feet)
    is_planted = down & np.roll(down, -1, axis=0)
    strokes = (np.abs(np.roll(points, -1, axis=0) - points) * is_planted).sum(axis=0) / lift_offs
    radii = np.array([abs(to_planar(leg.stance - leg.hip)) for leg in legs_of(walker)])
    share = float((_MAX_STROKE_SHARE * radii / np.maximum(strokes * slowdown, 1e-9)).min())
    if share >= 1 and usual.limit is None:
        return fit_velocity(walker, slowed_gait, wanted)
    cycle = fit_velocity(walker, slowed_gait, scaled(usual.velocity, min(share, 1.0)))
    return FittedCycle(cycle.feet, cycle.velocity, "the ground is rough")


def _stretched(feet: Array, factor: float) -> Array:
    """Resample a cycle of feet (steps, legs, 3), so that it lasts `factor` times as long."""
    places = np.linspace(0, len(feet), math.ceil(len(feet) * factor), endpoint=False)
    index = places.astype(int)
    fraction = (places - index)[:, None, None]
    return np.asarray(feet[index] + fraction * (feet[(index + 1) % len(feet)] - feet[index]))
