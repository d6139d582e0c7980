"""Teaching an arm by hand: recording positions or a timed motion to a file, and playing it."""

import json
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Annotated

from pydantic import Field

from limbcast.client.arms import ArmMethods, measured_joints, move_to_goal
from limbcast.client.channel import Channel, Result
from limbcast.client.robot_base import channel_of
from limbcast.client.session import POLL_PERIOD
from limbcast_shared.files.text_files import read_text, write_atomically
from limbcast_shared.files.toml_file import TomlFile
from limbcast_shared.model.robot import Limb
from limbcast_shared.protocol.results import MoveResult
from limbcast_shared.values import Name, Value

FORMAT = 1
_MOST_POSITIONS = 5000


class _Position(Value):
    joints_deg: list[float]
    time_s: float | None = None


class _LessonTable(Value):
    joints: list[Name]
    positions: Annotated[list[_Position], Field(min_length=1, max_length=_MOST_POSITIONS)]


def teach(robot: ArmMethods, arm: Limb, path: Path, moments: float | Iterable[object]) -> int:
    """Let the arm go limp, write where a hand guides it, and freeze it again.

    `moments` is a motion's seconds, or yields whenever a single position is to be kept.
    Ctrl-C ends it early and keeps what there is. Gives the number of positions.
    """
    clock, rows = channel_of(robot), []
    measured_joints(robot, arm)  # An arm that cannot be read must not be dropped first.
    robot.limp(limb=arm.name)
    started = clock.now()
    try:
        for _ in moments if isinstance(moments, Iterable) else _ticks(clock, started + moments):
            rows.append((measured_joints(robot, arm), clock.now() - started))
    except KeyboardInterrupt:
        pass
    finally:
        try:
            if rows:
                _write(path, arm, rows, timed=not isinstance(moments, Iterable))
        finally:
            if not robot.status()["fault"]:
                robot.freeze(limb=arm.name)
    return len(rows)


def play(robot: ArmMethods, arm: Limb, path: Path, speed: float = 1.0) -> MoveResult:
    """All of it is checked first, as for `move`."""
    return move_to_goal(robot, arm, _read(path, arm) | {"speed": speed})


def _ticks(clock: Channel, end: float) -> Iterator[None]:
    while clock.now() < end:
        yield
        clock.sleep(POLL_PERIOD)


def _write(path: Path, limb: Limb, rows: list[tuple[list[float], float]], *, timed: bool) -> None:
    lines = [
        "# Written by `limbcast teach`. Play it with `limbcast teach FILE --play`.",
        f"format = {FORMAT}",
        f"joints = {json.dumps([joint.name for joint in limb.joints])}",
        "positions = [",
    ]
    for row, time in rows:
        values = [round(q / joint.unit, 3) for q, joint in zip(row, limb.joints, strict=True)]
        lines.append(f"    {{ {f'time_s = {time:.3f}, ' * timed}joints_deg = {values} }},")
    write_atomically(path, "\n".join([*lines, "]", ""]))


def _read(path: Path, limb: Limb) -> Result:
    file = TomlFile(read_text(path), str(path), FORMAT)
    table, names = file.parse(_LessonTable), [joint.name for joint in limb.joints]
    if table.joints != names:
        raise file.error(["joints"], f"taught on another arm: {limb.name} has {', '.join(names)}")
    for index, position in enumerate(table.positions):
        if len(position.joints_deg) != len(names):
            cause = f"give {len(names)} values (decimals take a point, not a comma)"
            raise file.error(["positions", index], cause)
        if (position.time_s is None) != (table.positions[0].time_s is None):
            raise file.error(["positions", index], "give time_s for every position, or for none")
    times = [position.time_s for position in table.positions if position.time_s is not None]
    for index, (before, after) in enumerate(pairwise(times), 1):
        if after <= before:
            raise file.error(["positions", index], "time_s must rise")
    rows = [
        [value * joint.unit for value, joint in zip(position.joints_deg, limb.joints, strict=True)]
        for position in table.positions
    ]
    return {"path": rows, "times": times if len(times) > 1 else None}
