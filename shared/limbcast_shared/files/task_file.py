"""Reads task files: a scene and the jobs for the arms, as TOML. See docs/tasks.md.

    format = 1
    objects.ball = { diameter_mm = 40, at_mm = [210, 110, 20] }
    bins.tray = { at_mm = [100, 235, 0], size_mm = [110, 130, 30] }

    [[jobs]]
    pick = "ball"
    into = "tray"

Each class here is the schema of one TOML table in format 1, and the validation library pydantic
checks the file against it. The file has millimetres, degrees and grams, and positions in the global
frame unless a key says otherwise. Values are converted to the model's SI units as they are read.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from limbcast_shared.errors import BadInput
from limbcast_shared.files.robot.schema import MM, metres
from limbcast_shared.files.text_files import read_text
from limbcast_shared.files.toml_file import TomlFile
from limbcast_shared.model.task import MAX_JOBS
from limbcast_shared.model.task_builder import TaskBuilder, global_from_field
from limbcast_shared.validation import Name, Positive, Value, Vector

FORMAT = 1
# A length in millimetres. One below 1 mm is refused, as it was probably typed in metres.
_Extent = Annotated[float, Field(ge=1, le=100_000)]
_Size = tuple[_Extent, _Extent, _Extent]
_OneOrMoreNames = Annotated[
    list[Name], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
]


class _ObjectTable(Value):
    """One of the `[objects]`. Exactly one of the last three keys gives its position.

    Attributes:
        diameter_mm: Makes it a ball.
        size_mm: Makes it an upright box instead.
        yaw_deg: A box's turn about the vertical. With `field_mm`, it is relative to the field.
        mass_g: Its mass in the simulator.
        at_mm: Its centre.
        field_mm: Its centre in the playing field's coordinate frame.
        sideways_mm: The y of its centre. It then lies on the floor, at the task's `ahead_mm`.
    """

    diameter_mm: _Extent | None = None
    size_mm: _Size | None = None
    yaw_deg: float = 0
    mass_g: Annotated[float, Field(ge=1, le=1e6)] = 50
    at_mm: Vector | None = None
    field_mm: Vector | None = None
    sideways_mm: float | None = None


class _BinTable(Value):
    """One of the `[bins]`. `at_mm` is the middle of its bottom, and `size_mm` its inner size."""

    at_mm: Vector
    size_mm: _Size


class _ObstacleTable(_BinTable):
    """One of the `[obstacles]`: a fixed box. It has a bin's keys, but `at_mm` is its centre."""

    yaw_deg: float = 0


class _FieldTable(Value):
    """The `[field]` table: the robot's x, y and heading on a playing field, as in a contest."""

    robot_mm: tuple[float, float]
    heading_deg: float = 0


class _GoalTable(Value):
    """Where one arm goes in a `move` job: to `joints_deg`, or with its tip to `xyz_mm`.

    The keys are fields of the model's `Goal`, which explains them, in the file's units.
    """

    joints_deg: list[float] | None = None
    xyz_mm: Vector | None = None
    rpy_deg: Vector | None = None
    approach: Vector | None = None
    roll_deg: float | None = None
    branch: Name | None = None
    linear: bool = False
    speed_percent: Annotated[float, Field(ge=0.1, le=100)] = 100
    tool_speed_mm_s: Positive | None = None


class _JobTable(Value):
    """One of the `[[jobs]]`: either `pick` with any of the next six keys, or `move` alone.

    Attributes:
        pick: The object to pick up.
        into: The bin to put it into, or several bins of which any will do.
        to_mm: Where to set it down instead.
        onto: The box to set it on instead, which is an object or an obstacle.
        limb: The arm that picks it. By default the planner chooses.
        hand_to: The arm that takes it over from the first arm.
        carry: Two arms that carry it together.
        move: The goal of each arm that moves, by the arm's name.
    """

    pick: Name | None = None
    into: _OneOrMoreNames = []
    to_mm: Vector | None = None
    onto: Name | None = None
    limb: Name | None = None
    hand_to: Name | None = None
    carry: tuple[Name, Name] | None = None
    move: dict[Name, _GoalTable] | None = None


