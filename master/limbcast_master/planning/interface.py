"""The contract between the supervisor and a planner, whether that walks or moves arms.

The supervisor hands each client's `Request` to a planner's `Handler`, and gets a result or a `Job`.
At each step it sets the time in the `PlanningContext`, and asks for every limb's `FrameContent`.

A planner's motion can be ended in three ways:

- `stop` is the ordinary way, for the command `stop` or a client that has gone. The limbs brake, and
  no `resume` is needed afterwards.
- `halt` is for a fault, or a master that shuts down. The limbs brake, and then the plan is dropped.
- `disengage` is for an emergency stop, or a master that has stalled. The plan is dropped at once,
  with no braking.

After a fault or an emergency stop the supervisor is *latched*: it refuses all motion until the
command `resume`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from limbcast_master.estimation.limb_registry import LimbRegistry
from limbcast_master.estimation.state_estimator import StateEstimator
from limbcast_master.planning.lasting_scene import LastingScene
from limbcast_master.planning.worker import Worker
from limbcast_master.planning.worker_queue import WorkerQueue
from limbcast_shared.errors import Fault, LimbcastError, Refused
from limbcast_shared.model.robot import RobotModel, Role
from limbcast_shared.protocol.messages import HomingRequest, Proposal, Segment
from limbcast_shared.validation import V, checked

Result = dict[str, Any]
"""What a command gives back to its client."""

LEASE = 0.5
"""Seconds that a motion outlives the last sign of life of the client that asked for it."""


class Job:
    """Stands for a command that takes time, and ends only once.

    The client gets the job's number, and polls it with the command `job`.
    """

    def __init__(self, parts: Sequence["Job"] = ()) -> None:
        """Make a job. One with `parts` ends by itself when all succeed, or when one fails."""
        self._parts = parts
        self._outcome: Result | LimbcastError | None = None

    @property
    def outcome(self) -> Result | LimbcastError | None:
        """The result or the error, or None while the job is under way."""
        if self._outcome is None and self._parts:
            errors = [p.outcome for p in self._parts if isinstance(p.outcome, LimbcastError)]
            if errors or all(part.done for part in self._parts):
                self._outcome = errors[0] if errors else {}
        return self._outcome

    @property
    def done(self) -> bool:
        """Whether the job has ended, well or badly."""
        return self.outcome is not None

    def end(self, outcome: Result | LimbcastError) -> "Job":
        """End the job with this outcome, unless it has ended already. Gives the job itself."""
        if not self.done:
            self._outcome = outcome
        return self


@dataclass(frozen=True)
class Request:
    """One client's command, as its handler sees it.

    Attributes:
        client: The random id that the client chose.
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
        moves: Whether the command can start a motion. Such a command must quote a recent reply from
            the master, so that a delayed one moves nothing. It is refused while an emergency stop
            or a fault is latched.
    """

    run: Callable[[Request], Result | Job]
    moves: bool = True


class FrameContent(NamedTuple):
    """What a planner has to say to one limb in the next frame message.

    Attributes:
        motion: The limb's targets from now on, which end in a safe stop.
        proposal: A move that the limb's slave is asked to check.
        homing: Asks the slave to calibrate the limb's encoders at its mechanical stops.
        limp: Whether the limb's torque is to be off.
    """

    motion: Segment | None = None
    proposal: Proposal | None = None
    homing: HomingRequest | None = None
    limp: bool = False


class PlanningContext:
    """What the supervisor shares with all its planners.

    Attributes:
        robot: The robot's model.
        registry: Has each limb's latest report.
        estimator: Has a walker's attitude, its odometry and the ground under it.
        worker: Runs the planning that would take too long between two frame messages.
        scene: The obstacles and objects around the robot.
        roles: Each limb's present role, which decides the planner that owns it. This is the only
            record of that, and only `PlannerSet.hand_over` changes it.
        now: The master's time (s).
        plan_revision: Rises with each change of any plan, which makes the supervisor broadcast
            at once.
    """

    def __init__(self, robot: RobotModel, registry: LimbRegistry, worker: Worker) -> None:
        self.robot = robot
        self.registry = registry
        self.estimator = StateEstimator(robot, registry)
        self.worker = WorkerQueue(worker)
        self.scene = LastingScene()
        self.roles = {limb.name: limb.role for limb in robot.limbs}
        self.now = 0.0
        self.plan_revision = 0

    def advance_to(self, now: float) -> None:
        """Set the master's time (s), and collect what the worker has finished."""
        self.now = now
        self.worker.step(now)

    def limbs_in_role(self, role: Role) -> list[str]:
        """Give the names of the limbs that have this role now, in the robot file's order."""
        return [name for name, present_role in self.roles.items() if present_role is role]

    def plan_changed(self) -> None:
        """Have the next frame messages sent at once, and not only when they are due."""
        self.plan_revision += 1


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
    def unmonitored_limbs(self) -> list[str]:
        """The limbs whose faults are ignored: legs that are left out, and arms that are homing."""

    def step(self) -> Fault | None:
        """Advance to the present time, and give the fault to latch if a motion has failed."""

    def frame_contents(self) -> Mapping[str, FrameContent]:
        """Give the content of the next frame messages, by limb."""

    def stop(self, cause: Refused | None = None) -> Job:
        """Brake every motion, tools too, and give a job that ends once the limbs are at rest.

        This is called for the command `stop`, and when the client that owns a motion has gone. A
        walker also steps back to its stance.

        Args:
            cause: Why the master stops the limbs, or None if a client asked.
        """

    def halt(self) -> None:
        """Brake as a frame message's tail does, drop all requests, and disengage once at rest.

        This is called when a fault is latched, and when the master shuts down.
        """

    def disengage(self, *, limp: bool) -> None:
        """Drop the plan at once, without braking. The next plan starts from measured positions.

        This is called for an emergency stop, and when the master finds that it has stalled.

        Args:
            limp: Whether the limbs have lost their torque.
        """

    def resume(self, request: Request, *, latched: bool) -> Result:
        """Do the planner's part of the command `resume`, which moves nothing.

        Each planner checks its limbs, and raises an error if they may not move again. The legs'
        planner also changes which legs walk, as the command's `without` says. If no planner raises,
        the supervisor clears the latch.

        Args:
            request: The `resume` command.
            latched: Whether the command clears an emergency stop or a fault.

        Returns:
            The planner's keys of the command's result. The legs' planner gives `stand`, which tells
            whether the client is to send that command next. The arms' planner gives none.
        """

    def release(self, limb: str) -> None:
        """Stop giving targets to a limb that is to pass to another planner.

        Raises:
            Refused: This planner cannot do without the limb now.
        """

    def status(self) -> Result:
        """Give the planner's part of the robot's status, which has at least the key `state`."""
