"""A walker's whole moves: halting, coming to rest, sitting down, setting off and getting up.

Most of them take the present plan and the step at which to leave it, and give the plan that
follows. They raise `Refused` if the robot cannot make the move.

A step is 20 ms on the master's clock. The *stance* is where the feet stand at rest, and a *posture*
is the body's shift and tilt. A plan that ends at rest has its last pose in `loop[0]`. The
*approach* is the slow move in joint space with which getting up begins.
"""

import math

import numpy as np

from limbcast_gaits.cycle import STEP
from limbcast_gaits.feasibility import MAX_SPEED_RATIO, find_violation, speed_ratios
from limbcast_gaits.walker import (
    Leg,
    Posture,
    Walker,
    belly_height,
    from_planar,
    joints_of,
    legs_of,
    posture_of,
    to_planar,
    with_posture,
)
from limbcast_master.locomotion.footwork import (
    join_paths,
    path_to_stance,
    posture_path,
    sitting_feet,
    straight_path,
)
from limbcast_master.locomotion.gait_blending import blend
from limbcast_master.locomotion.plan import WalkPlan, set_feet_down
from limbcast_master.planning.trajectory import Trajectory
from limbcast_shared.errors import Refused
from limbcast_shared.transforms import Array, smoothstep

PAUSE_STEPS = 8
"""Steps of rest around the approach, for slaves to switch the torque on and to catch up."""
_PEAK_SPEED = math.radians(45)  # Per second. No joint turns faster in a move in joint space.
_PEAK_PER_MEAN_SPEED = 1.5  # A smoothstep's top speed is this multiple of its mean speed.
_CONTACT_TOLERANCE = 0.015  # Metres. Measured feet this close to the lowest one may carry weight.
# A leg whose joints are this near to those that the solver gives for its foot is in a planned pose.
# They differ a little if the leg has a tarsus, which is never measured exactly upright.
_SAME_POSE = math.radians(15)
_LIMIT_INSET = 1e-3  # Radians inside a joint's limits, where rounding puts no foot out of reach.


def halt(walker: Walker, plan: WalkPlan, step: int) -> WalkPlan:
    """Plan to brake and to set all feet down where they are. This is never refused."""
    return WalkPlan.once(step, *plan.tail(walker, step))


def rest(walker: Walker, plan: WalkPlan, step: int) -> WalkPlan:
    """Plan to stop, to step back to the stance, and then to take the walker's posture."""
    feet, postures = plan.tail(walker, step)
    feet = join_paths(feet, path_to_stance(with_posture(walker, Posture(*postures[-1])), feet[-1]))
    leaning = posture_path(postures[-1], posture_of(walker))
    # The end is checked first, so that a refusal says how far off the wanted posture is, and not
    # where the way to it failed.
    for part in (leaning[-1:], leaning):
        if violation := find_violation(walker, np.tile(walker.stance, (len(part), 1, 1)), part):
            raise violation
    while_stepping = Trajectory.once(0, postures).window(0, len(feet))
    return WalkPlan.once(step, feet, join_paths(while_stepping, leaning))


def sit(walker: Walker, plan: WalkPlan, step: int) -> WalkPlan:
    """Plan to stop, and to lower the level body onto the floor."""
    level = with_posture(walker, Posture())
    stopped = halt(level, plan, step)
    is_in_stance = np.allclose(to_planar(stopped.feet.loop[0]), to_planar(level.stance))
    if stopped.postures.loop.any() or not is_in_stance:
        stopped = rest(level, plan, step)
    return _extended(stopped, straight_path(level, stopped.feet.loop[0], sitting_feet(level)))


def walk(walker: Walker, plan: WalkPlan, step: int, cycle: Array) -> WalkPlan:
    """Plan to blend into a cycle of feet or, if no blend is feasible, to stop and start afresh."""
    if blended := blend(walker, plan, step, cycle):
        return blended
    # Setting off is stopping, played backwards. So reverse the cycle from its first pose, plan a
    # stop from that into the stance, and reverse the result.
    backwards = Trajectory(0, cycle[:0], np.roll(cycle[::-1], 1, axis=0))
    posture = Trajectory.once(0, np.array([posture_of(walker)]))
    stop, _ = WalkPlan(backwards, posture).tail(walker, 0)
    setting_off = join_paths(stop, path_to_stance(walker, stop[-1]))[::-1]
    if violation := find_violation(walker, setting_off, margin=0, clearance=0):
        raise violation.with_context("the robot cannot set off")
    started = _extended(rest(walker, plan, step), setting_off)
    return WalkPlan(Trajectory(step, started.feet.lead, cycle), started.postures)


