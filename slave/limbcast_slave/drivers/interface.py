"""The one interface between a slave and whatever moves its joints. See docs/drivers.md.

Everything here is in joint coordinates: radians, or metres for a sliding joint. A limb's tool
counts as its last joint.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

from limbcast_shared.protocol.messages import ServoHealth


class Reading(NamedTuple):
    """What a driver knows of one limb. Give every field but `joints` by keyword.

    Attributes:
        joints: The latest measured positions, or None while a joint has no trustworthy one.
        fault: Names the limb, the servo and the remedy, for as long as the cause lasts.
        fault_joint: The name of the joint, if the fault is that of one servo.
        servos: The load, voltage and temperature of each servo, as far as they are known.
        supply_current: What all servos on the line draw together (A), if that is measured.
        measured_at: When the oldest of the positions was read, in seconds on the clock `Line.now`.
            If an earlier goal was still unsent then, it is the time of that goal, whose effect the
            positions cannot show. None means just now.
        stale: Whether the line is behind: the positions are old, or a command has yet to go out.
        needs_homing: Whether the positions are unknown until the limb has been homed, that is,
            driven against its mechanical stops to set its incremental encoders.
        homing: Whether it is being homed.
        holding: Whether the tool has hold of something, if the driver can sense that.
        sensors: The raw readings of the tool's sensors.
        torque_pending: Whether, after `enable_torque`, some servo has yet to confirm its torque.
        held_goals: For each joint, the goal that its servo is holding under torque, whoever sent
            it, or None if its torque is off. It is empty if the driver cannot tell. Fingers grip
            because their goal lies beyond the object, so a slave that takes over must start from
            that goal.
        foot_switch: Whether the switch in a leg's foot is pressed, or None without a fresh reading
            of one. A driver fills it in if `limb.foot_switch` has no port of its own.
        joint_times: When each position was read, on the clock of `measured_at`. It may be left
            empty if all are read at once. A leg needs it to tell a load from a delay.
    """

    joints: tuple[float, ...] | None
    fault: str | None = None
    fault_joint: str | None = None
    servos: tuple[ServoHealth, ...] = ()
    supply_current: float | None = None
    measured_at: float | None = None
    stale: bool = False
    needs_homing: bool = False
    homing: bool = False
    holding: bool | None = None
    sensors: tuple[int, ...] = ()
    torque_pending: bool = False
    held_goals: tuple[float | None, ...] = ()
    foot_switch: bool | None = None
    joint_times: tuple[float, ...] = ()


class Line(Protocol):
    """A byte pipe to a device, with the clock that times it. It raises `Fault` once it is lost.

    Attributes:
        name: The port, for messages.
    """

    name: str

    def now(self) -> float:
        """Give monotonic seconds. A driver uses no other clock, as this one may be virtual."""

    def write(self, data: bytes) -> None:
        """Send bytes, without waiting for them to cross the wire."""

    def read(self, size: int, timeout: float) -> bytes:
        """Give up to `size` bytes as soon as there are any, or none after `timeout` seconds."""

    def close(self) -> None:
        """Release the port."""


class Driver(Protocol):
    """Drives all limbs on one line. It is built from those limbs and the open `Line`.

    Building one moves nothing and leaves the torque as it is. Limbs are addressed by name.

    Trouble with one limb shows in its `Reading`, so that the others can still be brought to rest.
    `Fault` is raised only when the whole line is lost, and the slave then builds a new driver.
    """

    def read(self, budget: float) -> Mapping[str, Reading]:
        """Refresh what fits into about `budget` seconds, and report on every limb."""

    def enable_torque(self, limb: str, joints: Sequence[float]) -> None:
        """Set the goal to `joints`, where the limb is now, and only then switch the torque on.

        A limp joint that moves meanwhile is caught where it is then. `held_goals` tells where.
        """

    def prepare(self, goals: Mapping[str, Sequence[float]]) -> Callable[[], None]:
        """Build the packets for a tick's goals, and give a function that sends them.

        Do all slow work here, so that sending takes next to no time. `goals` holds only limbs whose
        torque is on. The function is called before any other method of the driver, or never.
        """

    def disable_torque(self, limb: str) -> None:
        """Switch a limb's torque off."""

    def close(self) -> None:
        """Release the line. The joints keep holding."""


@runtime_checkable
class HomingDriver(Driver, Protocol):
    """The driver of a family that declares `needs_homing`."""

    def home(self, limb: str) -> None:
        """Begin to home a limb. Its readings say `homing`, and then have a fault if that failed."""

    def freeze(self, limb: str) -> None:
        """Stop the joints, homing or not, and keep the grip. `enable_torque` comes next."""
