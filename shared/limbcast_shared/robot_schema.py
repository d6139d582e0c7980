"""The tables and keys of a robot file, in the millimetres and degrees that builders measure."""

from typing import Annotated, Literal

from pydantic import Field

from limbcast_shared.robot import MAX_JOINTS, MAX_LIMBS
from limbcast_shared.values import Name, Positive, Value, Vector

FORMAT = 1
ZERO = (0.0, 0.0, 0.0)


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
    speed_deg_s: Positive = 180
    acceleration_deg_s2: Positive = 360
    # A joint with limits in millimetres is prismatic.
    limits_mm: tuple[float, float] | None = None
    speed_mm_s: Positive = 100
    acceleration_mm_s2: Positive = 200
    mass_g: Positive = 60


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

    driver: str = "dynamixel"
    port: str | None = None
    baud: Annotated[int, Field(gt=0)] = 1_000_000
    rate_hz: Annotated[float, Field(ge=5, le=1000)] = 50
    servo: str | list[str] = "AX-12"
    ids: list[Annotated[int, Field(ge=0, le=253)]] = []
    directions: list[Literal[-1, 1]] = []
    offsets_deg: list[float] = []


class BodyTable(Value):
    size_mm: tuple[Positive, Positive, Positive]
    mass_g: Positive = 1000
    lift_mm: Positive = 30
    friction: Positive = 1


class RobotTable(Value):
    name: Name
    body: BodyTable | None = None
    templates: dict[Name, LimbTable] = Field(default_factory=dict)
    limbs: Annotated[dict[Name, LimbTable], Field(min_length=1, max_length=MAX_LIMBS)]
