"""Whole plans: coming to rest, sitting down, getting up, and setting off in a cycle."""

import numpy as np

from limbcast_gaits.feasibility import SPEED_SHARE, objection, speed_shares
from limbcast_gaits.walker import (
    Posture,
    Walker,
    belly_of,
    flat,
    joints_of,
    legs_of,
    posed,
    posture_of,
)
from limbcast_master.locomotion.footwork import glide, joined, lean, sitting, to_stance
from limbcast_master.locomotion.gait_blending import blend
from limbcast_master.locomotion.joint_approach import PAUSE_STEPS, slow_move
from limbcast_master.locomotion.plan import Plan, set_down
from limbcast_master.planning.trajectory import Trajectory
from limbcast_shared.errors import Refused
from limbcast_shared.transforms import Array

_LOADED = 0.015  # Measured feet this close to the lowest one may carry weight.


def halt(walker: Walker, plan: Plan, step: int) -> Plan:
    """The safe stop, and nothing after it."""
    return Plan.once(step, *plan.tail(walker, step))


def rest(walker: Walker, plan: Plan, step: int) -> Plan:
    """Stop, step back to the stance, and take the walker's posture."""
    feet, postures = plan.tail(walker, step)
    feet = joined(feet, to_stance(posed(walker, Posture(*postures[-1])), feet[-1]))
    leaning = lean(postures[-1], posture_of(walker))
    # The end first, so that a refusal says how far off the wish is, and not where the way failed.
    for part in (leaning[-1:], leaning):
        if cause := objection(walker, np.tile(walker.stance, (len(part), 1, 1)), part):
            raise Refused(cause)
    waiting = Trajectory.once(0, postures).window(0, len(feet))
    return Plan.once(step, feet, joined(waiting, leaning))


def sit(walker: Walker, plan: Plan, step: int) -> Plan:
    level = posed(walker, Posture())
    stopped = halt(level, plan, step)
    feet = stopped.feet.loop[0]
    if stopped.postures.loop.any() or not np.allclose(flat(feet), flat(level.stance)):
        stopped = rest(level, plan, step)
    return _then(stopped, glide(level, stopped.feet.loop[0], sitting(level)))


def walk(walker: Walker, plan: Plan, step: int, cycle: Array) -> Plan:
    """Blend into the cycle; where no blend is feasible, stop and set off afresh."""
    if blended := blend(walker, plan, step, cycle):
        return blended
    # Setting off is stopping, played backwards.
    backwards = Trajectory(0, cycle[:0], np.roll(cycle[::-1], 1, axis=0))
    stop, _ = Plan(backwards, Trajectory.once(0, np.array([posture_of(walker)]))).tail(walker, 0)
    launch = joined(stop, to_stance(walker, stop[-1]))[::-1]
    if cause := objection(walker, launch, margin=0, clearance=0):
        raise Refused(f"the robot cannot set off: {cause}")
    started = _then(rest(walker, plan, step), launch)
    return Plan(Trajectory(step, started.feet.lead, cycle), started.postures)


def get_up(
    walker: Walker, measured: Array, step: int, earliest: int, *, stay_down: bool
) -> tuple[dict[str, Trajectory], Plan]:
    """From measured joints (legs, 3) to the stance: an approach in joint space, then a plan.

    The plan starts after step `earliest`. A robot that is not on its feet sits first, and with
    `stay_down` that is all it does.
    """
    path = _from_feet(walker, measured)
    if path is None:
        seat = sitting(walker)
        path = glide(walker, seat, seat if stay_down else walker.stance)
    approach = slow_move(legs_of(walker), measured, joints_of(walker, path[0]), step)
    start = max(approach[walker.names[0]].end, earliest) + PAUSE_STEPS
    return approach, Plan.once(start, path, np.zeros((1, 6)))


def _from_feet(walker: Walker, measured: Array) -> Array | None:
    """If the robot is on its feet already, the way to the stance that keeps it there."""
    chains = [leg.chain for leg in legs_of(walker)]
    # A hair inside the limits, where rounding cannot put the feet out of reach.
    joints = np.array(
        [np.clip(q, c.lower + 1e-3, c.upper - 1e-3) for c, q in zip(chains, measured, strict=True)]
    )
    feet = np.array([c.global_tip_pose(q)[:3, 3] for c, q in zip(chains, joints, strict=True)])
    floor = feet[:, 2].min()
    if floor > belly_of(walker) - _LOADED or not np.allclose(joints_of(walker, feet), joints):
        return None
    landed = set_down(walker, feet)
    if (np.abs(flat(landed - feet))[feet[:, 2] < floor + _LOADED] > _LOADED).any():
        return None
    landing = glide(walker, feet, landed)
    if not speed_shares(walker, joints_of(walker, landing)).max(initial=0) <= SPEED_SHARE:
        return None
    try:
        return joined(landing, to_stance(walker, landed))
    except Refused:
        return None


def _then(plan: Plan, feet: Array) -> Plan:
    """A plan that ends in rest, and then more feet."""
    start = plan.feet.start
    whole = joined(plan.feet.window(start, plan.end - start + 1), feet)
    return Plan(Trajectory.once(start, whole), plan.postures)
