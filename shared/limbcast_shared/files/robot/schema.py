"""The tables and keys of a robot file, in the millimetres and degrees that builders measure.

Each class is the schema of one TOML table, and the validation library pydantic checks a file
against it. docs/robot-files.md is the users' reference. This is a small arm:

    format = 1
    name = "mine"

    [limbs.arm]
    joints = [
        { name = "shoulder", a_mm = 120, limits_deg = [-90, 90] },
        { name = "elbow", a_mm = 100, limits_deg = [0, 150] },
    ]
    port = "/dev/ttyUSB0"
    ids = [2, 3]
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from limbcast_shared.devices.registry import DEFAULT_DRIVER
from limbcast_shared.files.toml_file import AnyCase
from limbcast_shared.model.robot import MAX_JOINTS, MAX_LIMBS, MAX_ZONES, Role
from limbcast_shared.validation import Name, Positive, Value, Vector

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
_Bias = Annotated[float, Field(ge=-3, le=3)]  # In m/s². A chip that errs by more is broken.


class JointTable(Value):
    """One entry of a limb's `joints`."""

    name: Name
    # The limb's `convention` decides how the joint is placed: by Denavit-Hartenberg parameters...
    theta_deg: float = 0
    d_mm: float = 0
    a_mm: float = 0
    alpha_deg: float = 0
    # ...or a translation, a rotation and an axis, as in URDF.
    xyz_mm: Vector = ZERO
    rpy_deg: Vector = ZERO
    axis: _Axis = Z_AXIS

    limits_deg: tuple[float, float] | None = None
    endless: bool = False  # The joint turns without limits.
    speed_deg_s: Positive = 180
    acceleration_deg_s2: Positive = 360
    # A joint with limits in millimetres is prismatic: it slides.
    limits_mm: tuple[float, float] | None = None
    speed_mm_s: Positive = 100
    acceleration_mm_s2: Positive = 200
    mass_g: Positive = 60  # The mass of the link that the joint moves.


class ToolTable(Value):
    """An arm's `tool`, which is one more servo.

    Attributes:
        kind: Whether the servo moves fingers, or the valve of a suction cup.
        id: The servo's address on the bus. A driver that numbers the servos itself needs none.
        servo: The servo's model. By default it is that of the arm's last joint.
        open_deg: The servo's angle when the tool is open.
        closed_deg: Its angle when the tool is closed.
        speed_deg_s: Its speed limit.
        opening_mm: The distance between the open fingers.
        holding_load_percent: The servo's load from which a suction cup counts as holding an object.
            Without it, the cup cannot tell.
    """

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


class ServoModelTable(Value):
    """One of the `[servo_models]`: a model that limbcast does not know. Limbs name it as `servo`.

    Attributes:
        like: A known model with the same registers and the same travel.
        number: The model number that it reports.
        stall_torque_nm: Its torque at standstill.
        speed_rpm: Its speed without a load.
        voltage_v: The supply that it is made for, if that is not the known model's.
    """

    like: str
    number: Annotated[int, Field(ge=1, le=0xFFFF)] | None = None
    stall_torque_nm: Positive
    speed_rpm: Positive
    voltage_v: Annotated[float, Field(ge=3, le=60)] | None = None


class ZoneTable(Value):
    """One of the `[zones]` that arms may not enter: all points within `radius_mm` of a box.

    The box is placed in the global frame. Without a `size_mm`, the zone is a ball.
    """

    centre_mm: Vector
    size_mm: tuple[_Length, _Length, _Length] = ZERO
    rpy_deg: Vector = ZERO
    radius_mm: _Length = 0


