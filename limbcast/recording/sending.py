"""Sending a recording to a robot. The master checks it as it would any other motion."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from limbcast.recording.reader import Recording
from limbcast.recording.records import TARGETS, TELEMETRY
from limbcast.robot import Robot
from limbcast.session import channel_of, see_through
from limbcast_gaits.cycle import STEP
from limbcast_master.ration import BYTES_A_SECOND
from limbcast_master.walking.arguments import PART_ROWS
from limbcast_master.walking.replay import SHORTEST_TAKE
from limbcast_shared import transforms as tf
from limbcast_shared.errors import Refused
from limbcast_shared.robot import RobotModel
from limbcast_shared.transforms import Array
from limbcast_shared.values import checked

_APPROACH_SPEED = 0.2  # Of an arm's joints' speed.
_SAMPLE = 0.04
_PAUSE_SAMPLES = 8  # Arms that rest for so long have ended a move.
_LONGEST_MOVE = 750  # Samples: a move must fit into one message, even if it has to be slowed.
_STILL = 1e-6
_NUMBERS_A_SECOND = BYTES_A_SECOND / 12  # Each takes nine bytes of our ration.


def send(robot: Robot, recording: Recording, start: float = 0, end: float = math.inf) -> None:
    """Approach the first pose slowly, play from `start` to `end`, and return once at rest."""
    model = checked(RobotModel, robot.describe())
    if _shape(model) != _shape(recording.model):
        raise Refused(
            f"{recording.path} was recorded on {recording.model.name}, and this {model.name} "
            "has other limbs or joints"
        )
    (_walk if model.body else _move_arms)(robot, recording, start, end)


def _shape(model: RobotModel) -> object:
    return bool(model.body), {limb.name: [j.name for j in limb.joints] for limb in model.limbs}


def _no_motion(recording: Recording) -> Refused:
    return Refused(f"nothing moves in that part of {recording.path}")


# Walkers


@dataclass
class _Take:
    start: float
    legs: list[str]
    rows: list[list[float]] = field(default_factory=list)


def _walk(robot: Robot, recording: Recording, start: float, end: float) -> None:
    takes = [take for take in map(_trimmed, _takes(recording, start, end)) if take is not None]
    if not takes:
        raise _no_motion(recording)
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
            channel_of(robot).sleep(len(rows) * len(rows[0]) / _NUMBERS_A_SECOND)
    if robot.status()["state"] in ("walking", "replaying"):
        raise Refused("another client is driving: `stop` the robot first")
    robot.stand()
    see_through(robot, "replay", {"parts": number}, hold=True)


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


# Arms


def _move_arms(robot: Robot, recording: Recording, start: float, end: float) -> None:
    times = np.arange(start, min(end, recording.seconds), _SAMPLE)
    paths = dict(_arm_paths(recording, times))
    grips = _grips(recording, start, end)
    moving = np.zeros(max(len(times) - 1, 0), bool)
    for path in paths.values():
        moving |= np.abs(np.diff(path, axis=0)).max(axis=1) > _STILL
    if not moving.any() and len(grips) == len({limb for _, limb, _ in grips}):
        raise _no_motion(recording)

    if paths:
        firsts = {n: {"joints": p[0].tolist(), "speed": _APPROACH_SPEED} for n, p in paths.items()}
        see_through(robot, "move", {"goals": firsts})
    clock = channel_of(robot)
    cuts = [int(np.searchsorted(times, time)) for time, _, _ in grips]
    events = [(cut, cut, limb, grip) for cut, (_, limb, grip) in zip(cuts, grips, strict=True)]
    events += [(first, last, "", 0.0) for first, last in _moves(moving, cuts)]
    events.sort(key=lambda event: event[:2])
    began = clock.now()
    for index, (first, last, limb, grip) in enumerate(events):
        if index and events[index - 1][0]:  # Pauses are kept, but not the wait before it all.
            robot.wait(max(began + (first - events[index - 1][0]) * _SAMPLE - clock.now(), 0))
        began = clock.now()
        if limb:
            see_through(robot, "grip", {"limb": limb, "grip": grip})
            continue
        span = slice(first, last + 1)
        goals = {
            name: {"path": path[span].tolist(), "times": times[span].tolist()}
            for name, path in paths.items()
            if np.ptp(path[span], axis=0).max() > _STILL
        }
        try:
            see_through(robot, "move", {"goals": goals})
        except Refused as error:
            raise Refused(f"{recording.path}, from {times[first]:.1f} s: {error}") from None


def _arm_paths(recording: Recording, times: Array) -> Iterator[tuple[str, Array]]:
    """The joint goals that each slave made of its targets."""
    for name in recording.model.limb_names if len(times) else ():
        topic = TELEMETRY + name
        reports = [
            record
            for record in recording.records(times[0], times[-1] + _SAMPLE, topic)
            if record.topic == topic and record.data.get("following") and "goal" in record.data
        ]
        if reports:
            at, goals = [r.time for r in reports], np.array([r.data["goal"] for r in reports])
            yield name, np.column_stack([np.interp(times, at, column) for column in goals.T])


def _grips(recording: Recording, start: float, end: float) -> list[tuple[float, str, float]]:
    """Each tool's first grip, and every change of it."""
    grips: list[tuple[float, str, float]] = []
    last: dict[str, float] = {}
    for time, _, data in recording.records(start, end, TARGETS):
        for name, target in data["limbs"].items():
            if "grip" in target and target["grip"] != last.get(name):
                grips.append((time if name in last else start, name, target["grip"]))
                last[name] = target["grip"]
    return grips


def _moves(moving: Array, cuts: list[int]) -> Iterator[tuple[int, int]]:
    """First and last samples of the stretches between pauses and `cuts`."""
    for before, after in pairwise(sorted({0, *cuts, len(moving)})):
        steps = before + np.flatnonzero(moving[before:after])
        for group in np.split(steps, np.flatnonzero(np.diff(steps) > _PAUSE_SAMPLES) + 1):
            for first in range(0, len(group), _LONGEST_MOVE):
                piece = group[first : first + _LONGEST_MOVE]
                yield int(piece[0]), int(piece[-1]) + 1
