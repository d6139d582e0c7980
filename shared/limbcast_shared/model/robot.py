"""The robot model: limbs, their joints, and the servos that drive them.

A robot file is read into these types, and every planner and follower works with them. They are no
file format and no message, so they may change freely. `protocol/description.py` converts them for
the wire and for recordings.

Units are metres, radians, kilograms and seconds. The global coordinate frame is the centre of a
walker's chassis, or the origin of a cell of arms.
"""

import math
from enum import StrEnum
from typing import Annotated, Literal, Self

from pydantic import Field, JsonValue

from limbcast_shared.errors import BadInput, pick_name
from limbcast_shared.model.sensor import Sensor, SensorKind
from limbcast_shared.validation import Name, Positive, Value, Vector

MAX_LIMBS = 256
MAX_JOINTS = 16
MAX_ZONES = 64
"""The most forbidden zones of one limb."""

TransformRows = Annotated[tuple[float, ...], Field(min_length=12, max_length=12)]
"""A rigid transform, as the top three rows of its 4 × 4 matrix, row by row."""
DeviceSettings = dict[str, JsonValue]
"""Values that only a device family understands. Everything else passes them on unread."""

_IDENTITY = (1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0)
_REST_MARGIN = 0.1  # The share of a joint's range that a resting limb keeps from each limit.
_TOOL_RAMPS_PER_SECOND = 10  # A tool is taken to reach its full speed in a tenth of a second.
_TOOL_MASS = 0.01  # In kilograms.


class Role(StrEnum):
    """What a limb is used for, which decides the planner that serves it."""

    LEG = "leg"
    ARM = "arm"


class Joint(Value):
    """One axis of a limb. A prismatic joint has metres where a revolute one has radians."""

    name: Name
    origin: TransformRows
    """The pose of this joint's coordinate frame at position zero, relative to the link before."""
    axis: Vector
    """The unit vector that it turns about or slides along, in its own coordinate frame."""
    prismatic: bool = False
    """Whether it slides instead of turning."""
    continuous: bool = False
    """Whether it can turn without end. Its limits are then many turns away."""
    lower: float
    """The lowest position that it may be asked for (rad)."""
    upper: float
    """The highest position that it may be asked for (rad)."""
    speed: Positive
    """The highest speed that it may be asked for (rad/s)."""
    acceleration: Positive
    """The highest acceleration that it may be asked for (rad/s²)."""
    mass: Positive
    """The mass of the link that this joint moves."""

    @property
    def unit(self) -> float:
        """The SI value of the unit that users type its position in: a millimetre or a degree."""
        return 1e-3 if self.prismatic else math.radians(1)


class ServoVariant(Value):
    """A model of servo that a robot file describes by how it differs from a known one."""

    name: Name
    number: int | None = None
    """The model number that it reports, if its family has such numbers."""
    stall_torque: Positive
    """Its torque at standstill (N·m)."""
    free_speed: Positive
    """Its speed without a load (rad/s)."""
    voltage: Positive | None = None
    """The supply (V) that it is made for, if that is not the known model's."""


class Servo(Value):
    """The actuator of one joint: servo angle = direction × joint angle + offset.

    The servo angle is zero in the middle of the servo's travel.
    """

    id: int
    """Its address on the bus."""
    model: str
    """The name of its type, such as "AX-12"."""
    variant: ServoVariant | None = None
    """How it differs from `model`, if the robot file describes a model of its own."""
    direction: Literal[-1, 1] = 1
    offset: float = 0.0
    settings: DeviceSettings = {}

    def __hash__(self) -> int:
        """Leave out the settings, which cannot be hashed. Limbs serve as the keys of caches."""
        return hash((self.id, self.model, self.direction, self.offset))


