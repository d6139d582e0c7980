"""What a client can do with any robot, whether it walks or has arms."""

import math
import numbers
from collections.abc import Callable, Sequence
from types import TracebackType
from typing import Self

from limbcast.channel import Channel, Result
from limbcast.simulation import Simulation
from limbcast_shared.errors import BadInput, Fault, LimbcastError, Refused

SLAVE_PATIENCE = 10.0
_RECOVERY_PATIENCE = 3.0  # A limb takes a moment to notice that it is well again.
_FIRST_POLL, _LAST_POLL = 0.002, 0.04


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
        channel.repeat(self._hold)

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
        """Make the planned stop, and return once the robot is at rest."""
        self._holding = self._lost = None
        self._finish(self._channel.request("stop"))

    def estop(self, *, limp: bool = False) -> None:
        """Freeze every limb at once, or drop its torque. This is latched until `resume`."""
        self._holding = self._lost = None
        self._channel.request("estop", limp=bool(limp))

    def resume(self, *, without: str | Sequence[str] = ()) -> None:
        """Clear an emergency stop, or a fault whose cause is gone. Nothing moves yet.

        A walker can go on `without` some legs, until a `resume` that no longer names them. If its
        legs change while it is on its feet, it steps into the new stance.
        """
        names = [without] if isinstance(without, str) else list(without)
        if self.status()["fault"]:
            self.stop()  # Only waits: a fault has the robot stopping already.
        deadline = self._channel.now() + _RECOVERY_PATIENCE
        while True:
            try:
                result = self._channel.request("resume", **({"without": names} if names else {}))
                break
            except Fault:
                if self._channel.now() > deadline:
                    raise
                self._channel.sleep(0.1)
        if self._finish(result).get("stand"):
            self._finish(self._channel.request("stand"))

    def wait(self, seconds: float) -> None:
        """Let time pass. Raises if something ends the motion that this client is holding."""
        if number("seconds", seconds) < 0:
            raise BadInput(f"seconds must not be negative, not {seconds}")
        deadline = self._channel.now() + seconds
        while self._lost is None and (left := deadline - self._channel.now()) > 1e-9:
            self._channel.sleep(min(left, _LAST_POLL))
        if (lost := self._lost) is not None:
            self._lost = None
            fault = self.status()["fault"]
            raise Fault(fault) if fault else lost

    def close(self) -> None:
        """Stop what this client drives and disconnect. A launched robot's processes end."""
        if self._closed:
            return
        self._closed = True
        try:
            if self._holding:
                self.stop()
        except LimbcastError:
            pass  # Without our heartbeat the robot stops by itself.
        finally:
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

    def _hold(self) -> None:
        if held := self._holding:
            try:
                self._channel.request("hold")
            except LimbcastError as error:
                if self._holding is held:
                    self._holding, self._lost = None, error


# For limbcast's own clients: functions, so that users see only the class above.


def channel_of(session: Session) -> Channel:
    return session._channel


def see_through(session: Session, name: str, args: Result, *, hold: bool = False) -> Result:
    """Run a command to its end. Ctrl-C stops the robot, and with `hold` so does our death."""
    try:
        reply = session._channel.request(name, **args)
        if hold:
            session._holding = object()
        return session._finish(reply)
    except KeyboardInterrupt:
        session.stop()
        raise
    finally:
        if hold:  # Or it would end the heartbeat of another arm's stream.
            session._holding = session._lost = None


def number(name: str, value: float) -> float:
    """A user's number as a plain float."""
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise BadInput(f"{name} must be a finite number, not {value!r}")
    return float(value)
