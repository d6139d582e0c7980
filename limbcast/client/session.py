"""What a client can do with any robot, whether it walks or has arms."""

import logging
import math
import numbers
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import wraps
from types import TracebackType
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, cast

from limbcast.client import interrupts
from limbcast.client.channel import Channel, Result
from limbcast.client.simulation import Simulation
from limbcast_shared.errors import BadInput, Fault, LimbcastError, Refused

log = logging.getLogger("limbcast")

SLAVE_PATIENCE = 10.0
_RECOVERY_PATIENCE = 3.0  # A limb takes a moment to notice that it is well again.
_FIRST_POLL, _LAST_POLL = 0.002, 0.04

_Session = TypeVar("_Session", bound="Session")
_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")
_stops_at_start: ContextVar[int] = ContextVar("stops_at_start")


def ended_by_stop(
    method: Callable[Concatenate[_Session, _Arguments], _Returned],
) -> Callable[Concatenate[_Session, _Arguments], _Returned]:
    """Mark a method that moves the robot, so that a stop also ends what it has yet to send.

    Such a method may wait for slaves first, or send several commands. If another thread or a
    signal handler stops the robot meanwhile, the method's next command raises `Refused`.
    """

    @wraps(method)
    def call(session: _Session, /, *args: _Arguments.args, **named: _Arguments.kwargs) -> _Returned:
        token = _stops_at_start.set(session._stops)
        try:
            return method(session, *args, **named)
        finally:
            _stops_at_start.reset(token)

    return cast(Callable[Concatenate[_Session, _Arguments], _Returned], call)