def get_up(
    walker: Walker, measured: Array, step: int, earliest: int, *, stay_down: bool
) -> tuple[dict[str, Trajectory], WalkPlan]:
    """Plan the way from wherever the legs are to the stance.

    Args:
        walker: The legs.
        measured: Their joint angles (rad), shaped (legs, joints).
        step: When the approach begins.
        earliest: A step that must have passed before the plan starts.
        stay_down: A robot that is not on its feet first takes its sitting pose. If this is set,
            it stays there and does not rise.

    Returns:
        Each leg's approach in joint space, and the plan that follows it.
    """
    path = _path_if_standing(walker, measured)
    if path is None:
        sitting = sitting_feet(walker)
        path = straight_path(walker, sitting, sitting if stay_down else walker.stance)
    approach = joint_space_move(legs_of(walker), measured, joints_of(walker, path[0]), step)
    start = max(approach[walker.names[0]].end, earliest) + PAUSE_STEPS
    return approach, WalkPlan.once(start, path, np.array([Posture()]))


def stand_on_rough_ground(
    walker: Walker, measured: Array, step: int, earliest: int
) -> tuple[dict[str, Trajectory], WalkPlan]:
    """Do as `get_up` does, for a robot that is on its feet at different heights.

    The approach stays where the legs are. The plan steps to the stance as if the floor were flat,
    which leaves the heights to `terrain.stepper`.
    """
    feet = from_planar(to_planar(measured_feet(walker, measured)), walker.stance[:, 2])
    try:
        path = path_to_stance(walker, feet)
    except Refused:
        path = feet[None]
    approach = joint_space_move(legs_of(walker), measured, _within_limits(walker, measured), step)
    start = max(approach[walker.names[0]].end, earliest) + PAUSE_STEPS
    return approach, WalkPlan.once(start, path, np.array([Posture()]))


def measured_feet(walker: Walker, measured: Array) -> Array:
    """Give the feet (legs, 3) in the body frame, for measured joints (rad) of any kind."""
    pairs = zip(legs_of(walker), _within_limits(walker, measured), strict=True)
    return np.array([leg.chain.global_tip_pose(joints)[:3, 3] for leg, joints in pairs])


def joint_space_move(
    legs: list[Leg], measured: Array, goal: Array, step: int
) -> dict[str, Trajectory]:
    """Plan the slow move with which legs leave a pose that the master did not plan.

    It is sent as joint positions. A leg in an unknown pose may be folded either way, and a target
    point would not say which solution of the inverse kinematics to take.

    Args:
        legs: The legs that move.
        measured: Where their joints are (rad), shaped (legs, joints).
        goal: Where their joints are to go.
        step: When the move begins, with a pause of `PAUSE_STEPS`.

    Returns:
        Each leg's joint positions over time, by its name.
    """
    speeds = np.minimum(np.array([leg.chain.speed for leg in legs]) / 2, _PEAK_SPEED)
    seconds = _PEAK_PER_MEAN_SPEED * (np.abs(goal - measured) / speeds).max()
    count = math.ceil(seconds / STEP) + 1
    # `smoothstep` is 0 for negative values, which makes the pause.
    progress = smoothstep(np.arange(-PAUSE_STEPS, count + 1) / count)
    joints = measured + progress[:, None, None] * (goal - measured)
    return {leg.name: Trajectory.once(step, joints[:, index]) for index, leg in enumerate(legs)}


def _path_if_standing(walker: Walker, measured: Array) -> Array | None:
    """If the robot is on its feet already, give the path to the stance that keeps it there.

    Give None if it lies on its belly, or if no such path is safe from the measured joints (rad).
    """
    joints, feet = _within_limits(walker, measured), measured_feet(walker, measured)
    floor = feet[:, 2].min()
    lies_on_belly = floor > belly_height(walker) - _CONTACT_TOLERANCE
    # The solver gives other angles for a leg that is folded the other way.
    if lies_on_belly or not np.allclose(joints_of(walker, feet), joints, atol=_SAME_POSE):
        return None
    landed = set_feet_down(walker, feet)
    # A foot that may bear weight must not be dragged sideways on its way down.
    may_carry_weight = feet[:, 2] < floor + _CONTACT_TOLERANCE
    if (np.abs(to_planar(landed - feet))[may_carry_weight] > _CONTACT_TOLERANCE).any():
        return None
    landing = straight_path(walker, feet, landed)
    # Written with `not`, this also turns down the NaN of a landing that leaves the workspace.
    if not speed_ratios(walker, joints_of(walker, landing)).max(initial=0) <= MAX_SPEED_RATIO:
        return None
    try:
        return join_paths(landing, path_to_stance(walker, landed))
    except Refused:
        return None


def _within_limits(walker: Walker, joints: Array) -> Array:
    chains = [leg.chain for leg in legs_of(walker)]
    lower, upper = np.array([c.lower for c in chains]), np.array([c.upper for c in chains])
    return np.clip(joints, lower + _LIMIT_INSET, upper - _LIMIT_INSET)


def _extended(plan: WalkPlan, path: Array) -> WalkPlan:
    """Add a path of the feet to a plan that ends at rest."""
    start = plan.feet.start
    feet = join_paths(plan.feet.window(start, plan.end - start + 1), path)
    return WalkPlan(Trajectory.once(start, feet), plan.postures)
