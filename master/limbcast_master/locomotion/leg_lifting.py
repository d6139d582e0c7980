"""Plans how a standing walker lifts one foot off the ground, and how it sets that foot down again.

Before the foot leaves the ground, the body shifts over the other feet, as little as keeps it
stable. Those feet stay where they are, so a robot of four legs can do this too. Feet are in the
walking frame, in metres, and steps are the master's, of 20 ms.
"""

import numpy as np

from limbcast_gaits.feasibility import find_violation
from limbcast_gaits.stability import MIN_MARGIN, stability_margins
from limbcast_gaits.walker import (
    Posture,
    Walker,
    centre_of_mass,
    joints_of,
    lift_feet,
    posture_of,
    to_planar,
    with_posture,
)
from limbcast_master.locomotion.footwork import posture_path, straight_path
from limbcast_master.locomotion.plan import WalkPlan
from limbcast_shared.transforms import Array

# The margin (m) at which the body shifts no farther. It leaves room for the lifted leg to move.
_AMPLE_MARGIN = 3 * MIN_MARGIN
_MAX_SHIFT = 0.5  # How far the body may shift, as a share of the farthest foot's distance.
_GRID_SIZE = 31  # How many shifts along x, and along y, are tried.
_FLARE = 0.5  # How far the foot goes outward for each unit that it rises.


def plan_lift(walker: Walker, leg: str, step: int) -> WalkPlan:
    """Plan to shift the body from the walker's posture, and then to raise a foot from the stance.

    Raises:
        Refused: The other legs cannot carry the robot.
    """
    shifted = with_posture(walker, _balanced_posture(walker, leg))
    shifting = posture_path(np.array(posture_of(walker)), posture_of(shifted))
    rising = straight_path(shifted, walker.stance, raised_feet(shifted, leg))
    feet = np.concatenate([np.tile(walker.stance, (len(shifting), 1, 1)), rising])
    postures = np.concatenate([shifting, np.tile(shifting[-1], (len(rising), 1))])
    return _checked_plan(walker, feet, postures, step, f"{leg} cannot be lifted")


def plan_set_down(walker: Walker, leg: str, step: int, end_posture: Posture) -> WalkPlan:
    """Plan to lower a foot from where `raised_feet` has it, and then to take another posture.

    Raises:
        Refused: The leg does not reach its stance in the walker's posture.
    """
    sinking = straight_path(walker, raised_feet(walker, leg), walker.stance)
    shifting = posture_path(np.array(posture_of(walker)), end_posture)
    feet = np.concatenate([sinking, np.tile(walker.stance, (len(shifting), 1, 1))])
    postures = np.concatenate([np.tile(shifting[0], (len(sinking), 1)), shifting])
    return _checked_plan(walker, feet, postures, step, f"{leg} cannot be set down")


def raised_feet(walker: Walker, leg: str) -> Array:
    """Give the stance (legs, 3), with one foot raised as high as in a step."""
    heights = np.where(np.array(walker.names) == leg, walker.lift, 0.0)
    return lift_feet(walker, walker.stance, heights, _FLARE)


def _balanced_posture(walker: Walker, leg: str) -> Posture:
    """Find the least shift of the body that leaves an ample margin without a leg, or the best."""
    feet = to_planar(walker.stance)
    offsets = np.linspace(-_MAX_SHIFT, _MAX_SHIFT, _GRID_SIZE) * np.abs(feet).max()
    shifts = (offsets[:, None] + 1j * offsets).ravel()
    shifts = shifts[np.argsort(np.abs(shifts), kind="stable")]
    postures = np.tile(posture_of(walker), (len(shifts), 1))
    postures[:, :2] += np.column_stack([shifts.real, shifts.imag])

    down = np.tile(np.array(walker.names) != leg, (len(shifts), 1))
    margins = stability_margins(feet - to_planar(centre_of_mass(walker, postures))[:, None], down)
    for stance in (walker.stance, raised_feet(walker, leg)):
        joints = joints_of(walker, np.tile(stance, (len(shifts), 1, 1)), postures)
        margins[np.isnan(joints).any(axis=(1, 2))] = -np.inf
    # `argmax` takes the first of equals, which is the least shift.
    return Posture(*postures[np.minimum(margins, _AMPLE_MARGIN).argmax()].tolist())


def _checked_plan(
    walker: Walker, feet: Array, postures: Array, step: int, context: str
) -> WalkPlan:
    if violation := find_violation(walker, feet, postures, clearance=0):
        raise violation.with_context(context)
    return WalkPlan.once(step, feet, postures)
