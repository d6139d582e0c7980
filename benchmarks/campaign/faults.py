"""The kinds of trouble, each with the response that docs/faults.md promises."""

from dataclasses import dataclass
from enum import Enum, auto

# How long trouble may go unnoticed, in seconds.
AT_ONCE = 0.0
LINK_NOTICE = 0.55  # "After 450 ms the others stop", and a tenth of a second for telling them.
OWNER_NOTICE = 0.6  # "The robot stops after 0.5 s", and the same tenth.
STALL_NOTICE = 0.3  # From when the shaft and its goal have shown the stall.
SERVO_NOTICE = 1.0  # A dead servo is noticed within a second.


class Site(Enum):
    """Where trouble strikes."""

    CLIENT = auto()
    MASTER = auto()
    SLAVE = auto()
    """A slave's process, its clock or its network."""
    LINE = auto()
    SERVO = auto()


class Response(Enum):
    """What the robot must do about it."""

    CARRY_ON = auto()
    """The trouble is harmless, and must stop nothing."""
    STOP = auto()
    """Everything comes to rest. A walker may first step back to its stance."""
    BRAKE = auto()
    """Everything comes to rest, and nothing need be latched."""
    BRAKE_IF_MOVING = auto()
    """The same, if the limb that was struck is moving."""
    LATCH = auto()
    """Everything comes to rest, and commands are refused until `resume`."""
    LATCH_IF_STALLED = auto()
    """The same, once the joint's goal has left the shaft behind."""
    FREEZE = auto()
    """Everything halts at once, and commands are refused until `resume`."""
    KEEP_LIMITS = auto()
    """The robot may stop or go on, but only within its joints' limits."""


@dataclass(frozen=True)
class FaultKind:
    """One kind of trouble.

    Attributes:
        name: Where `limbcast inject` knows the fault, its name there.
        site: Where it strikes.
        response: What the robot must do.
        notice: The time (s) that the robot has for noticing it.
        cuts_torque: Whether what it strikes loses its torque.
        weightless_only: Whether it is only for runs without physics.
        weight: How often it is drawn, relative to the others.
    """

    name: str
    site: Site
    response: Response
    notice: float = AT_ONCE
    cuts_torque: bool = False
    weightless_only: bool = False
    weight: float = 1.0


def _shutdown(name: str) -> FaultKind:
    return FaultKind(name, Site.SERVO, Response.LATCH, SERVO_NOTICE, cuts_torque=True)


KINDS = (
    FaultKind("200 ms silence", Site.SLAVE, Response.CARRY_ON),
    FaultKind("delay and jitter", Site.SLAVE, Response.CARRY_ON),
    FaultKind("20 % loss", Site.SLAVE, Response.CARRY_ON),
    FaultKind("clock drift", Site.SLAVE, Response.CARRY_ON),
    FaultKind("noise", Site.LINE, Response.CARRY_ON),
    FaultKind("lost", Site.LINE, Response.CARRY_ON),
    FaultKind("short", Site.LINE, Response.CARRY_ON),
    FaultKind("late", Site.LINE, Response.CARRY_ON),
    FaultKind("stop", Site.CLIENT, Response.STOP, weight=2),
    FaultKind("stop by another client", Site.CLIENT, Response.STOP),
    FaultKind("interrupt", Site.CLIENT, Response.STOP, weight=2),
    FaultKind("client killed", Site.CLIENT, Response.STOP, OWNER_NOTICE, weight=2),
    FaultKind("estop", Site.CLIENT, Response.FREEZE, weight=2),
    FaultKind("estop --limp", Site.CLIENT, Response.FREEZE, cuts_torque=True, weightless_only=True),
    FaultKind("master killed", Site.MASTER, Response.BRAKE, LINK_NOTICE),
    FaultKind("master frozen", Site.MASTER, Response.BRAKE, LINK_NOTICE),
    FaultKind("master and slaves killed", Site.MASTER, Response.BRAKE),
    FaultKind("wild frames", Site.MASTER, Response.KEEP_LIMITS, weightless_only=True),
    FaultKind("slave killed", Site.SLAVE, Response.LATCH, LINK_NOTICE),
    FaultKind("slave frozen", Site.SLAVE, Response.LATCH, LINK_NOTICE),
    FaultKind("mute slave", Site.SLAVE, Response.LATCH, LINK_NOTICE),
    FaultKind("backlog", Site.SLAVE, Response.LATCH, LINK_NOTICE),
    FaultKind("deaf slave", Site.SLAVE, Response.LATCH, SERVO_NOTICE),
    FaultKind("no frames", Site.SLAVE, Response.LATCH, SERVO_NOTICE),
    FaultKind("clock step", Site.SLAVE, Response.BRAKE_IF_MOVING, LINK_NOTICE),
    FaultKind("unplug", Site.LINE, Response.LATCH, SERVO_NOTICE),
    FaultKind("low-battery", Site.LINE, Response.LATCH, SERVO_NOTICE),
    FaultKind("power-cycle", Site.LINE, Response.LATCH, SERVO_NOTICE, cuts_torque=True),
    FaultKind("silent", Site.SERVO, Response.LATCH, SERVO_NOTICE),
    _shutdown("overload"),
    _shutdown("overheat"),
    _shutdown("brown-out"),
    _shutdown("reset-id"),
    FaultKind("jam", Site.SERVO, Response.LATCH_IF_STALLED, STALL_NOTICE, weight=2),
    FaultKind(
        "block", Site.SERVO, Response.LATCH_IF_STALLED, STALL_NOTICE, weightless_only=True, weight=2
    ),
)
