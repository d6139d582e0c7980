"""What clients may send with a walker's commands, in metres, radians and seconds."""

import math
from typing import Annotated

from pydantic import Field

from limbcast_shared.model.robot import MAX_LIMBS
from limbcast_shared.values import Positive, Value

PART_ROWS = 100

_Shift = Annotated[float, Field(ge=-1, le=1)]
_Tilt = Annotated[float, Field(ge=-math.pi / 2, le=math.pi / 2)]
_Rate = Annotated[float, Field(ge=-1e9, le=1e9)]
_Coordinate = Annotated[float, Field(ge=-100, le=100)]
_Text = Annotated[str, Field(max_length=1000)]


class Drive(Value):
    vx: _Rate = 0
    vy: _Rate = 0
    turn: _Rate = 0
    timeout: Positive | None = None
    """The legs stop after this time, unless the client has sent another velocity."""
    wait: bool = True
    """Whether the client wants a job that tells it how the planning went."""
    continues: bool = False
    """The client believes that it is driving. If its walk has been ended, it is told why."""


class Pose(Value):
    x: _Shift = 0
    y: _Shift = 0
    z: _Shift = 0
    roll: _Tilt = 0
    pitch: _Tilt = 0
    yaw: _Tilt = 0


class UseGait(Value):
    name: _Text
    hint: _Text | None = None


class Resume(Value):
    without: Annotated[list[_Text], Field(max_length=MAX_LIMBS)] = []


class Rehearse(Value):
    """One part of a recording."""

    number: int
    legs: Annotated[list[_Text], Field(max_length=MAX_LIMBS)]
    rows: Annotated[list[list[_Coordinate]], Field(min_length=1, max_length=PART_ROWS)]
    ends_take: bool


class Replay(Value):
    parts: Annotated[int, Field(ge=1)]
