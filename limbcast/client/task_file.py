"""Task files, in millimetres and degrees. See docs/tasks.md."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator

from limbcast.client.task_builder import Task, add_move
from limbcast_shared.errors import BadInput
from limbcast_shared.files.robot.schema import MM
from limbcast_shared.files.text_files import read_text
from limbcast_shared.files.toml_file import TomlFile
from limbcast_shared.model.task import MAX_JOBS
from limbcast_shared.values import Name, Positive, Value, Vector

FORMAT = 1
_Extent = Annotated[float, Field(ge=1, le=100_000)]  # Less was typed in metres.
_Size = tuple[_Extent, _Extent, _Extent]


class _Object(Value):
    diameter_mm: _Extent | None = None
    size_mm: _Size | None = None
    yaw_deg: float = 0
    mass_g: Annotated[float, Field(ge=1, le=1e6)] = 50
    at_mm: Vector | None = None
    field_mm: Vector | None = None
    sideways_mm: float | None = None


class _Bin(Value):
    at_mm: Vector
    size_mm: _Size


class _Obstacle(_Bin):
    yaw_deg: float = 0


class _Field(Value):
    robot_mm: tuple[float, float]
    heading_deg: float = 0


class _Goal(Value):
    joints_deg: list[float] | None = None
    xyz_mm: Vector | None = None
    rpy_deg: Vector | None = None
    approach: Vector | None = None
    roll_deg: float | None = None
    branch: Name | None = None
    linear: bool = False
    speed_percent: Annotated[float, Field(ge=0.1, le=100)] = 100
    tool_speed_mm_s: Positive | None = None


class _Job(Value):
    pick: Name | None = None
    into: list[Name] = []
    to_mm: Vector | None = None
    limb: Name | None = None
    hand_to: Name | None = None
    carry: tuple[Name, Name] | None = None
    move: dict[Name, _Goal] | None = None

    @field_validator("into", mode="before")
    @classmethod
    def _one_or_several(cls, value: object) -> object:
        return [value] if isinstance(value, str) else value


class _TaskTable(Value):
    floor_mm: Annotated[float, Field(ge=-100_000, le=100_000)] = 0
    ahead_mm: float | None = None
    retries: Annotated[int, Field(ge=0, le=10)] = 2
    field: _Field | None = None
    objects: dict[Name, _Object] = {}
    bins: dict[Name, _Bin] = {}
    obstacles: dict[Name, _Obstacle] = {}
    jobs: Annotated[list[_Job], Field(min_length=1, max_length=MAX_JOBS)]


def read_task(path: Path) -> Task:
    file = TomlFile(read_text(path), str(path), FORMAT)
    table = file.parse(_TaskTable)
    task = Task(floor=table.floor_mm * MM, retries=table.retries)

    @contextmanager
    def at(*place: str | int) -> Iterator[None]:
        try:
            yield
        except BadInput as error:
            raise file.error(place, str(error)) from None

    for name, thing in table.objects.items():
        with at("objects", name):
            _add_object(task, table, name, thing)
    for name, box in table.obstacles.items():
        with at("obstacles", name):
            task.obstacle(name, _m(box.at_mm), _m(box.size_mm), yaw=math.radians(box.yaw_deg))
    for name, each in table.bins.items():
        with at("bins", name):
            task.bin(name, _m(each.at_mm), _m(each.size_mm))
    for index, job in enumerate(table.jobs):
        with at("jobs", index):
            _add_job(task, job)
    return task


def _add_object(task: Task, table: _TaskTable, name: str, row: _Object) -> None:
    if (row.diameter_mm is None) == (row.size_mm is None):
        raise BadInput("give diameter_mm for a ball, or size_mm for a box")
    if [row.at_mm, row.field_mm, row.sideways_mm].count(None) != 2:
        raise BadInput("give one of at_mm, field_mm and sideways_mm")
    size, yaw = row.size_mm or (row.diameter_mm or 0,) * 3, math.radians(row.yaw_deg)
    place: Sequence[float] = row.at_mm or ()
    if row.field_mm is not None:
        if table.field is None:
            raise BadInput("field_mm needs the robot's pose: add [field] with robot_mm")
        heading = math.radians(table.field.heading_deg)
        place, yaw = Task.from_field(row.field_mm, (*table.field.robot_mm, heading)), yaw - heading
    elif row.sideways_mm is not None:
        if table.ahead_mm is None:
            raise BadInput("sideways_mm needs ahead_mm, at the top of the file")
        place = table.ahead_mm, row.sideways_mm, table.floor_mm + size[2] / 2
    if row.size_mm is None:
        task.ball(name, _m(place), size[0] * MM, mass=row.mass_g / 1000)
    else:
        task.box(name, _m(place), _m(size), yaw=yaw, mass=row.mass_g / 1000)


def _add_job(task: Task, job: _Job) -> None:
    if job.move is not None and job.model_fields_set == {"move"}:
        add_move(task, {name: _goal(goal) for name, goal in job.move.items()})
    elif job.pick is not None and job.move is None:
        to = job.to_mm and _m(job.to_mm)
        task.pick(
            job.pick, into=job.into, to=to, limb=job.limb, hand_to=job.hand_to, carry=job.carry
        )
    else:
        raise BadInput("a job is either a `pick` with its keys, or a `move` alone")


def _goal(row: _Goal) -> dict[str, Any]:
    if (row.joints_deg is None) == (row.xyz_mm is None):
        raise BadInput("give each arm either joints_deg or xyz_mm")
    return {
        "typed_joints": row.joints_deg,
        "xyz": row.xyz_mm and _m(row.xyz_mm),
        "rpy": row.rpy_deg and [math.radians(angle) for angle in row.rpy_deg],
        "approach": row.approach,
        "roll": row.roll_deg and math.radians(row.roll_deg),
        "branch": row.branch,
        "linear": row.linear,
        "speed": row.speed_percent / 100,
        "tool_speed": row.tool_speed_mm_s and row.tool_speed_mm_s * MM,
    }


def _m(millimetres: Sequence[float]) -> list[float]:
    return [value * MM for value in millimetres]
