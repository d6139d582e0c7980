"""What the supervisor needs of a planner, whether it walks or moves arms."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from limbcast_master.planning.jobs import Job, Result
from limbcast_shared.protocol.messages import Segment
from limbcast_shared.transforms import Array
from limbcast_shared.values import V, checked


@dataclass(frozen=True)
class Request:
    """One client's command, as its handler sees it."""

    client: str
    now: float
    args: Mapping[str, Any]

    def parse(self, cls: type[V]) -> V:
        return checked(cls, self.args)


@dataclass(frozen=True)
class Handler:
    run: Callable[[Request], Result | Job]
    moves: bool = True
    """Such a command must be fresh, and is refused while an emergency stop or fault is latched."""


class Planner(Protocol):
    """A plain object, stepped with the master's time."""

    handlers: Mapping[str, Handler]
    revision: int
    """Rises with each change of plan, which is then broadcast at once."""

    @property
    def limbs(self) -> list[str]:
        """The limbs that it cannot do without."""

    @property
    def excused_limbs(self) -> list[str]:
        """The limbs that need not be well: legs that are left out, and arms that are homing."""

    @property
    def engaged(self) -> bool:
        """Whether it has targets for them. Each time this turns true, a new epoch begins."""

    def step(self, now: float) -> str | None:
        """Advance to `now`. If a motion has failed, give the cause, which is latched as a fault."""

    def runs(self, now: float) -> Mapping[str, Segment]:
        """While engaged: each limb's targets from now on, ending in a safe stop."""

    def orders(self, now: float) -> Mapping[str, Mapping[str, Any]]:
        """By limb: any other fields of its frame that the planner sets, engaged or not."""

    def postures(self, now: float) -> Array | None:
        """The body's posture at each planned step of `runs`, if there is a body."""

    def stop(self, now: float, cause: str | None = None) -> Job:
        """Brake every motion, tools too. The job ends once the robot is at rest.

        `cause` says why, unless a client has asked for the stop.
        """

    def halt(self, now: float) -> None:
        """Make the safe stop, drop all that was asked for, and let go once at rest."""

    def let_go(self, *, limp: bool) -> None:
        """The limbs have left the plan. Drop it; the next one starts from measured positions."""

    def resume(self, request: Request, *, latched: bool) -> Result:
        """Raise unless the robot may move again. It moves nothing itself.

        `latched` tells whether this `resume` clears an emergency stop or a fault.
        """

    def status(self, now: float) -> Result:
        """Has at least `state`."""
