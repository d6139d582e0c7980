"""The robot model, in metres, radians, kilograms and seconds.

This is what a robot file is read into, and what the master sends to slaves and clients.
"""

from typing import Annotated, Literal

from pydantic import Field

from limbcast_shared.errors import pick_name
from limbcast_shared.values import Name, Positive, Value, Vector

MAX_LIMBS = 256
MAX_JOINTS = 16

Rows = Annotated[tuple[float, ...], Field(min_length=12, max_length=12)]
"""A rigid transform: the top three rows of its 4 × 4 matrix, row by row."""


class Joint(Value):
    """One axis. A prismatic joint's position, limits and rates are in metres."""

    name: Name
    origin: Rows
    """This joint's frame at position zero, in the moved frame of the joint before it."""
    axis: Vector
    prismatic: bool = False
    lower: float
    upper: float
    speed: Positive
    acceleration: Positive
    mass: Positive
    """Of the link that this joint moves."""


class Servo(Value):
    """The actuator of one joint: servo angle = direction × joint angle + offset.

    The servo angle is zero in the middle of the servo's travel.
    """

    id: int
    model: str
    direction: Literal[-1, 1] = 1
    offset: float = 0.0


class Bus(Value):
    """How a limb's actuators are reached. Limbs that name the same port share one line."""

    driver: str
    port: str | None = None
    baud: int
    rate: Positive
    """Goals per second."""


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
