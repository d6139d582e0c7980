"""The tables and keys of a robot file, in the millimetres and degrees that builders measure."""

from typing import Annotated, Literal

from pydantic import Field

from limbcast_shared.model.robot import MAX_JOINTS, MAX_LIMBS, MAX_ZONES
from limbcast_shared.values import Name, Positive, Value, Vector

FORMAT = 1
MM = 1e-3
ZERO = (0.0, 0.0, 0.0)

_Id = Annotated[int, Field(ge=0, le=253)]
_Length = Annotated[float, Field(ge=0)]
# The rest of the 16 bits is room to push against a stop without wrapping.
_Stop = Annotated[int, Field(ge=-31_500, le=31_500)]


class JointTable(Value):
    name: Name
    # A Denavit-Hartenberg row...
    theta_deg: float = 0
    d_mm: float = 0
    a_mm: float = 0
    alpha_deg: float = 0
    # ...or a shift, a turn and an axis, as in URDF.
    xyz_mm: Vector = ZERO
    rpy_deg: Vector = ZERO
    axis: Vector = (0, 0, 1)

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
    kind: Literal["fingers", "suction"]
    id: _Id | None = None
    servo: str | None = None
    open_deg: float = 0
    closed_deg: float = 90
    speed_deg_s: Positive = 180
    opening_mm: Annotated[float, Field(ge=1)] = 80
    holding_load_percent: Annotated[float, Field(gt=0, le=100)] | None = None


class MotorTable(Value):
    id: _Id
    counts_per_turn: Positive
    stops: tuple[_Stop, _Stop]
    max_pwm: Annotated[int, Field(ge=1, le=127)] | None = None
    max_speed: Annotated[int, Field(ge=1, le=180)] | None = None


class ZoneTable(Value):
    centre_mm: Vector
    size_mm: tuple[_Length, _Length, _Length] = ZERO
    rpy_deg: Vector = ZERO
    radius_mm: _Length = 0


class LimbTable(Value):
    """A limb, or a template that lends its keys to several."""

    template: Name | None = None
    convention: Literal["dh", "modified-dh", "transforms"] = "dh"
    joints: Annotated[list[JointTable], Field(max_length=MAX_JOINTS)] = []
    tip_mm: Vector = ZERO
    tip_rpy_deg: Vector = ZERO
    mount_mm: Vector = ZERO
    mount_rpy_deg: Vector = ZERO
    stance_mm: Vector | None = None

    home_deg: list[float] | None = None
    approach_axis: Vector = (0, 0, 1)
    link_radius_mm: _Length = 0
    tool: ToolTable | None = None
    on_standstill: Literal["freeze", "release", "back-off"] = "freeze"
    standstill_deg: Positive = 10
    standstill_s: Positive = 0.4

    driver: str = "dynamixel"
    port: str | None = None
    baud: Annotated[int, Field(gt=0)] = 1_000_000
    rate_hz: Annotated[float, Field(ge=5, le=1000)] = 50
    servo: str | list[str] = "AX-12"
    ids: list[_Id] = []
    directions: list[Literal[-1, 1]] = []
    offsets_deg: list[float] = []
    motors: list[MotorTable] = []


class BodyTable(Value):
    size_mm: tuple[Positive, Positive, Positive]
    mass_g: Positive = 1000
    lift_mm: Positive = 30
    friction: Positive = 1


class RobotTable(Value):
    name: Name
    body: BodyTable | None = None
    templates: dict[Name, LimbTable] = Field(default_factory=dict)
    zones: Annotated[dict[Name, ZoneTable], Field(max_length=MAX_ZONES)] = {}
    limbs: Annotated[dict[Name, LimbTable], Field(min_length=1, max_length=MAX_LIMBS)]
