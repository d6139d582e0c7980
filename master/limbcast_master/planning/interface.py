"""The contract between the supervisor and a planner, whether that walks or moves arms."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from limbcast_master.planning.jobs import Job, Result
from limbcast_shared.errors import Fault, Refused
from limbcast_shared.protocol.messages import HomingRequest, Proposal, Segment
from limbcast_shared.values import V, checked

LEASE = 0.5
"""Seconds that a motion outlives the last sign of life of the client that asked for it."""


@dataclass(frozen=True)
class Request:
    """One client's command, as its handler sees it.

    Attributes:
        client: The name that the client has drawn for itself.
        now: The master's time (s) at which the command arrived.
        args: The command's arguments, not yet checked.
        peer: The identity of the connection that it came through.
    """

    client: str
    now: float
    args: Mapping[str, Any]
    peer: bytes = b""

    def parse(self, cls: type[V]) -> V:
        """Check the arguments against the model `cls`, and raise `BadInput` if they do not fit."""
        return checked(cls, self.args)


@dataclass(frozen=True)
class Handler:
    """How one command is carried out.

    Attributes:
        run: Gives the command's result, or a job if it takes time.
        moves: Whether the command can start a motion. Such a command must be fresh, and is
            refused while an emergency stop or a fault is latched.
    """

    run: Callable[[Request], Result | Job]
    moves: bool = True


class FrameContent(NamedTuple):
    """What a planner has to say to one limb in the next frame message.

    Attributes:
        motion: The limb's targets from now on, which end in a safe stop.
        proposal: A move that the limb's slave is asked to check.
        homing: A request to home the limb.
        limp: Whether the limb's torque is to be off.
    """

    motion: Segment | None = None
    proposal: Proposal | None = None
    homing: HomingRequest | None = None
    limp: bool = False


class Planner(Protocol):
    """Turns commands into targets for the limbs of one role.

    A planner is a plain object. It takes the time, and the limbs that are its own, from the
    `PlanningContext` that it was made with.

    Attributes:
        handlers: The planner's commands, by name.
    """

    handlers: Mapping[str, Handler]

    @property
    def engaged_limbs(self) -> list[str]:
        """The limbs that it has targets for. A limb that joins them begins a new epoch."""

    @property
    def excused_limbs(self) -> list[str]:
        """The limbs that need not be well: legs that are left out, and arms that are homing."""

    def step(self) -> Fault | None:
        """Advance to the present time, and give the fault to latch if a motion has failed."""

    def frame_contents(self) -> Mapping[str, FrameContent]:
        """Give the content of the next frame messages, by limb."""

    def stop(self, cause: Refused | None = None) -> Job:
        """Brake every motion, tools too, and give a job that ends once the limbs are at rest.

        Args:
            cause: Why the limbs stop, unless a client has asked for it.
        """

    def halt(self) -> None:
        """Make the safe stop, drop all that was asked for, and disengage once at rest."""

    def disengage(self, *, limp: bool) -> None:
        """Drop the plan at once. The next one starts from measured positions.

        Args:
            limp: Whether the limbs have lost their torque.
        """

    def resume(self, request: Request, *, latched: bool) -> Result:
        """Raise an error unless the limbs may move again. This moves nothing itself.

        Args:
            request: The `resume` command.
            latched: Whether the command clears an emergency stop or a fault.
        """

    def release(self, limb: str) -> None:
        """Stop giving targets to a limb that is to pass to another planner.

        Raises:
            Refused: This planner cannot do without the limb now.
        """

    def status(self) -> Result:
        """Give the planner's part of the robot's status, which has at least the key `state`."""
