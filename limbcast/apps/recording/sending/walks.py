"""Sending a recorded walk: the master takes it in parts, and then plays it as one plan."""

import math
from collections.abc import Iterator
from itertools import groupby, islice, pairwise
from typing import NamedTuple

import numpy as np

from limbcast.apps.recording.sending.lookout import Lookout
from limbcast.client.robot import Robot
from limbcast.client.robot_base import channel_of, session_of
from limbcast_gaits.cycle import STEP
from limbcast_master.locomotion.command_arguments import PART_ROWS
from limbcast_master.locomotion.replay import SHORTEST_TAKE
from limbcast_master.supervisor.rate_limiter import BYTES_PER_SECOND
from limbcast_shared import transforms as tf
from limbcast_shared.errors import Refused
from limbcast_shared.files.recording.reader import Recording
from limbcast_shared.files.recording.records import TARGETS

_STILL = 1e-6
_NUMBERS_A_SECOND = BYTES_PER_SECOND / 12  # Each takes nine bytes of our ration.


class _Step(NamedTuple):
    """One step of a plan. `row` is the body's posture and then each leg's foot, in SI units."""

    take: int
    time: float
    legs: list[str]
    row: list[float]


def walk(robot: Robot, lookout: Lookout, recording: Recording, start: float, end: float) -> bool:
    """False if nothing moves in that part.

    The recording is read twice, so that it need not be kept: to find the motion, and to send it.
    """
    motions = {take: _motion(steps) for take, steps in _takes(recording, start, end)}
    if not any(motions.values()):
        return False
    number = 0
    for take, steps in _takes(recording, start, end):
        motion = motions[take]
        moving = islice(steps, motion.start, motion.stop)
        for first in range(0, len(motion), PART_ROWS):
            part, last = list(islice(moving, PART_ROWS)), first + PART_ROWS >= len(motion)
            rows = [step.row for step in part]
            try:
                channel_of(robot).request(
                    "rehearse", number=number, legs=part[0].legs, rows=rows, ends_take=last
                )
            except Refused as error:
                span = f"{part[0].time:.1f} to {part[-1].time + STEP:.1f} s"
                raise Refused(f"{recording.path}, {span}: {error}") from None
            number += 1
            lookout.wait(len(rows) * len(rows[0]) / _NUMBERS_A_SECOND)
    if robot.status()["state"] in ("walking", "replaying"):
        raise Refused("another client is driving: `stop` the robot first")
    robot.stand()
    lookout.wait()
    session_of(robot).run_held_motion("replay", parts=number)
    return True


def _takes(recording: Recording, start: float, end: float) -> Iterator[tuple[int, Iterator[_Step]]]:
    """Number the stretches in which the same feet had a point at every step."""
    return groupby(_steps(recording, start, end), key=lambda step: step.take)


def _steps(recording: Recording, start: float, end: float) -> Iterator[_Step]:
    before = _Step(0, -math.inf, [], [])
    for time, _, data in recording.records(start, end, TARGETS):
        points = {name: t["xyz"] for name, t in data["limbs"].items() if t["space"] == "point"}
        if not points:
            continue
        take = before.take
        if time - before.time > 1.5 * STEP or list(points) != before.legs:
            take += 1
        posture = data.get("posture", [0.0] * 6)
        feet = tf.transform_points(tf.from_xyz_rpy(posture[:3], posture[3:]), list(points.values()))
        before = _Step(take, time, list(points), [*posture, *feet.ravel().tolist()])
        yield before


def _motion(steps: Iterator[_Step]) -> range:
    """Find the indices of a take's steps without the waiting before and after its motion."""
    first, last, count = None, 0, 1
    for index, (step, following) in enumerate(pairwise(steps)):
        count += 1
        if np.abs(np.subtract(following.row, step.row)).max() > _STILL:
            first, last = (index if first is None else first), index
    if first is None or count < SHORTEST_TAKE:
        return range(0)
    return range(max(first - SHORTEST_TAKE, 0), min(last + SHORTEST_TAKE, count))
