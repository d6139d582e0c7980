"""The master's decisions: who may move, what is latched, and what is broadcast.

A plain object stepped with a time and messages; `server.py` owns the sockets and the sleeping.
"""

import logging
import math
import secrets
from pathlib import Path

from limbcast_master.estimation.limb_registry import LimbRegistry
from limbcast_master.locomotion.planner import WalkingPlanner
from limbcast_master.manipulation.planner import ArmPlanner
from limbcast_master.planning.interface import Handler, Planner, Request
from limbcast_master.planning.jobs import Job, Result
from limbcast_master.planning.worker import Worker
from limbcast_master.supervisor.journal import Journal
from limbcast_master.supervisor.limb_monitor import LimbMonitor
from limbcast_master.supervisor.ownership import Ownership
from limbcast_shared.errors import BadInput, Fault, LimbcastError, Refused
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.protocol.description import describe_robot
from limbcast_shared.protocol.messages import (
    LINK_TIMEOUT,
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
from limbcast_shared.values import Value

log = logging.getLogger(__name__)

FRAME_PERIOD = 0.04
_FRAME_PHASE = 0.002  # Past the slaves' tick, so as not to be in their way on a shared core.
_FRESH = 1.0  # A command that moves is refused if it has been under way for longer.
_JOBS_KEPT = 1000
_LONGEST_REASON = 2000


class _Estop(Value):
    limp: bool = False


class _JobQuery(Value):
    job: int


class Supervisor:
    def __init__(self, robot: RobotModel, worker: Worker, gaits_folder: Path) -> None:
        self.robot = robot
        self.run = secrets.token_hex(6)
        self.bad_messages = 0
        self.frame_due = -math.inf
        """`step` must be called by then, and after each message."""
        self._registry, self._journal = LimbRegistry(robot), Journal(robot, self.run)
        self._planner: Planner = (
            ArmPlanner(robot, self._registry, worker)
            if robot.body is None
            else WalkingPlanner(robot, self._registry, worker, gaits_folder)
        )
        self._monitor, self._ownership = LimbMonitor(robot.limb_names, self._registry), Ownership()
        self._handlers = {
            "ping": Handler(lambda _: {}, moves=False),
            "describe": Handler(lambda _: describe_robot(robot), moves=False),
            "status": Handler(lambda request: self.status(request.now), moves=False),
            "job": Handler(self._job, moves=False),
            "journal": Handler(self._journal.read, moves=False),
            "heartbeat": Handler(lambda _: {}, moves=False),
            "abandon": Handler(self._abandon, moves=False),
            "stop": Handler(lambda request: self._planner.stop(request.now), moves=False),
            "estop": Handler(self._estop, moves=False),
            **self._planner.handlers,
            "resume": Handler(self._resume),
        }
        self._jobs: dict[int, Job] = {}
        self._last_job = 0
        self._latch: tuple[str, str] | None = None  # The state that it shows as, and why.
        self._limp: frozenset[str] = frozenset()
        self._closing = False
        self._engaged = False
        self._epoch = self._seq = 0
        self._epochs = dict.fromkeys(robot.limb_names, 0)
        self._planned: set[str] = set()  # The limbs that the planner last had targets for.
        self._sent_at = -math.inf
        self._sent_for: object = None

    def receive(self, message: Value, peer: bytes, now: float) -> Value | None:
        """Take in one message from a slave or a client, and give the answer to it."""
        self._notice_stall(now)
        match message:
            case Telemetry():
                self._registry.record(message, peer, now)
                for report in message.limbs:
                    if self._registry.report(report.limb) is report:
                        self._journal.report(report, message, now)
                return None
            case Ping():
                known = self._registry.knows(message.session)
                return Pong(master_session=self.run, sent=message.sent, time=now, registered=known)
            case Hello():
                return self._greet(message, peer, now)
            case Command():
                reply = self._obey(message, now)
                self._journal.command(message, reply.reason or None, now)
                return reply
        raise BadInput(f"a master takes no {type(message).__name__}")

    def step(self, now: float) -> list[Frame]:
        """Advance to `now`. Gives each limb's frame when one is due, or when anything changed."""
        self._notice_stall(now)
        self._watch_limbs(now)
        if failure := self._planner.step(now):
            self._halt_for(failure, now)
        if (owner := self._ownership.silent_owner(now)) is not None:
            self._stop_for_owner(owner, "the client that asked for the motion went quiet", now)
        self._count_epoch()
        content = (self._planner.revision, self._engaged, self._limp)
        if content == self._sent_for and now < self.frame_due - 1e-6:
            return []
        self._sent_at, self._sent_for = now, content
        period = math.floor((now - _FRAME_PHASE) / FRAME_PERIOD + 1e-3)
        self.frame_due = (period + 1) * FRAME_PERIOD + _FRAME_PHASE
        self._seq += 1
        runs = self._planner.runs(now) if self._engaged else {}
        postures = self._planner.postures(now) if self._journal.wanted(now) else None
        self._journal.frame(runs, postures, now)
        orders = self._planner.orders(now)
        # A limb that nobody has asked to move stays limp.
        self._limp -= {*runs, *(limb for limb, order in orders.items() if "homing" in order)}
        frames = []
        for limb, epoch in self._epochs.items():
            mode = "limp" if limb in self._limp else "follow" if limb in runs else "hold"
            word: Result = {"mode": mode, "motion": runs.get(limb), **orders.get(limb, {})}
            frames.append(
                Frame(master_session=self.run, sequence=self._seq, limb=limb, epoch=epoch, **word)
            )
        return frames

    def close(self, now: float) -> bool:
        """Bring the robot to rest for good. Keep stepping and calling this until it gives True."""
        if not self._closing:
            self._closing = True
            self._fail_jobs("the master is shutting down")
            self._planner.halt(now)
        return not self._planner.engaged

    def status(self, now: float) -> Result:
        status = {"robot": self.robot.name, "fault": None, **self._planner.status(now)}
        if self._latch:
            status["state"], status["fault"] = self._latch
        return status | {"bad_messages": self.bad_messages, "limbs": self._registry.status(now)}

    # Slaves

    def _greet(self, hello: Hello, peer: bytes, now: float) -> Value:
        try:
            limbs = self._registry.admit(hello, peer, now)
        except LimbcastError as error:
            return Rejection(kind=error.kind, reason=str(error)[:_LONGEST_REASON])
        log.info("joined: %s", ", ".join(limb.name for limb in limbs))
        return Welcome(master_session=self.run, epoch=self._epoch, limbs=limbs)

    def _watch_limbs(self, now: float) -> None:
        epochs = {limb: self._epochs[limb] for limb in self._planned}
        busy = self._engaged or self._ownership.any_motion
        if cause := self._monitor.fault(now, epochs, self._planner.excused_limbs, busy=busy):
            self._halt_for(cause, now)

    def _halt_for(self, cause: str, now: float) -> None:
        """Latch a fault and make the safe stop, unless something is latched already."""
        if not self._latch:
            self._set_latch("fault", cause, now)  # First, so that jobs end with this cause.
            self._planner.halt(now)

    def _notice_stall(self, now: float) -> None:
        """After a freeze of this process, the slaves have long played out their tails."""
        if self._planner.engaged and self._engaged and now - self._sent_at > LINK_TIMEOUT:
            self._planner.let_go(limp=False)
            silence = f"{now - self._sent_at:.1f} s"
            cause = f"the master stalled for {silence}, and the limbs stopped"
            self._set_latch("fault", cause, now)

    def _count_epoch(self) -> None:
        """A limb that joins a plan under way begins an epoch of its own."""
        planned = set(self._planner.limbs) if self._planner.engaged else set()
        if joining := planned - self._planned:
            self._epoch += 1
            self._epochs |= dict.fromkeys(joining if self._engaged else self._epochs, self._epoch)
        self._engaged, self._planned = self._planner.engaged, planned

    # Clients

    def _obey(self, command: Command, now: float) -> Reply:
        self._ownership.record_command(command, now)
        try:
            result = self._dispatch(command, now)
        except LimbcastError as error:
            reason = str(error)[:_LONGEST_REASON]
            return Reply(
                id=command.id, master_session=self.run, time=now, error=error.kind, reason=reason
            )
        finally:
            self._count_epoch()
        if isinstance(result, Job):
            if self._handlers[command.name].moves:
                self._ownership.add_motion(command.client, result)
            self._last_job += 1
            self._jobs[self._last_job] = result
            if len(self._jobs) > _JOBS_KEPT:
                oldest = next((n for n, job in self._jobs.items() if job.done), None)
                del self._jobs[oldest or next(iter(self._jobs))]
            result = {"job": self._last_job}
        return Reply(id=command.id, master_session=self.run, time=now, result=result)

    def _dispatch(self, command: Command, now: float) -> Result | Job:
        handler = self._handlers.get(command.name)
        if handler is None:
            nature = "walks, and has no arms" if self.robot.body else "has arms, and does not walk"
            raise BadInput(f"`{command.name}` is no command for {self.robot.name}, which {nature}")
        if handler.moves:
            self._require_permission_to_move(command, now)
        return handler.run(Request(command.client, now, command.args))

    def _require_permission_to_move(self, command: Command, now: float) -> None:
        if command.master_session != self.run or not 0 <= now - command.master_time < _FRESH:
            raise Refused("the command was delayed or meant for an earlier master: repeat it")
        if self._ownership.was_overtaken_by_stop(command):
            raise Refused("overruled by `stop`")
        if self._closing:
            raise Fault("the master is shutting down")
        if command.name == "resume":
            return
        if self._latch:
            state, cause = self._latch
            kind = Refused if state == "estop" else Fault
            raise kind(f"{cause}. Run `resume` to go on")
        if objection := self._monitor.objection(now, self._planner.excused_limbs):
            raise Fault(objection)

    def _job(self, request: Request) -> Result:
        job = self._jobs.get(request.parse(_JobQuery).job)
        if job is None:
            raise Fault("the master does not know this job: was it restarted?")
        if isinstance(job.outcome, LimbcastError):
            raise job.outcome.with_traceback(None)
        return {"done": job.done, "result": job.outcome}

    def _abandon(self, request: Request) -> Result | Job:
        """Stop the robot if this client owns a motion, and leave it alone if not."""
        cause = "the client that asked for the motion was interrupted"
        return self._stop_for_owner(request.client, cause, request.now) or {}

    def _stop_for_owner(self, client: str, cause: str, now: float) -> Job | None:
        """Every limb brakes, since other arms' moves are timed to pass the one that stops."""
        if not self._ownership.disown(client):
            return None
        log.warning("stopping: %s", cause)
        return self._planner.stop(now, cause)

    def _estop(self, request: Request) -> Result:
        if request.parse(_Estop).limp:
            self._limp = frozenset(self._epochs)
        self._set_latch("estop", "the emergency stop was pressed", request.now)
        self._planner.let_go(limp=self._limp == set(self._epochs))
        return {}

    def _resume(self, request: Request) -> Result:
        if self._latch and self._planner.engaged:
            raise Refused("the robot is still coming to rest: try again in a moment")
        result = self._planner.resume(request, latched=self._latch is not None)
        self._monitor.reset()
        if self._latch:
            self._latch = None
            log.info("resumed")
        return result

    def _set_latch(self, state: str, cause: str, now: float) -> None:
        log.warning("%s: %s", state, cause)
        self._journal.fault(state, cause, now)
        self._latch = state, cause
        self._fail_jobs(cause)

    def _fail_jobs(self, cause: str) -> None:
        for job in self._jobs.values():
            job.end(Fault(cause))