class ArmKeys(Value):
    """The keys that only an arm's table may have.

    Attributes:
        home_deg: The joint positions at which a simulated arm starts, and homing ends.
        approach_axis: The direction in which the tool points, in the tip's coordinate frame.
        link_radius_mm: The links' radius in collision checks.
        tool: The arm's fingers or suction cup.
        on_standstill: What the arm does when a joint has stalled, as after a collision: hold
            still, go limp, or move back a little.
        standstill_deg: A joint has stalled if it stands still farther than this from its goal...
        standstill_s: ...for this long.
    """

    home_deg: list[float] | None = None
    approach_axis: _Axis = Z_AXIS
    link_radius_mm: _Length = 0
    tool: ToolTable | None = None
    on_standstill: Annotated[Literal["freeze", "release", "back-off"], AnyCase] = "freeze"
    standstill_deg: Positive = 10
    standstill_s: Positive = 0.4


class LimbTable(ArmKeys):
    """One of the `[limbs]`, or one of the `[templates]` that lend their keys to several limbs.

    `rpy` is roll, pitch and yaw about the fixed axes, as in URDF.

    Attributes:
        template: The template that supplies the keys which this table leaves out.
        role: Leg or arm. By default it is a leg if the robot has a `[body]`.
        convention: How `joints` are placed: by classic or modified Denavit-Hartenberg parameters,
            or by URDF-like transforms.
        joints: From the mount outwards.
        tip_mm, tip_rpy_deg: The pose of the foot or tool, from the end of the last joint's entry.
        mount_mm, mount_rpy_deg: The pose of the limb's base frame, in the global frame.
        stance_mm: Where a leg's foot stands, in the limb's base frame.
        driver: The name of the device family.
        port: The serial port. Limbs that name the same port share a bus.
        baud: The port's speed, in bits per second.
        rate_hz: How many goals each servo is sent in a second.
        servo: The servos' model, or a model for each joint.
        ids: The address of each joint's servo on the bus.
        directions, offsets_deg: For each joint, servo angle = direction × joint angle + offset.
        motors: Further settings of each servo, if the device family asks for any.
        board: Settings of the controller on the port, if the device family takes any.
        rest_deg: For servos that report no position, the pose in which the limp limb is laid.
    """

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
    board: dict[str, Any] = {}
    rest_deg: list[float] | None = None


class BodyTable(Value):
    """The `[body]` of a robot that has legs.

    Attributes:
        size_mm: The length, width and height of the chassis.
        mass_g: Its mass, without the legs.
        lift_mm: How high a foot is lifted in a step.
        friction: The coefficient of friction between feet and floor, in simulation.
        feel_with_servos: Whether a walker without sensors adapts to the ground.
    """

    size_mm: tuple[Positive, Positive, Positive]
    mass_g: Positive = 1000
    lift_mm: Positive = 30
    friction: Positive = 1
    feel_with_servos: bool = False


class ImuKeys(Value):
    """The keys that only the table of an inertial measurement unit may have.

    Attributes:
        mount_mm, mount_rpy_deg: The pose of the chip's axes, in the global frame.
        accelerometer_bias_m_s2, gyro_bias_deg_s: What the chip reads too much, along its own axes.
    """

    mount_mm: Vector = ZERO
    mount_rpy_deg: Vector = ZERO
    accelerometer_bias_m_s2: tuple[_Bias, _Bias, _Bias] | None = None
    gyro_bias_deg_s: Vector | None = None


class SensorTable(ImuKeys, extra="allow"):
    """One of the `[sensors]`. Its family declares its other keys, such as `address` or `pin`.

    Attributes:
        model: The name of the sensor family.
        limb: The limb whose slave reads it. For a foot switch, that is the leg that it is in.
        port: The device that it is wired to. A foot switch on its leg's servo controller has none.
    """

    model: str
    limb: str | None = None
    port: Annotated[str, Field(min_length=1)] | None = None


class RobotTable(Value):
    """A whole robot file."""

    name: Name
    body: BodyTable | None = None
    servo_models: dict[Name, ServoModelTable] = {}
    templates: dict[Name, LimbTable] = {}
    zones: Annotated[dict[Name, ZoneTable], Field(max_length=MAX_ZONES)] = {}
    sensors: dict[Name, SensorTable] = {}
    limbs: Annotated[dict[Name, LimbTable], Field(min_length=1, max_length=MAX_LIMBS)]
