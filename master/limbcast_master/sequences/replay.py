"""The sequence `play`, which replays the motion of a recording on the legs or on the arms.

The client uploads the tables that `motion_tables` in `limbcast_shared.files.recording` makes. Each
row begins with a time (s) from the start of the recording, and all values are in SI units:

- `walk` has the body's posture (x, y, z, roll, pitch, yaw), and then x, y, z of each foot in the
  body's frame. A leg that was not walking has NaN.
- `ARM joints` has the joint positions of the arm named ARM.
- `ARM grip` has its tool's grip, from 0 (open) to 1 (closed).

A walk is cut into takes, which are stretches without a gap or a change of legs. The legs' planner
checks them all (`rehearse`) before it plays them (`replay`). The arms' motion is resampled at even
times, the samples, and is cut into `move` and `grip` commands.
"""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from limbcast_gaits.cycle import STEP
from limbcast_master.estimation.target_odometry import MAX_TARGET_GAP
from limbcast_master.locomotion.command_arguments import MAX_ROWS_PER_PART
from limbcast_master.locomotion.replay import SHORTEST_TAKE
from limbcast_master.planning.interface import Result
from limbcast_master.planning.operations import Operation
from limbcast_master.sequences.runner import SequenceRun
from limbcast_shared import transforms as tf
from limbcast_shared.errors import Refused
from limbcast_shared.protocol.messages import Count
from limbcast_shared.transforms import Array
from limbcast_shared.validation import Value

_STILL = 1e-6  # Metres or radians. A smaller change from one row to the next is no motion.
_TIME, _POSTURE, _FEET = 0, slice(1, 7), slice(7, None)  # The columns of the table `walk`.
_APPROACH_SPEED = 0.2  # The share of its joints' speed at which an arm goes to its first pose.
_SAMPLE_PERIOD = 0.04  # Seconds between two rows of an arm's move.
_PAUSE_SAMPLES = 8  # If all arms rest for this many samples, a move has ended.
_MAX_MOVE_SAMPLES = 750  # A move must fit into one message, even if it has to be slowed.
# How many rows of a long table are scanned in one step of the master: a few milliseconds of work.
_ROWS_PER_STEP = 4000


class _PlayArguments(Value):
    """Which part of the recording to play: from the time `start` (s), for `seconds`."""

    start: Annotated[float, Field(ge=0, le=1e9)]
    seconds: Annotated[float, Field(gt=0, le=24 * 3600)]
    sizes: dict[str, Count]
    """The size in bytes of each uploaded table, by its name."""


class _ArmEvent(NamedTuple):
    """A move of all arms from one sample to another, or one arm's grip at a sample."""

    first_sample: int
    last_sample: int
    gripping_arm: str | None = None
    grip: float = 0.0


def play(sequence: SequenceRun) -> Operation[Result]:
    """Approach the recording's first pose slowly, play it, and come to rest.

    Raises:
        Refused: Nothing moves in it, legs and arms both do, or the robot cannot make the motion.
    """
    arguments, robot = sequence.request.parse(_PlayArguments), sequence.context.robot

    def table(name: str, width: int) -> Array:
        size = arguments.sizes.get(name, 0)
        return sequence.uploads.take(sequence.request.client, name, size, width)

    walk = table("walk", _FEET.start + 3 * len(robot.legs))
    joints = {arm.name: table(f"{arm.name} joints", 1 + len(arm.joints)) for arm in robot.arms}
    joints = {name: rows for name, rows in joints.items() if len(rows)}
    grips = {arm.name: table(f"{arm.name} grip", 2) for arm in robot.arms}
    sample_count = math.ceil(arguments.seconds / _SAMPLE_PERIOD)
    times = arguments.start + _SAMPLE_PERIOD * np.arange(sample_count)
    takes = yield from _moving_takes(walk)
    events = yield from _arm_events(joints, grips, times)
    # Each tool's first grip is an event too, but only states how the tool starts. So the arms count
    # as moving only if there are more events than those.
    arms_move = len(events) > sum(len(rows) > 0 for rows in grips.values())
    if takes and arms_move:
        raise Refused("both legs and arms move in it: choose a part in which only one kind does")
    if takes:
        yield from _play_walk(sequence, takes)
    elif arms_move:
        yield from _play_arms(sequence, joints, times, events)
    else:
        raise Refused("nothing moves in that part")
    return {}


def _row_changes(table: Array) -> Operation[Array]:
    """Give the largest change of any value but the time, from each row to the next.

    It is NaN where a value appears or disappears. A long table takes several of the master's
    steps, so that neither a frame message nor a stop has to wait for it.
    """
    changes = np.zeros(max(len(table) - 1, 0))
    for first in range(0, len(changes), _ROWS_PER_STEP):
        rows = table[first : first + _ROWS_PER_STEP + 1, 1:]
        largest = np.fmax.reduce(np.abs(np.diff(rows, axis=0)), axis=1, initial=0)
        largest[np.diff(np.isnan(rows), axis=0).any(axis=1)] = np.nan
        changes[first : first + _ROWS_PER_STEP] = largest
        yield
    return changes


def _moving_takes(walk: Array) -> Operation[list[Array]]:
    """Cut a walk into takes, and remove the waiting before and after the motion of each.

    A take is a stretch in which the same legs have a target at every step.
    """
    changes = yield from _row_changes(walk)
    breaks = 1 + np.flatnonzero(np.isnan(changes) | (np.diff(walk[:, _TIME]) > MAX_TARGET_GAP))
    spans = pairwise([0, *breaks.tolist(), len(walk)])
    takes = []
    for first, end in (span for span in spans if span[1] - span[0] >= SHORTEST_TAKE):
        take, moving = walk[first:end], np.flatnonzero(changes[first : end - 1] > _STILL)
        if len(moving):
            # Keep a few still rows on both sides, in which the replay speeds up and brakes.
            takes.append(take[max(moving[0] - SHORTEST_TAKE, 0) : moving[-1] + SHORTEST_TAKE])
    return takes