class Tool(Value):
    """Fingers, or the valve of a suction cup.

    It is one more servo. Its position is given as a grip, from 0 (open) to 1 (closed).
    """

    kind: Literal["fingers", "suction"]
    servo: Servo
    open_angle: float
    """The angle of the tool's joint at grip 0 (rad)."""
    closed_angle: float
    """The angle of the tool's joint at grip 1 (rad)."""
    speed: Positive
    """The highest speed of the tool's joint (rad/s)."""
    opening: Positive = 0.08
    """The distance between the open fingers (m)."""
    holding_load: float | None = None
    """A suction cup counts as holding an object once its servo has this share of full load, since
    it then pulls against a vacuum. With None, limbcast cannot tell from the load."""

    def angle(self, grip: float) -> float:
        """Convert a grip from 0 to 1 into the angle of the tool's joint, in radians."""
        return self.open_angle + grip * (self.closed_angle - self.open_angle)

    def grip(self, angle: float) -> float:
        """Convert the angle of the tool's joint, in radians, into a grip clipped to 0 to 1."""
        grip = (angle - self.open_angle) / (self.closed_angle - self.open_angle)
        return min(max(grip, 0.0), 1.0)


class Zone(Value):
    """A region that no link may enter: all points within `radius` of a box.

    A ball is a box of size zero.
    """

    name: Name
    pose: TransformRows
    """The box's centre and axes in the global coordinate frame."""
    size: Vector
    """The lengths of the box's edges (m)."""
    radius: float = 0.0


class StallRule(Value):
    """When an arm's joint counts as stalled, and what the arm does then."""

    reaction: Literal["freeze", "release", "back-off"]
    """The arm holds where it is, goes limp, or moves a little way back, respectively."""
    max_error: Positive
    """A joint that stands still farther than this (rad) from its goal is stalling."""
    seconds: Positive
    """How long it may be stalling before the arm reacts."""


class Bus(Value):
    """How a limb's actuators are reached. Limbs that name the same port share one bus."""

    driver: str
    """The name of the device family."""
    port: str | None = None
    """The serial port, such as "/dev/ttyUSB0", if the robot file names one."""
    baud: int
    rate: Positive
    """How many goals are sent to each servo in a second."""
    settings: DeviceSettings = {}

    def __hash__(self) -> int:
        """Leave out the settings, which cannot be hashed. Limbs serve as the keys of caches."""
        return hash((self.driver, self.port, self.baud, self.rate))


class Limb(Value):
    """A leg or an arm: a serial chain of joints, with one servo for each."""

    name: Name
    role: Role
    mount: TransformRows
    """The limb's base coordinate frame, in the global one."""
    joints: Annotated[tuple[Joint, ...], Field(min_length=1, max_length=MAX_JOINTS)]
    tip: TransformRows
    """The coordinate frame of the foot or tool, in that of the last link."""
    servos: tuple[Servo, ...]
    bus: Bus
    stance: Vector | None = None
    """Where a leg's foot stands, in the limb's base coordinate frame. Arms have none."""
    home: tuple[float, ...] | None = None
    """An arm's joint positions when it is ready for work. For any limb whose servos report no
    position, it is the rest pose, in which the limb is taken to lie while it is limp."""
    approach: Vector = (0.0, 0.0, 1.0)
    """The direction in which the tool points, in the tip's coordinate frame."""
    link_radius: float = 0.0
    """The radius (m) that the links are taken to have in collision checks."""
    tool: Tool | None = None
    zones: Annotated[tuple[Zone, ...], Field(max_length=MAX_ZONES)] = ()
    """The regions that this limb must keep out of."""
    stall_rule: StallRule | None = None
    """Every arm has a stall rule. A leg has None, because one fixed rule serves all legs."""
    sensors: Annotated[tuple[Sensor, ...], Field(max_length=len(SensorKind))] = ()
    """What this limb's slave reads besides the servos."""

    @property
    def foot_switch(self) -> Sensor | None:
        """The switch in this leg's foot, if it has one."""
        return next((each for each in self.sensors if each.kind is SensorKind.FOOT_SWITCH), None)

    @property
    def rest_joints(self) -> tuple[float, ...]:
        """The joint positions `home`, or else those nearest to zero and clear of the limits."""
        return self.home or tuple(map(_rest_position, self.joints))

    def with_tool_as_joint(self) -> Self:
        """Give the limb as drivers and emulators see it, with the tool as its last joint."""
        tool = self.tool
        if tool is None:
            return self
        tool_joint = Joint(
            name="tool",
            origin=self.tip,
            axis=self.approach,
            lower=min(tool.open_angle, tool.closed_angle),
            upper=max(tool.open_angle, tool.closed_angle),
            speed=tool.speed,
            acceleration=_TOOL_RAMPS_PER_SECOND * tool.speed,
            mass=_TOOL_MASS,
        )
        return self.model_copy(
            update={
                "joints": (*self.joints, tool_joint),
                "servos": (*self.servos, tool.servo),
                "tip": _IDENTITY,
                "home": (*self.rest_joints, tool.open_angle),
            }
        )


