"""Sending recorded arms: move by move, with the grips and the pauses between them."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from itertools import islice, pairwise, repeat

import numpy as np

from limbcast.apps.recording.sending.lookout import Lookout
from limbcast.client.robot import Robot
from limbcast.client.robot_base import channel_of, session_of
from limbcast_shared.errors import Refused
from limbcast_shared.files.recording.reader import Recording
from limbcast_shared.files.recording.records import TARGETS, TELEMETRY
from limbcast_shared.transforms import Array

_APPROACH_SPEED = 0.2  # Of an arm's joints' speed.
_SAMPLE = 0.04
_PAUSE_SAMPLES = 8  # Arms that rest for so long have ended a move.
_LONGEST_MOVE = 750  # Samples: a move must fit into one message, even if it has to be slowed.
_STILL = 1e-6

_Pose = dict[str, Array]
"""The joint goals of each arm at one time."""


def move(robot: Robot, lookout: Lookout, recording: Recording, start: float, end: float) -> bool:
    """False if nothing moves in that part.

    The recording is read twice, so that it need not be kept: to find the moves, and to send them.
    """
    count = math.ceil((min(end, recording.seconds) - start) / _SAMPLE)

    def time_of(sample: int) -> float:
        return start + sample * _SAMPLE

    grips = _grips(recording, start, end)
    cuts = [bisect_left(range(count), time, key=time_of) for time, _, _ in grips]
    moves = list(_moves(_poses(recording, start, count), set(cuts)))
    if not moves and len(grips) == len({limb for _, limb, _ in grips}):
        return False

    lookout.wait()
    if pose := next(_poses(recording, start, count), None):
        firsts = {
            name: {"joints": q.tolist(), "speed": _APPROACH_SPEED} for name, q in pose.items()
        }
        session_of(robot).run_motion("move", goals=firsts)
    clock = channel_of(robot)
    paths_of_moves = _paths(_poses(recording, start, count), moves)
    events = [(cut, cut, limb, grip) for cut, (_, limb, grip) in zip(cuts, grips, strict=True)]
    events += [(first, last, "", 0.0) for first, last in moves]
    events.sort(key=lambda event: event[:2])
    zero = None  # When sample 0 was due. Pauses are kept, but not the wait before it all.
    for first, last, limb, grip in events:
        paths = {} if limb else next(paths_of_moves)  # Read during the pause, and not after it.
        lookout.wait(0 if zero is None else zero + first * _SAMPLE - clock.now())
        if last:
            zero = clock.now() - first * _SAMPLE
        if limb:
            session_of(robot).run_motion("grip", limb=limb, grip=grip)
            continue
        times = [time_of(sample) for sample in range(first, last + 1)]
        goals = {
            name: {"path": path.tolist(), "times": times}
            for name, path in paths.items()
            if np.ptp(path, axis=0).max() > _STILL
        }
        try:
            session_of(robot).run_motion("move", goals=goals)
        except Refused as error:
            raise Refused(f"{recording.path}, from {times[0]:.1f} s: {error}") from None
    return True


def _poses(recording: Recording, start: float, count: int) -> Iterator[_Pose]:
    """Take `count` evenly spaced samples from `start` on, of the arms that followed targets."""
    names = recording.model.limb_names
    for goals in zip(*(_goals(recording, name, start, count) for name in names), strict=True):
        yield {name: goal for name, goal in zip(names, goals, strict=True) if goal is not None}


def _goals(recording: Recording, limb: str, start: float, count: int) -> Iterator[Array | None]:
    """Sample the joint goals that a slave made of its targets. All are None if it made none."""
    topic = TELEMETRY + limb
    reports = (
        (record.time, np.array(record.data["goal"], float))
        for record in recording.records(start, start + count * _SAMPLE, topic)
        if record.topic == topic and record.data.get("following") and "goal" in record.data
    )
    if (before := next(reports, None)) is None:
        yield from repeat(None, count)
        return
    after = next(reports, None)
    for sample in range(count):
        time = start + sample * _SAMPLE
        while after is not None and after[0] <= time:
            before, after = after, next(reports, None)
        time_before, goal_before = before
        if after is None or time <= time_before:
            yield goal_before
        else:
            time_after, goal_after = after
            share = (time - time_before) / (time_after - time_before)
            yield goal_before + share * (goal_after - goal_before)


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


def _moves(poses: Iterator[_Pose], cuts: set[int]) -> Iterator[tuple[int, int]]:
    """Find the first and last samples of the stretches of motion between pauses and `cuts`."""
    first, last, steps = 0, 0, 0
    for sample, (pose, following) in enumerate(pairwise(poses)):
        if steps and (sample in cuts or sample - last >= _PAUSE_SAMPLES or steps == _LONGEST_MOVE):
            yield first, last
            steps = 0
        if any(np.abs(following[name] - pose[name]).max() > _STILL for name in pose):
            if not steps:
                first = sample
            last, steps = sample + 1, steps + 1
    if steps:
        yield first, last


def _paths(poses: Iterator[_Pose], moves: list[tuple[int, int]]) -> Iterator[dict[str, Array]]:
    """Give each arm's rows of joints for one move after another."""
    rows: list[_Pose] = []
    unread = 0
    for first, last in moves:
        # A move may begin with the very sample that ended the one before it.
        shared = rows[-1:] if first < unread else []
        rows = [*shared, *islice(poses, max(first - unread, 0), last + 1 - unread)]
        unread = last + 1
        yield {name: np.array([pose[name] for pose in rows]) for name in rows[0]}
