"""The tables and keys of a robot file, in the millimetres and degrees that builders measure.

docs/robot-files.md says what each key means.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from limbcast_shared.devices.registry import DEFAULT_DRIVER
from limbcast_shared.files.toml_file import AnyCase
from limbcast_shared.model.robot import MAX_JOINTS, MAX_LIMBS, MAX_ZONES, Role
from limbcast_shared.values import Name, Positive, Value, Vector

FORMAT = 1
MM = 1e-3
"""One millimetre, in metres."""
ZERO = (0.0, 0.0, 0.0)
Z_AXIS = (0.0, 0.0, 1.0)


def metres(millimetres: Sequence[float]) -> Vector:
    """Convert a point or a size from millimetres."""
    return millimetres[0] * MM, millimetres[1] * MM, millimetres[2] * MM


def _unit_vector(vector: Vector) -> Vector:
    if not (length := math.hypot(*vector)):
        raise ValueError("an axis needs a direction")
    return vector[0] / length, vector[1] / length, vector[2] / length


_Axis = Annotated[Vector, AfterValidator(_unit_vector)]
_Length = Annotated[float, Field(ge=0)]


class JointTable(Value):
    """One entry of a limb's `joints`."""

    name: Name
    # Its place is either a Denavit-Hartenberg row...
    theta_deg: float = 0
    d_mm: float = 0
    a_mm: float = 0
    alpha_deg: float = 0
    # ...or a translation, a rotation and an axis, as in URDF.
    xyz_mm: Vector = ZERO
    rpy_deg: Vector = ZERO
    axis: _Axis = Z_AXIS

    limits_deg: tuple[float, float] | None = None
    endless: bool = False
    speed_deg_s: Positive = 180
    acceleration_deg_s2: Positive = 360
    # A joint with limits in millimetres is prismatic.
    limits_mm: tuple[float, float] | None = None
    speed_mm_s: Positive = 100
    acceleration_mm_s2: Positive = 200
    mass_g: Positive = 60


class ToolTable(Value):
    """An arm's `tool`."""

    kind: Annotated[Literal["fingers", "suction"], AnyCase]
    id: int | None = None
    servo: str | None = None
    open_deg: float = 0
    closed_deg: float = 90
    speed_deg_s: Positive = 180
    opening_mm: Annotated[float, Field(ge=1)] = 80
    holding_load_percent: Annotated[float, Field(gt=0, le=100)] | None = None


class MotorTable(Value, extra="allow"):
    """One entry of a limb's `motors`. The limb's device family declares its other keys."""

    id: int


class ZoneTable(Value):
    """One of the `[zones]` that arms may not enter."""

    centre_mm: Vector
    size_mm: tuple[_Length, _Length, _Length] = ZERO
    rpy_deg: Vector = ZERO
    radius_mm: _Length = 0


class ArmKeys(Value):
    """The keys that only an arm's table may have."""

    home_deg: list[float] | None = None
    approach_axis: _Axis = Z_AXIS
    link_radius_mm: _Length = 0
    tool: ToolTable | None = None
    on_standstill: Annotated[Literal["freeze", "release", "back-off"], AnyCase] = "freeze"
    standstill_deg: Positive = 10
    standstill_s: Positive = 0.4


class LimbTable(ArmKeys):
    """One of the `[limbs]`, or one of the `[templates]` that lend their keys to several."""

    template: Name | None = None
    role: Annotated[Role, AnyCase] | None = None
    convention: Annotated[Literal["dh", "modified-dh", "transforms"], AnyCase] = "dh"
    joints: Annotated[list[JointTable], Field(max_length=MAX_JOINTS)] = []
    tip_mm: Vector = ZERO
    tip_rpy_deg: Vector = ZERO
    mount_mm: Vector = ZERO
    mount_rpy_deg: Vector = ZERO
    stance_mm: Vector | None = None

    driver: str = DEFAULT_DRIVER
    port: str | None = None
    baud: Annotated[int, Field(gt=0)] = 1_000_000
    rate_hz: Annotated[float, Field(ge=5, le=1000)] = 50
    servo: str | list[str] = "AX-12"
    ids: list[int] = []
    directions: list[Literal[-1, 1]] = []
    offsets_deg: list[float] = []
    motors: list[MotorTable] = []


class BodyTable(Value):
    """The `[body]` of a robot that has legs."""

    size_mm: tuple[Positive, Positive, Positive]
    mass_g: Positive = 1000
    lift_mm: Positive = 30
    friction: Positive = 1


class RobotTable(Value):
    """A whole robot file."""

    name: Name
    body: BodyTable | None = None
    templates: dict[Name, LimbTable] = {}
    zones: Annotated[dict[Name, ZoneTable], Field(max_length=MAX_ZONES)] = {}
    limbs: Annotated[dict[Name, LimbTable], Field(min_length=1, max_length=MAX_LIMBS)]