class Session:
    def __init__(
        self,
        channel: Channel,
        address: str,
        simulation: Simulation | None = None,
        shut_down: Callable[[], None] | None = None,
    ) -> None:
        self.address = address
        """Where other programs and the command line reach the same master."""
        self._channel, self._simulation, self._shut_down = channel, simulation, shut_down
        self._holding: object | None = None  # Stands for the motion that we keep alive, if any.
        self._lost: LimbcastError | None = None
        self._closed = False
        self._stops = 0  # How often this client has stopped the robot.
        self._sends_heartbeats = False  # From the first command that may move the robot on.
        self._handled_interrupt = interrupts.last_uncaught_interrupt()
        self._braking: Result = {}  # The master's reply to the last `_abandon`.
        channel.repeat(self._beat)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.close()

    @property
    def sim(self) -> Simulation:
        """The simulator behind a robot that `launch` started."""
        if self._simulation is None:
            raise Refused("only a robot that `launch` simulates has a `sim`")
        return self._simulation

    def status(self) -> Result:
        """The master's state, any latched fault, and each limb's link, joints and servos."""
        return self._channel.request("status")

    def describe(self) -> Result:
        """The master's robot file as plain data: limbs, joints, limits and servos."""
        return self._channel.request("describe")

    def stop(self) -> None:
        """Brake every limb and tool, and return once the robot is at rest.

        Like `estop`, this may be called from any thread and from a signal handler.
        """
        self._note_stop()
        self._finish(self._channel.request("stop"))

    def estop(self, *, limp: bool = False) -> None:
        """Freeze every limb at once, or drop its torque. This is latched until `resume`."""
        self._note_stop()
        self._channel.request("estop", limp=bool(limp))

    @ended_by_stop
    def resume(self, *, without: str | Sequence[str] = ()) -> None:
        """Clear an emergency stop, or a fault whose cause is gone. Nothing moves yet.

        A walker can go on `without` some legs. A plain `resume` takes them back, unless it has an
        emergency stop or a fault to clear. If a walker's legs change while it is on its feet, it
        steps into the new stance.
        """
        names = [without] if isinstance(without, str) else list(without)
        if self.status()["fault"]:
            self._holding = self._lost = None
            self._finish(self._channel.request("stop"))  # This only waits: a fault has braked.
        deadline = self._channel.now() + _RECOVERY_PATIENCE
        while True:
            try:
                result = self._command("resume", **({"without": names} if names else {}))
                break
            except Fault:
                if self._channel.now() > deadline:
                    raise
                self._channel.sleep(0.1)
        if self._finish(result).get("stand"):
            self._run("stand")
        elif not names and (left_out := self.status().get("without")):
            log.warning("still without %s: `resume` again to walk on all legs", ", ".join(left_out))

    def wait(self, seconds: float) -> None:
        """Let time pass. Raises if something ends the motion that this client is holding.

        If the wait is interrupted, as by Ctrl-C, whatever this client has set in motion stops.
        """
        if number("seconds", seconds) < 0:
            raise BadInput(f"seconds must not be negative, not {seconds}")
        deadline = self._channel.now() + seconds
        with self._if_interrupted(self._abandon_and_wait):
            while self._lost is None and (left := deadline - self._channel.now()) > 1e-9:
                self._channel.sleep(min(left, _LAST_POLL))
        if (lost := self._lost) is not None:
            self._lost = None
            fault = self.status()["fault"]
            raise Fault(fault) if fault else lost

    def close(self) -> None:
        """Stop what this client moves and disconnect. A launched robot's processes end."""
        if self._closed:
            return
        self._closed = True
        try:
            self._abandon_and_wait()
        finally:
            interrupts.forget(self._abandon)
            self._channel.close()
            if self._shut_down is not None:
                self._shut_down()

    def _await_limbs(self, timeout: float) -> None:
        """Give slaves time to turn up. The command that follows names those that have not."""
        deadline = self._channel.now() + number("timeout", timeout)
        while self._channel.now() < deadline:
            status = self.status()
            needed = status["limbs"].keys() - status.get("without", ())
            if status["fault"] or all(status["limbs"][name]["ready"] for name in needed):
                return
            self._channel.sleep(_LAST_POLL)

    def _command(self, name: str, /, **args: Any) -> Result:
        """Send a command that may start a motion. The motion lasts only while this client lives."""
        stops = _stops_at_start.get(self._stops)
        self._handled_interrupt = interrupts.last_uncaught_interrupt()
        interrupts.call_on_interrupt(self._abandon)
        if not self._sends_heartbeats:
            with suppress(BadInput):  # An older master does not know the command.
                self._channel.request("heartbeat")
                self._sends_heartbeats = True
        if self._stops == stops:
            reply = self._channel.request(name, **args)
            if self._stops == stops:
                return reply
            self._channel.request("stop")  # Our stop and this command may have crossed.
        raise Refused("overruled by `stop`")

    def _run(self, name: str, /, **args: Any) -> Result:
        """Run a command that may move the robot to its end. An interruption stops the robot."""
        with self._if_interrupted(self.stop):
            return self._finish(self._command(name, **args))

    @contextmanager
    def _if_interrupted(self, brake: Callable[[], None]) -> Iterator[None]:
        """Call `brake` if Ctrl-C or an exception from a signal handler ends the block."""
        try:
            yield
        except LimbcastError:
            raise
        except BaseException:
            with suppress(LimbcastError):
                brake()
            raise

    def _note_stop(self) -> None:
        self._stops += 1
        self._holding = self._lost = None

    def _abandon(self) -> None:
        """Brake whatever this client has set in motion, and leave other clients' motions alone."""
        was_holding = self._holding is not None
        self._note_stop()
        if was_holding or self._sends_heartbeats:
            with suppress(LimbcastError):  # A master that we cannot reach stops by itself.
                reply = self._channel.request("stop" if was_holding else "abandon")
                self._braking = reply or self._braking

    def _abandon_and_wait(self) -> None:
        self._abandon()
        braking, self._braking = self._braking, {}
        with suppress(LimbcastError):
            self._finish(braking)

    def _finish(self, reply: Result) -> Result:
        """The result of a command, once the job that it may have started has ended."""
        pause = _FIRST_POLL
        while "job" in reply:
            answer = self._channel.request("job", job=reply["job"])
            if answer["done"]:
                return dict(answer["result"])
            self._channel.sleep(pause)
            pause = min(2 * pause, _LAST_POLL)
        return reply

    def _beat(self) -> None:
        """Tell the master that the owner of our motions is alive."""
        interrupt = interrupts.last_uncaught_interrupt()
        if interrupt is not None and interrupt is not self._handled_interrupt:
            self._handled_interrupt = interrupt
            self._abandon()
        if held := self._holding:
            try:
                self._channel.request("hold")
            except LimbcastError as error:
                if self._holding is held:
                    self._holding, self._lost = None, error
        elif self._sends_heartbeats:
            with suppress(LimbcastError):  # Whoever waits for a motion finds out for themselves.
                self._channel.request("heartbeat")


# For limbcast's own clients: functions, so that users see only the class above.


def channel_of(session: Session) -> Channel:
    return session._channel


def begin(session: Session, name: str, args: Result) -> Result:
    """Send a command whose motion the session owns, and give the reply without waiting."""
    return session._command(name, **args)


def see_through(session: Session, name: str, args: Result, *, hold: bool = False) -> Result:
    """Run a command to its end. With `hold`, keep repeating `hold` for it meanwhile."""
    if not hold:
        return session._run(name, **args)
    try:
        with session._if_interrupted(session.stop):
            reply = session._command(name, **args)
            session._holding = object()
            return session._finish(reply)
    finally:
        session._holding = session._lost = None


def number(name: str, value: float) -> float:
    """A user's number as a plain float."""
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise BadInput(f"{name} must be a finite number, not {value!r}")
    return float(value)
