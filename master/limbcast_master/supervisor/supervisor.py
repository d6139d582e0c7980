"""The master's decisions: who may move the robot, which faults are latched, and what is broadcast.

The supervisor is a plain object that is stepped with a time and messages. `server.py` has the
sockets and the sleeping.

A fault or an emergency stop is *latched*: all motion is refused until the command `resume`. A limb
is *engaged* while a planner has targets for it. Its *epoch* is a number in its frame messages,
which rises whenever its motion begins anew from measured positions.

There are three ways to end a motion. To *stop* is to brake in order and stay engaged, as the user
asks. To *halt* is to brake after a fault and then drop the plan. To *disengage* is to drop the plan
at once, for an emergency stop.

All times are in seconds on the master's clock.
"""

import logging
import math
import secrets
from enum import StrEnum
from pathlib import Path

from limbcast_master.estimation.limb_registry import LimbRegistry
from limbcast_master.planning.interface import (
    FrameContent,
    Handler,
    Job,
    PlanningContext,
    Request,
    Result,
)
from limbcast_master.planning.worker import Worker
from limbcast_master.supervisor.journal import Journal
from limbcast_master.supervisor.limb_monitor import LimbMonitor
from limbcast_master.supervisor.ownership import Ownership
from limbcast_master.supervisor.planner_set import PlannerSet
from limbcast_master.supervisor.subscriptions import Subscriptions
from limbcast_shared.errors import BadInput, Fault, LimbcastError, Refused
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.protocol.description import describe_robot
from limbcast_shared.protocol.messages import (
    LINK_TIMEOUT,
    MAX_REASON_LENGTH,
    Command,
    Frame,
    Hello,
    Ping,
    Pong,
    Rejection,
    Reply,
    Telemetry,
    Welcome,
)
from limbcast_shared.validation import Value

log = logging.getLogger(__name__)

FRAME_PERIOD = 0.04
"""Seconds between two frame messages to a limb, as long as no plan changes."""
# Frame messages go out this many seconds after the slaves' tick. On a machine with one core, the
# master then does not compete with the slaves for it.
_FRAME_PHASE = 0.002
_MAX_COMMAND_AGE = 1.0  # Seconds. A command that moves is refused if it was under way for longer.
_JOBS_KEPT = 1000  # How many jobs clients can still poll. The oldest finished one is dropped first.


class LatchedState(StrEnum):
    """The states in which the robot refuses to move until `resume`."""

    FAULT = "fault"
    ESTOP = "estop"


class _EstopArguments(Value):
    limp: bool = False
    """Whether to switch the torque off too."""


class _JobArguments(Value):
    job: int
    """The number that the reply to the job's command gave."""


