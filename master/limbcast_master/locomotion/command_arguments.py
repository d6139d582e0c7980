"""The arguments that clients may send with a walker's commands, in metres, radians and seconds.

Each class is named for its command. The bounds here only keep out absurd values: what this robot
can really do is checked when the motion is planned.
"""

import math
from typing import Annotated

from pydantic import Field

from limbcast_shared.model.robot import MAX_LIMBS
from limbcast_shared.validation import Positive, Value

MAX_ROWS_PER_PART = 100
"""The most steps in one `rehearse` command. That many can be checked between two frame messages."""

_Shift = Annotated[float, Field(ge=-1, le=1)]
_Tilt = Annotated[float, Field(ge=-math.pi / 2, le=math.pi / 2)]
_Speed = Annotated[float, Field(ge=-1e9, le=1e9)]
_Coordinate = Annotated[float, Field(ge=-100, le=100)]
_Text = Annotated[str, Field(max_length=1000)]


class Drive(Value):
    """Walk at a velocity.

    Attributes:
        vx: The speed forward (m/s).
        vy: The speed to the left (m/s).
        turn: The turning rate to the left (rad/s).
        timeout: The legs stop after this time (s), unless the client has sent another velocity.
            If the robot is at rest and `wait` is set, the time counts from when the robot sets off.
        wait: Whether the client wants a job that tells it how the planning went.
        continues: The client believes that it is driving. If its walk has been ended, it is told
            why, and the robot does not set off again.
    """

    vx: _Speed = 0
    vy: _Speed = 0
    turn: _Speed = 0
    timeout: Positive | None = None
    wait: bool = True
    continues: bool = False


class Pose(Value):
    """Shift (m) and tilt (rad) the body away from its level place above the feet."""

    x: _Shift = 0
    y: _Shift = 0
    z: _Shift = 0
    roll: _Tilt = 0
    pitch: _Tilt = 0
    yaw: _Tilt = 0


class Gait(Value):
    """Swap the gait.

    Attributes:
        name: The name of a gait, or the path of a gait's file in the master's gaits folder.
        hint: The file's path as the client sees it, which helps if both run on one machine.
    """

    name: _Text
    hint: _Text | None = None


class Resume(Value):
    """Clear an emergency stop or a fault, and walk on `without` the legs that are named."""

    without: Annotated[list[_Text], Field(max_length=MAX_LIMBS)] = []


class Rehearse(Value):
    """Check one part of a recorded walk, without moving. `replay.py` describes how that works.

    Attributes:
        number: The part's place in the walk. Zero begins a new walk.
        legs: The legs whose feet are in the rows.
        rows: One for each step of 20 ms: the body's posture, and then x, y and z of each foot.
        ends_take: Whether the robot returns to its stance after this part.
    """

    number: int
    legs: Annotated[list[_Text], Field(max_length=MAX_LIMBS)]
    rows: Annotated[list[list[_Coordinate]], Field(min_length=1, max_length=MAX_ROWS_PER_PART)]
    ends_take: bool


class Replay(Value):
    """Play the walk that `Rehearse` has checked.

    Attributes:
        parts: How many parts the client has sent. The master refuses if it has another number.
    """

    parts: Annotated[int, Field(ge=1)]
