"""Sending a recorded walk: the master takes it in parts, and then plays it as one plan."""

import math
from dataclasses import dataclass, field

import numpy as np

from limbcast.recording.reader import Recording
from limbcast.recording.records import TARGETS
from limbcast.recording.sending.lookout import Lookout
from limbcast.robot import Robot
from limbcast.session import channel_of, see_through
from limbcast_gaits.cycle import STEP
from limbcast_master.ration import BYTES_A_SECOND
from limbcast_master.walking.arguments import PART_ROWS
from limbcast_master.walking.replay import SHORTEST_TAKE
from limbcast_shared import transforms as tf
from limbcast_shared.errors import Refused

_STILL = 1e-6
_NUMBERS_A_SECOND = BYTES_A_SECOND / 12  # Each takes nine bytes of our ration.


@dataclass
class _Take:
    start: float
    legs: list[str]
    rows: list[list[float]] = field(default_factory=list)


def walk(robot: Robot, lookout: Lookout, recording: Recording, start: float, end: float) -> bool:
    """False if nothing moves in that part."""
    takes = [take for take in map(_trimmed, _takes(recording, start, end)) if take is not None]
    if not takes:
        return False
    number = 0
    for take in takes:
        for first in range(0, len(take.rows), PART_ROWS):
            rows = take.rows[first : first + PART_ROWS]
            last = first + PART_ROWS >= len(take.rows)
            try:
                channel_of(robot).request(
                    "rehearse", number=number, legs=take.legs, rows=rows, ends_take=last
                )
            except Refused as error:
                time = take.start + first * STEP
                span = f"{time:.1f} to {time + len(rows) * STEP:.1f} s"
                raise Refused(f"{recording.path}, {span}: {error}") from None
            number += 1
            lookout.wait(len(rows) * len(rows[0]) / _NUMBERS_A_SECOND)
    if robot.status()["state"] in ("walking", "replaying"):
        raise Refused("another client is driving: `stop` the robot first")
    robot.stand()
    lookout.wait()
    see_through(robot, "replay", {"parts": number}, hold=True)
    return True


def _takes(recording: Recording, start: float, end: float) -> list[_Take]:
    """The stretches in which the same feet had a point at every step."""
    takes: list[_Take] = []
    before = -math.inf
    for time, _, data in recording.records(start, end, TARGETS):
        points = {name: t["xyz"] for name, t in data["limbs"].items() if t["space"] == "point"}
        if not points:
            continue
        if time - before > 1.5 * STEP or list(points) != takes[-1].legs:
            takes.append(_Take(time, list(points)))
        posture = data.get("posture", [0.0] * 6)
        feet = tf.apply(tf.from_xyz_rpy(posture[:3], posture[3:]), list(points.values()))
        takes[-1].rows.append([*posture, *feet.ravel().tolist()])
        before = time
    return takes


def _trimmed(take: _Take) -> _Take | None:
    """Without the waiting before and after it."""
    moving = np.flatnonzero(np.abs(np.diff(take.rows, axis=0)).max(axis=1) > _STILL)
    if not len(moving) or len(take.rows) < SHORTEST_TAKE:
        return None
    first = max(int(moving[0]) - SHORTEST_TAKE, 0)
    rows = take.rows[first : moving[-1] + SHORTEST_TAKE]
    return _Take(take.start + first * STEP, take.legs, rows)