class _TaskTable(Value):
    """A whole task file.

    Attributes:
        floor_mm: The height of the floor or the table.
        ahead_mm: The x of every object whose position is given as `sideways_mm`.
        retries: How often a job is tried again after a miss or a drop.
    """

    floor_mm: Annotated[float, Field(ge=-100_000, le=100_000)] = 0
    ahead_mm: float | None = None
    retries: Annotated[int, Field(ge=0, le=10)] = 2
    field: _FieldTable | None = None
    objects: dict[Name, _ObjectTable] = {}
    bins: dict[Name, _BinTable] = {}
    obstacles: dict[Name, _ObstacleTable] = {}
    jobs: Annotated[list[_JobTable], Field(max_length=MAX_JOBS)] = []


def read_task(path: Path) -> TaskBuilder:
    """Read a task file.

    Raises:
        BadInput: With the line and the cause of a mistake.
    """
    file = TomlFile(read_text(path), str(path), FORMAT)
    table = file.parse(_TaskTable)
    task = TaskBuilder(table.floor_mm * MM, table.retries)

    for name, scene_object in table.objects.items():
        with file.errors_at("objects", name):
            _add_object(task, table, name, scene_object)
    for name, box in table.obstacles.items():
        with file.errors_at("obstacles", name):
            yaw = math.radians(box.yaw_deg)
            task.add_to_scene("obstacles", name, metres(box.at_mm), metres(box.size_mm), yaw=yaw)
    for name, bin_table in table.bins.items():
        with file.errors_at("bins", name):
            task.add_to_scene("bins", name, metres(bin_table.at_mm), metres(bin_table.size_mm))
    for index, job in enumerate(table.jobs):
        with file.errors_at("jobs", index):
            _add_job(task, job)
    return task


def _add_object(task: TaskBuilder, table: _TaskTable, name: str, item: _ObjectTable) -> None:
    if (item.diameter_mm is None) == (item.size_mm is None):
        raise BadInput("give diameter_mm for a ball, or size_mm for a box")
    if [item.at_mm, item.field_mm, item.sideways_mm].count(None) != 2:
        raise BadInput("give one of at_mm, field_mm and sideways_mm")
    size_mm, yaw = item.size_mm or (item.diameter_mm or 0,) * 3, math.radians(item.yaw_deg)
    centre_mm: Sequence[float] = item.at_mm or ()
    if item.field_mm is not None:
        if table.field is None:
            raise BadInput("field_mm needs the robot's pose: add [field] with robot_mm")
        heading = math.radians(table.field.heading_deg)
        centre_mm = global_from_field(item.field_mm, (*table.field.robot_mm, heading))
        yaw -= heading
    elif item.sideways_mm is not None:
        if table.ahead_mm is None:
            raise BadInput("sideways_mm needs ahead_mm, at the top of the file")
        centre_mm = table.ahead_mm, item.sideways_mm, table.floor_mm + size_mm[2] / 2
    shape_fields = {"ball": True} if item.size_mm is None else {"yaw": yaw}
    task.add_to_scene(
        "objects", name, metres(centre_mm), metres(size_mm), mass=item.mass_g / 1000, **shape_fields
    )


def _add_job(task: TaskBuilder, job: _JobTable) -> None:
    if job.move is not None and job.model_fields_set == {"move"}:
        task.add_move({arm: _goal_fields(goal) for arm, goal in job.move.items()})
    elif job.pick is not None and job.move is None:
        to = None if job.to_mm is None else metres(job.to_mm)
        task.add_pick(
            job.pick,
            job.into,
            to=to,
            onto=job.onto,
            limb=job.limb,
            hand_to=job.hand_to,
            carry=job.carry,
        )
    else:
        raise BadInput("a job is either a `pick` with its keys, or a `move` alone")


def _goal_fields(goal: _GoalTable) -> dict[str, Any]:
    """Convert a goal to the fields of a `Goal`. A key that is left out stays None."""
    if (goal.joints_deg is None) == (goal.xyz_mm is None):
        raise BadInput("give each arm either joints_deg or xyz_mm")
    return {
        "typed_joints": goal.joints_deg,  # Only the robot knows which of its joints slide.
        "xyz": goal.xyz_mm and metres(goal.xyz_mm),
        "rpy": goal.rpy_deg and [math.radians(angle) for angle in goal.rpy_deg],
        "approach": goal.approach,
        "roll": goal.roll_deg and math.radians(goal.roll_deg),
        "branch": goal.branch,
        "linear": goal.linear,
        "speed": goal.speed_percent / 100,
        "tool_speed": goal.tool_speed_mm_s and goal.tool_speed_mm_s * MM,
    }
