"""Sending recorded arms: move by move, with the grips and the pauses between them."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from limbcast.recording.reader import Recording
from limbcast.recording.records import TARGETS, TELEMETRY
from limbcast.recording.sending.lookout import Lookout
from limbcast.robot import Robot
from limbcast.session import channel_of, see_through
from limbcast_shared.errors import Refused
from limbcast_shared.transforms import Array

_APPROACH_SPEED = 0.2  # Of an arm's joints' speed.
_SAMPLE = 0.04
_PAUSE_SAMPLES = 8  # Arms that rest for so long have ended a move.
_LONGEST_MOVE = 750  # Samples: a move must fit into one message, even if it has to be slowed.
_STILL = 1e-6


def move(robot: Robot, lookout: Lookout, recording: Recording, start: float, end: float) -> bool:
    """False if nothing moves in that part."""
    times = np.arange(start, min(end, recording.seconds), _SAMPLE)
    paths = dict(_arm_paths(recording, times))
    grips = _grips(recording, start, end)
    moving = np.zeros(max(len(times) - 1, 0), bool)
    for path in paths.values():
        moving |= np.abs(np.diff(path, axis=0)).max(axis=1) > _STILL
    if not moving.any() and len(grips) == len({limb for _, limb, _ in grips}):
        return False

    lookout.wait()
    if paths:
        firsts = {n: {"joints": p[0].tolist(), "speed": _APPROACH_SPEED} for n, p in paths.items()}
        see_through(robot, "move", {"goals": firsts})
    clock = channel_of(robot)
    cuts = [int(np.searchsorted(times, time)) for time, _, _ in grips]
    events = [(cut, cut, limb, grip) for cut, (_, limb, grip) in zip(cuts, grips, strict=True)]
    events += [(first, last, "", 0.0) for first, last in _moves(moving, cuts)]
    events.sort(key=lambda event: event[:2])
    zero = None  # When sample 0 was due. Pauses are kept, but not the wait before it all.
    for first, last, limb, grip in events:
        lookout.wait(0 if zero is None else zero + first * _SAMPLE - clock.now())
        if last:
            zero = clock.now() - first * _SAMPLE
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
    return True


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
