"""The one interface between a slave and whatever moves its joints."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

from limbcast_shared.protocol.messages import ServoHealth


class Reading(NamedTuple):
    """What is known of one limb."""

    joints: tuple[float, ...] | None
    """The latest measured positions, or None while a joint has no trustworthy one."""
    fault: str | None = None
    """Names the limb, the servo and the remedy, for as long as the cause lasts."""
    fault_joint: str | None = None
    """The name of the joint, if the fault is that of one servo."""
    servos: tuple[ServoHealth, ...] = ()
    taken: float | None = None
    """The line's time at which the oldest joint was read, with the goals before it delivered.
    None means just now."""
    stale: bool = False
    """The line is behind: the positions are old, or an order has yet to go out."""
    needs_homing: bool = False
    homing: bool = False
    holding: bool | None = None
    """Whether the tool has hold of something, if it can tell."""
    sensors: tuple[int, ...] = ()
    torque_pending: bool = False
    """After `enable_torque`, some servo of the limb has yet to confirm that its torque is on."""
    held_goals: tuple[float | None, ...] = ()
    """For each joint, the goal that its servo is holding under torque, whoever sent it, or None
    if its torque is off. Empty if the driver cannot tell. Fingers grip because their goal lies
    beyond the object, so a slave that takes over must start from that goal."""


class Line(Protocol):
    """A byte pipe to a device, with the clock that times it. It raises `Fault` once it is lost."""

    name: str

    def now(self) -> float:
        """Monotonic seconds."""

    def write(self, data: bytes) -> None: ...

    def read(self, size: int, timeout: float) -> bytes:
        """Up to `size` bytes as soon as there are any; none after `timeout` seconds."""

    def close(self) -> None: ...


class Driver(Protocol):
    """Drives all limbs on one line, in joint coordinates. Limbs are addressed by name.

    A limb's tool is its last joint here: see `Limb.with_tool_as_joint`.

    Trouble with one limb shows in its `Reading`, so the others can still be brought to rest.
    `Fault` is raised only when the whole line is lost; the slave then builds a new driver.
    Building one moves nothing and leaves the torque as it is.
    """

    def read(self, budget: float) -> Mapping[str, Reading]:
        """Refresh what fits into about `budget` seconds, and report on every limb."""

    def enable_torque(self, limb: str, joints: Sequence[float]) -> None:
        """Set the goal to `joints`, where the limb is now, and only then switch the torque on.

        A limp joint that moves meanwhile is caught where it is then. `held_goals` tells where.
        """

    def prepare(self, goals: Mapping[str, Sequence[float]]) -> Callable[[], None]:
        """What sends a tick's goals, with all the work done that can be done beforehand.

        Only stiff limbs are among them. The result is called before any other method, or never.
        """

    def disable_torque(self, limb: str) -> None:
        """Switch the torque off."""

    def close(self) -> None:
        """Release the line. The joints keep holding."""


@runtime_checkable
class Homed(Protocol):
    """A driver for an arm with a controller of its own, which must be homed after power-on."""

    def home(self, limb: str) -> None:
        """Begin. Readings say `homing` until it has ended, and then have a fault if it failed."""

    def freeze(self, limb: str) -> None:
        """Stop the joints, homing or not, and keep the grip. `enable_torque` comes next."""