def _play_walk(sequence: SequenceRun, takes: list[Array]) -> Operation[None]:
    """Have the whole walk checked, one part in each step. Only then stand up and play it."""
    all_legs = np.array([leg.name for leg in sequence.context.robot.legs])
    parts = [(take, first) for take in takes for first in range(0, len(take), MAX_ROWS_PER_PART)]
    for number, (take, first) in enumerate(parts):
        part = take[first : first + MAX_ROWS_PER_PART]
        # A leg walks in this take if its foot's x is a number.
        is_walking = ~np.isnan(part[0, _FEET][::3])
        try:
            yield from sequence.run(
                "rehearse",
                number=number,
                legs=all_legs[is_walking].tolist(),
                rows=[_with_level_feet(row, is_walking) for row in part],
                ends_take=first + MAX_ROWS_PER_PART >= len(take),
            )
        except Refused as error:
            span = f"{part[0, _TIME]:.1f} to {part[-1, _TIME] + STEP:.1f} s"
            raise error.with_context(span) from None
    if sequence.status()["state"] in ("walking", "replaying"):
        raise Refused("another client is driving: `stop` the robot first")
    yield from sequence.run("stand")
    yield from sequence.run("replay", parts=len(parts), hold=True)


def _with_level_feet(row: Array, is_walking: NDArray[np.bool_]) -> list[float]:
    """Give a row's posture, and its feet in the level frame, in which walks are planned.

    That is the walking frame: the body's own, without the shift and tilt of its posture.
    """
    posture, feet = row[_POSTURE], row[_FEET].reshape(-1, 3)[is_walking]
    level_from_body = tf.from_xyz_rpy(posture[:3], posture[3:])
    return [*posture.tolist(), *tf.transform_points(level_from_body, feet).ravel().tolist()]


def _arm_events(
    joints: Mapping[str, Array], grips: Mapping[str, Array], times: Array
) -> Operation[list[_ArmEvent]]:
    """List the grips, and the moves between the pauses and the grips, in their order."""
    events = [
        _ArmEvent(sample, sample, arm, grip)
        for arm, rows in grips.items()
        for sample, grip in zip(times.searchsorted(rows[:, _TIME]), rows[:, 1], strict=True)
    ]
    is_moving = np.zeros(len(times) - 1, bool)  # From each sample to the next.
    for rows in joints.values():
        # Accumulate the changes, so that no motion between two samples is missed.
        travel = np.append(0, (yield from _row_changes(rows))).cumsum()
        is_moving |= np.diff(np.interp(times, rows[:, _TIME], travel)) > _STILL
    moving = np.flatnonzero(is_moving)
    # A move ends at a long pause, and wherever a grip lies between two moving samples.
    grips_before = np.searchsorted(sorted(grip.first_sample for grip in events), moving, "right")
    ends_move = (np.diff(moving) > _PAUSE_SAMPLES) | (np.diff(grips_before) > 0)
    for samples in np.split(moving, 1 + np.flatnonzero(ends_move)):
        pieces = np.split(samples, range(_MAX_MOVE_SAMPLES, len(samples), _MAX_MOVE_SAMPLES))
        events += [_ArmEvent(piece[0], piece[-1] + 1) for piece in pieces if len(piece)]
    return sorted(events, key=lambda event: (event.first_sample, event.last_sample))


def _play_arms(
    sequence: SequenceRun, joints: Mapping[str, Array], times: Array, events: list[_ArmEvent]
) -> Operation[None]:
    """Play the events with the pauses between them, but without the wait before the first."""
    context = sequence.context
    approaches = {
        arm: {"joints": rows[0, 1:].tolist(), "speed": _APPROACH_SPEED}
        for arm, rows in joints.items()
    }
    if approaches:
        yield from sequence.run("move", goals=approaches)
    delay = -math.inf  # The master's time minus the recording's, as of the last event's start.
    for first, last, gripping_arm, grip in events:
        while context.now < times[0] + first * _SAMPLE_PERIOD + delay:
            yield
        # The grips at sample 0 only set the tools up, so they do not start the replay's clock.
        if last > 0:
            delay = context.now - times[0] - first * _SAMPLE_PERIOD
        if gripping_arm is not None:
            yield from sequence.run("grip", limb=gripping_arm, grip=float(grip))
        elif goals := _move_goals(joints, times[first : last + 1]):
            try:
                yield from sequence.run("move", goals=goals)
            except Refused as error:
                raise error.with_context(f"from {times[first]:.1f} s") from None


def _move_goals(joints: Mapping[str, Array], times: Array) -> Result:
    """Give the recorded path of each arm that moves during these times."""
    goals = {}
    for arm, table in joints.items():
        first, last = table[:, _TIME].searchsorted(times[[0, -1]], "right")
        # Cut out the rows that are needed, because `np.interp` would copy the whole long table.
        rows = table[max(first - 1, 0) : last + 1]
        path = np.transpose([np.interp(times, rows[:, _TIME], joint) for joint in rows[:, 1:].T])
        if np.ptp(path, axis=0).max() > _STILL:
            goals[arm] = {"path": path.tolist(), "times": times.tolist()}
    return goals