class Supervisor:
    """Answers slaves and clients, watches the limbs, and turns the plans into frame messages.

    Attributes:
        robot: The robot's model.
        session: A random id that each master chooses, by which peers notice a restart.
        subscriptions: The clients to which the state is pushed.
        bad_messages: How many messages had to be dropped.
        frame_due: The time by which `step` must be called. Call it after each message, too.
    """

    def __init__(self, robot: RobotModel, worker: Worker, gaits_folder: Path) -> None:
        """Make a supervisor with no slaves and no plan.

        Args:
            robot: The robot's model.
            worker: Runs the planning that is slow, or that calls a user's gait.
            gaits_folder: The only folder from which gait files may be loaded.
        """
        self.robot = robot
        self.session = secrets.token_hex(6)
        self.bad_messages = 0
        self.frame_due = -math.inf
        self._registry = LimbRegistry(robot)
        self._journal = Journal(robot, self.session)
        self.subscriptions = Subscriptions(self.status, self._journal, self.session)
        self._context = PlanningContext(robot, self._registry, worker)
        self._planners = PlannerSet(self._context, gaits_folder)
        self._monitor = LimbMonitor(robot.limb_names, self._registry)
        self._ownership = Ownership()
        self._handlers = {
            "ping": Handler(lambda _: {}, moves=False),
            "describe": Handler(lambda _: describe_robot(robot), moves=False),
            "status": Handler(lambda request: self.status(request.now), moves=False),
            "job": Handler(self._job, moves=False),
            "journal": Handler(self._journal.read, moves=False),
            "subscribe": Handler(self.subscriptions.subscribe, moves=False),
            "heartbeat": Handler(lambda _: {}, moves=False),
            "abandon": Handler(self._abandon, moves=False),
            "stop": Handler(lambda _: self._planners.stop(), moves=False),
            "estop": Handler(self._estop, moves=False),
            "resume": Handler(self._resume),
        }
        self._jobs: dict[int, Job] = {}
        self._last_job_number = 0
        self._latch: tuple[LatchedState, Fault] | None = None  # The state, and its cause.
        self._is_closing = False
        self._limp_limbs: set[str] = set()  # An emergency stop has switched their torque off.
        self._previously_engaged: set[str] = set()  # The engaged limbs, when last looked at.
        self._epochs = dict.fromkeys(robot.limb_names, 0)
        self._sequence = 0  # The number of the last broadcast.
        self._sent_at = -math.inf  # The time of the last broadcast.
        self._sent_revision = 0  # `plan_revision` rises when a plan changes. This was last sent.

    def receive(self, message: Value, peer: bytes, now: float) -> Value | None:
        """Take in one message from a slave or a client, and give the answer if there is one.

        Args:
            message: The decoded message.
            peer: The identity of the connection that it came through.
            now: The time of its arrival.

        Raises:
            BadInput: The message is not meant for a master, or does not fit the robot.
        """
        self._set_time_and_check_stall(now)
        match message:
            case Telemetry():
                self._registry.record(message, now)
                for report in message.limbs:
                    # Record only the reports that the registry has accepted.
                    if self._registry.report(report.limb) is report:
                        self._journal.record_report(report, message, now)
                return None
            case Ping():
                known = self._registry.knows(message.session)
                return Pong(
                    master_session=self.session, sent=message.sent, time=now, registered=known
                )
            case Hello():
                return self._greet(message, now)
            case Command():
                reply = self._answer_command(message, peer, now)
                self._journal.record_command(message, reply.reason or None, now)
                return reply
        raise BadInput(f"a master takes no {type(message).__name__}")

    def step(self, now: float) -> list[Frame]:
        """Advance to `now`. Give each limb's frame message if one is due or a plan has changed."""
        self._set_time_and_check_stall(now)
        self._watch_limbs(now)
        if fault := self._planners.step():
            self._halt_for(fault)
        if (owner := self._ownership.silent_owner(now)) is not None:
            self._stop_for_owner(owner, "the client that asked for the motion went quiet")
        self._update_epochs()
        if self._context.plan_revision == self._sent_revision and now < self.frame_due - 1e-6:
            return []
        self._sent_at, self._sent_revision = now, self._context.plan_revision
        # Frames are due on a fixed grid of times. The 1e-3, like the 1e-6 above, allows for
        # rounding.
        period_index = math.floor((now - _FRAME_PHASE) / FRAME_PERIOD + 1e-3)
        self.frame_due = (period_index + 1) * FRAME_PERIOD + _FRAME_PHASE
        self._sequence += 1
        contents = self._planners.frame_contents()
        segments = {limb: content.motion for limb, content in contents.items() if content.motion}
        postures = self._planners.body_postures() if self._journal.is_recording(now) else None
        self._journal.record_broadcast(segments, postures, now)
        return [self._frame(limb, contents.get(limb, FrameContent())) for limb in self._epochs]

    def close(self, now: float) -> bool:
        """Bring the robot to rest for good. Keep stepping and calling this until it gives True."""
        self._set_time_and_check_stall(now)
        if not self._is_closing:
            self._is_closing = True
            self._fail_jobs(Fault("the master is shutting down"))
            self._planners.halt()
        return not self._planners.engaged_limbs

    def status(self, now: float) -> Result:
        """Give the result of the `status` command at the time `now`."""
        self._set_time_and_check_stall(now)
        status: Result = {"robot": self.robot.name, "fault": None, "fault_details": {}}
        status |= self._planners.status()
        if self._latch:
            state, cause = self._latch
            status |= {"state": state.value, "fault": str(cause), "fault_details": cause.details}
        if self.robot.sensors:
            status["sensors"] = self._registry.sensors.status(now)
        return status | {"bad_messages": self.bad_messages, "limbs": self._registry.status(now)}

    # Slaves and frame messages

    def _greet(self, hello: Hello, now: float) -> Value:
        """Answer a slave's `Hello`: welcome it with its limbs' descriptions, or reject it."""
        try:
            limbs = self._registry.admit(hello, now)
        except LimbcastError as error:
            return Rejection(kind=error.kind, reason=str(error)[:MAX_REASON_LENGTH])
        log.info("joined: %s", ", ".join(limb.name for limb in limbs))
        # The slave must not join a motion that is under way. It waits for a higher epoch than this.
        return Welcome(master_session=self.session, epoch=max(self._epochs.values()), limbs=limbs)

    def _frame(self, limb: str, content: FrameContent) -> Frame:
        if content.motion or content.homing:  # A limb stays limp until it is asked to move.
            self._limp_limbs.discard(limb)
        is_limp = content.limp or limb in self._limp_limbs
        return Frame(
            master_session=self.session,
            sequence=self._sequence,
            limb=limb,
            epoch=self._epochs[limb],
            mode="limp" if is_limp else "follow" if content.motion else "hold",
            motion=content.motion,
            proposal=content.proposal,
            homing=content.homing,
        )

    def _update_epochs(self) -> None:
        """Begin a new epoch for the limbs that a planner has just engaged.

        The limbs that are following a plan already must keep theirs. If there are none, all limbs
        take the new one, which costs the idle limbs nothing and keeps the numbers alike.
        """
        engaged = self._planners.engaged_limbs
        if joining := engaged - self._previously_engaged:
            renewed = joining if self._previously_engaged else self.robot.limb_names
            self._epochs |= dict.fromkeys(renewed, max(self._epochs.values()) + 1)
        self._previously_engaged = engaged

    # Faults

    def _set_time_and_check_stall(self, now: float) -> None:
        """Set the time, and latch a fault if this process has been frozen during a motion.

        The slaves have then stopped by themselves, so the plans no longer say where the limbs are.
        """
        self._context.advance_to(now)
        silence = now - self._sent_at
        if silence > LINK_TIMEOUT and self._previously_engaged and self._planners.engaged_limbs:
            self._planners.disengage(limp=False)
            cause = f"the master stalled for {silence:.1f} s, and the limbs stopped"
            self._set_latch(LatchedState.FAULT, Fault(cause, value=silence, limit=LINK_TIMEOUT))

    def _watch_limbs(self, now: float) -> None:
        epochs = {limb: self._epochs[limb] for limb in self._previously_engaged}
        busy = bool(self._previously_engaged) or self._ownership.any_motion
        if fault := self._monitor.fault(now, epochs, self._planners.unmonitored_limbs, busy=busy):
            self._halt_for(fault)

    def _halt_for(self, fault: Fault) -> None:
        """Latch a fault and make the safe stop, unless something is latched already."""
        if not self._latch:
            self._set_latch(LatchedState.FAULT, fault)  # First, so that jobs end with this cause.
            self._planners.halt()

    def _set_latch(self, state: LatchedState, cause: Fault) -> None:
        log.warning("%s: %s", state, cause)
        self._journal.record_fault(state.value, str(cause), self._context.now)
        self._latch = (state, cause)
        self._fail_jobs(cause)

    def _fail_jobs(self, cause: Fault) -> None:
        for job in self._jobs.values():
            job.end(cause)

    # Clients

    def _answer_command(self, command: Command, peer: bytes, now: float) -> Reply:
        self._ownership.record_command(command, now)
        try:
            result = self._dispatch(command, peer, now)
        except LimbcastError as error:
            return Reply.of_error(command, error, self.session, now)
        finally:
            self._update_epochs()
        return Reply(id=command.id, master_session=self.session, time=now, result=result)

    def _dispatch(self, command: Command, peer: bytes, now: float) -> Result:
        """Carry out a command. If it takes time, the result is the number of its job."""
        handler = self._handlers.get(command.name) or self._planners.handler(command.name)
        if handler.moves:
            self._require_permission_to_move(command, now)
        result = handler.run(Request(command.client, now, command.args, peer))
        if not isinstance(result, Job):
            return result
        if handler.moves:
            self._ownership.add_motion(command.client, result)
        self._last_job_number += 1
        self._jobs[self._last_job_number] = result
        if len(self._jobs) > _JOBS_KEPT:
            oldest_done = next((number for number, job in self._jobs.items() if job.done), None)
            del self._jobs[oldest_done or next(iter(self._jobs))]
        return {"job": self._last_job_number}

    def _require_permission_to_move(self, command: Command, now: float) -> None:
        """Raise an error if the command is stale or overruled, or if the robot may not move.

        A client quotes the session and the time of a recent reply, which shows the command's age.
        """
        if (
            command.master_session != self.session
            or not 0 <= now - command.master_time < _MAX_COMMAND_AGE
        ):
            raise Refused("the command was delayed or meant for an earlier master: repeat it")
        if self._ownership.was_overtaken_by_stop(command):
            raise Refused("overruled by `stop`")
        if self._is_closing:
            raise Fault("the master is shutting down")
        if command.name == "resume":
            return
        if self._latch:
            state, cause = self._latch
            error_class = Refused if state is LatchedState.ESTOP else Fault
            raise error_class(f"{cause}. Run `resume` to go on", **cause.details)
        self._monitor.require_well(now, self._planners.unmonitored_limbs)

    def _job(self, request: Request) -> Result:
        """Answer the command `job`: tell whether a job is done, or raise its error."""
        job = self._jobs.get(request.parse(_JobArguments).job)
        if job is None:
            raise Fault("the master does not know this job: was it restarted?")
        if isinstance(job.outcome, LimbcastError):
            raise job.outcome.with_traceback(None)
        return {"done": job.done, "result": job.outcome}

    def _abandon(self, request: Request) -> Result | Job:
        """Stop the robot if this client owns a motion, and leave it alone if not."""
        cause = "the client that asked for the motion was interrupted"
        return self._stop_for_owner(request.client, cause) or {}

    def _stop_for_owner(self, client: str, cause: str) -> Job | None:
        """Stop the robot if this client owns a motion, and give the stop's job. Else give None.

        Every limb brakes, because other arms' moves were timed to avoid the motion that now ends
        early.
        """
        if not self._ownership.disown(client):
            return None
        log.warning("stopping: %s", cause)
        return self._planners.stop(Refused(cause))

    def _estop(self, request: Request) -> Result:
        if request.parse(_EstopArguments).limp:
            self._limp_limbs = set(self.robot.limb_names)
        self._set_latch(LatchedState.ESTOP, Fault("the emergency stop was pressed"))
        self._planners.disengage(limp=self._limp_limbs == set(self.robot.limb_names))
        return {}

    def _resume(self, request: Request) -> Result:
        if self._latch and self._planners.engaged_limbs:
            raise Refused("the robot is still coming to rest: try again in a moment")
        result = self._planners.resume(request, latched=self._latch is not None)
        self._monitor.reset()
        if self._latch:
            self._latch = None
            log.info("resumed")
        return result