def _rest_position(joint: Joint) -> float:
    """Give the position nearest to zero that keeps `_REST_MARGIN` from both limits."""
    margin = _REST_MARGIN * (joint.upper - joint.lower)
    return min(max(0.0, joint.lower + margin), joint.upper - margin)


class Body(Value):
    """A walker's chassis: a box around the origin of the global coordinate frame."""

    size: Vector
    """Its length, width and height (m)."""
    mass: Positive
    lift: Positive
    """How high (m) a foot is lifted in a step, unless the gait says otherwise."""
    friction: Positive
    """The coefficient of friction between the feet and the floor, in simulation."""
    feels_with_servos: bool = False
    """Whether a walker without sensors adapts to the ground by its servos' positions."""


class RobotModel(Value):
    """A whole robot: a set of limbs, and the chassis if it has legs."""

    name: Name
    body: Body | None = None
    limbs: Annotated[tuple[Limb, ...], Field(min_length=1, max_length=MAX_LIMBS)]

    @property
    def limb_names(self) -> list[str]:
        """The limbs' names, in the order of the robot file."""
        return [limb.name for limb in self.limbs]

    @property
    def legs(self) -> list[Limb]:
        """The limbs that carry the body."""
        return [limb for limb in self.limbs if limb.role is Role.LEG]

    @property
    def arms(self) -> list[Limb]:
        """The limbs that reach and grasp. An arm need not have a tool."""
        return [limb for limb in self.limbs if limb.role is Role.ARM]

    @property
    def sensors(self) -> list[Sensor]:
        """The sensors of all limbs."""
        return [sensor for limb in self.limbs for sensor in limb.sensors]

    @property
    def imu(self) -> Sensor | None:
        """The inertial measurement unit on the body, if there is one."""
        return next((each for each in self.sensors if each.kind is SensorKind.IMU), None)

    @property
    def mass(self) -> float:
        """The mass of the chassis and of all links together."""
        links = sum(joint.mass for limb in self.limbs for joint in limb.joints)
        return links + (self.body.mass if self.body else 0)

    def limb(self, name: str) -> Limb:
        """Find a limb by its name, in any letter case.

        Raises:
            BadInput: There is no such limb. The message suggests the nearest name.
        """
        names = self.limb_names
        return self.limbs[names.index(pick_name("limb", name, names))]

    def require_arms(self) -> Self:
        """Give the model back, or raise `BadInput` if the robot has no arm."""
        if not self.arms:
            raise BadInput(f"{self.name} walks, and has no arms")
        return self

    def limbs_by_port(self) -> list[list[Limb]]:
        """Group the limbs that share a serial port. A limb that names no port is alone."""
        groups: dict[tuple[str, str], list[Limb]] = {}
        for limb in self.limbs:
            key = ("port", limb.bus.port) if limb.bus.port else ("limb", limb.name)
            groups.setdefault(key, []).append(limb)
        return list(groups.values())
