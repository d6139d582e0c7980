"""The robot model, in metres, radians, kilograms and seconds.

This is what a robot file is read into, and what the master sends to slaves and clients.
"""

import math
from enum import StrEnum
from typing import Annotated, Literal, Self

from pydantic import Field

from limbcast_shared.errors import pick_name
from limbcast_shared.values import Name, Positive, Value, Vector

MAX_LIMBS = 256
MAX_JOINTS = 16
MAX_ZONES = 64

Rows = Annotated[tuple[float, ...], Field(min_length=12, max_length=12)]
"""A rigid transform: the top three rows of its 4 × 4 matrix, row by row."""


class Role(StrEnum):
    """What a limb is used for, which decides the planner that serves it."""

    LEG = "leg"
    ARM = "arm"


class Joint(Value):
    """One axis. A prismatic joint's position, limits and rates are in metres."""

    name: Name
    origin: Rows
    """This joint's frame at position zero, in the moved frame of the joint before it."""
    axis: Vector
    prismatic: bool = False
    endless: bool = False
    """It turns without a stop. Its limits are then many turns away."""
    lower: float
    upper: float
    speed: Positive
    acceleration: Positive
    mass: Positive
    """Of the link that this joint moves."""

    @property
    def unit(self) -> float:
        """What a 1 means where users type its position: a millimetre or a degree."""
        return 1e-3 if self.prismatic else math.radians(1)


class KatanaMotor(Value):
    """A motor whose incremental encoder is homed against a stop. Count 0 is servo angle 0."""

    counts_per_turn: Positive
    stops: tuple[int, int]
    """The counts at the stop that it is homed against, and at the other one."""
    order: int
    """Lower numbers are homed first."""
    max_pwm: int | None = None
    max_speed: int | None = None
    """In the controller's own units. None leaves its setting as it is."""


class Servo(Value):
    """The actuator of one joint: servo angle = direction × joint angle + offset.

    The servo angle is zero in the middle of the servo's travel.
    """

    id: int
    model: str
    direction: Literal[-1, 1] = 1
    offset: float = 0.0
    motor: KatanaMotor | None = None


class Tool(Value):
    """Fingers, or the valve of a suction cup: one more servo, set by a grip from 0 to 1."""

    kind: Literal["fingers", "suction"]
    servo: Servo
    open: float
    closed: float
    speed: Positive
    opening: Positive = 0.08
    """Between open fingers."""
    holding_load: float | None = None
    """The share of full load from which a suction cup's servo is pulling against a vacuum."""

    def angle(self, grip: float) -> float:
        return self.open + grip * (self.closed - self.open)

    def grip(self, angle: float) -> float:
        return min(max((angle - self.open) / (self.closed - self.open), 0.0), 1.0)


class Zone(Value):
    """Where no link may go: within `radius` of a box. A ball is a box of no size."""

    name: Name
    pose: Rows
    """The box's centre and axes in the global frame."""
    size: Vector
    radius: float = 0.0


class StallRule(Value):
    """What an arm does when a joint stands still although it is `gap` away from its goal."""

    reaction: Literal["freeze", "release", "back-off"]
    gap: Positive
    seconds: Positive


class Bus(Value):
    """How a limb's actuators are reached. Limbs that name the same port share one line."""

    driver: str
    port: str | None = None
    baud: int
    rate: Positive
    """Goals per second."""

    @property
    def virtual(self) -> bool:
        """Whether the slave only pretends, so that there is no port and nothing to emulate."""
        return self.driver == "virtual"


class Limb(Value):
    name: Name
    mount: Rows
    """The limb's base frame in the global frame."""
    joints: Annotated[tuple[Joint, ...], Field(min_length=1, max_length=MAX_JOINTS)]
    tip: Rows
    """The foot or tool in the moved frame of the last joint."""
    servos: tuple[Servo, ...]
    bus: Bus
    stance: Vector | None = None
    """Where a leg's foot stands, in the limb's base frame. Arms have none."""
    home: tuple[float, ...] | None = None
    """An arm's joints when it is ready for work."""
    approach: Vector = (0.0, 0.0, 1.0)
    """The way that the tool points, in the tip's frame."""
    link_radius: float = 0.0
    tool: Tool | None = None
    zones: Annotated[tuple[Zone, ...], Field(max_length=MAX_ZONES)] = ()
    standstill: StallRule | None = None

    @property
    def role(self) -> Role:
        """Whether the limb is a leg or an arm."""
        return Role.ARM if self.stance is None else Role.LEG

    @property
    def rest(self) -> tuple[float, ...]:
        """`home`, or else the joints near zero and clear of their limits."""
        rooms = [(joint, 0.1 * (joint.upper - joint.lower)) for joint in self.joints]
        return self.home or tuple(min(max(0.0, j.lower + r), j.upper - r) for j, r in rooms)

    def actuated(self) -> Self:
        """The limb as drivers and emulators see it: the tool is its last joint."""
        if self.tool is None:
            return self
        joint = Joint(
            name="tool",
            origin=self.tip,
            axis=self.approach,
            lower=min(self.tool.open, self.tool.closed),
            upper=max(self.tool.open, self.tool.closed),
            speed=self.tool.speed,
            acceleration=10 * self.tool.speed,
            mass=0.01,
        )
        return self.model_copy(
            update={
                "joints": (*self.joints, joint),
                "servos": (*self.servos, self.tool.servo),
                "tip": (1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0),
                "home": (*self.rest, self.tool.open),
            }
        )


class Body(Value):
    """A walker's chassis: a box around the global frame's origin."""

    size: Vector
    mass: Positive
    lift: Positive
    """How high a foot is lifted, unless the gait says otherwise."""
    friction: Positive
    """Between the feet and the floor, in simulation."""


class RobotModel(Value):
    name: Name
    body: Body | None = None
    """Walkers have one; a cell of arms does not."""
    limbs: Annotated[tuple[Limb, ...], Field(min_length=1, max_length=MAX_LIMBS)]

    @property
    def limb_names(self) -> list[str]:
        return [limb.name for limb in self.limbs]

    @property
    def legs(self) -> list[Limb]:
        """The limbs that carry the body."""
        return [limb for limb in self.limbs if limb.role is Role.LEG]

    @property
    def arms(self) -> list[Limb]:
        """The limbs that carry tools."""
        return [limb for limb in self.limbs if limb.role is Role.ARM]

    def limb(self, name: str) -> Limb:
        names = self.limb_names
        return self.limbs[names.index(pick_name("limb", name, names))]

    def lines(self) -> list[list[Limb]]:
        """The limbs, grouped by the line that they are wired to."""
        groups: dict[tuple[bool, str], list[Limb]] = {}
        for limb in self.limbs:
            port = limb.bus.port
            groups.setdefault((port is None, port or limb.name), []).append(limb)
        return list(groups.values())
