"""The part of `Robot` that applies to every robot, whichever limbs it has.

The functions at the end are for limbcast's own programs. They are not methods, so that users see
only the public API on a `Robot`.
"""

import logging
from collections.abc import Callable, Collection, Generator, Sequence
from functools import cached_property, wraps
from typing import Any, Self, TypeVar, cast

from limbcast.client.channel import Channel
from limbcast.client.session import POLL_PERIOD, WALK, Session
from limbcast.client.simulation import Simulation
from limbcast.client.state_stream import stream_states
from limbcast_shared.errors import BadInput, Fault, Refused
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.protocol.command_kinds import MAX_STATE_RATE, MIN_STATE_RATE
from limbcast_shared.protocol.description import robot_from_description
from limbcast_shared.protocol.results import RobotDescription, State, Status
from limbcast_shared.validation import finite_number

log = logging.getLogger("limbcast")

SLAVE_TIMEOUT = 10.0
"""Seconds that a command waits, by default, for slaves that have not joined yet."""
# For how many seconds `resume` tries again while the master still sees the fault. A limb takes a
# moment to notice that the cause is gone.
_RECOVERY_TIMEOUT = 3.0
_RECOVERY_POLL_PERIOD = 0.1  # Seconds between two such tries.

_Method = TypeVar("_Method", bound=Callable[..., Any])


def ended_by_stop(method: _Method) -> _Method:
    """Mark a method that moves the robot, so that a stop also ends what it has yet to send.

    Such a method may wait for slaves first, or send several commands. If another thread or a
    signal handler stops the robot meanwhile, the method's next command raises `Refused`.
    """

    @wraps(method)
    def call(robot: "RobotBase", /, *args: Any, **named: Any) -> Any:
        with robot._session.ending_at_stop():
            return method(robot, *args, **named)

    return cast(_Method, call)


class RobotBase:
    """Reading a robot's state, stopping it, waiting, and disconnecting."""

    def __init__(
        self,
        channel: Channel,
        address: str,
        simulation: Simulation | None = None,
        shut_down: Callable[[], None] = lambda: None,
    ) -> None:
        """Users get a robot from `connect` or `launch`, and do not call this.

        Args:
            channel: The connection to the master. The robot closes it.
            address: The master's address.
            simulation: What `sim` gives, if the robot is simulated.
            shut_down: Ends the processes that were launched for this robot.
        """
        self.address = address
        """Where other programs and the command line reach the same master."""
        self._session, self._simulation = Session(channel), simulation
        # A list of one, because `pop` is atomic: of several threads that call `close`, only the one
        # that gets this entry closes the robot.
        self._pending_shut_down = [shut_down]

    def __enter__(self) -> Self:
        """Give the robot, which is closed at the end of the `with` block."""
        return self

    def __exit__(self, *exception: object) -> None:
        """Close the robot."""
        self.close()

    @property
    def sim(self) -> Simulation:
        """The simulator behind a robot that `launch` started.

        Raises:
            Refused: The robot is real, or was joined with `connect`.
        """
        if self._simulation is None:
            raise Refused("only a robot that `launch` simulates has a `sim`")
        return self._simulation

    def status(self) -> Status:
        """Ask the master what the robot is doing now.

        Returns:
            The robot's state, any latched fault, and each limb's link, joints and servos.
            `help(limbcast.Status)` lists the keys.

        Raises:
            NoConnection: The master does not answer.
        """
        return cast(Status, self._session.channel.request("status"))

    def stream(self, rate: float = 25, *, events: bool = False) -> Generator[State, None, None]:
        """Give the robot's state again and again, as the master pushes it.

        The first state comes at once. A loop that is slower than `rate` gets the newest state each
        time, and never holds up the master. A watch-only key (`keygen --watch`) is enough. Each
        thread needs a stream of its own.

            for state in robot.stream(rate=10):
                print(state["time"], state["state"])

        Args:
            rate: States per second, from 0.2 to 50. Limbs report about 25 times a second.
            events: Also give every command, report, target and fault since the previous state.
                The master keeps about 10 s of them for a reader that is late.

        Returns:
            An endless iterator of dictionaries. Each has the keys of `status`, and `time` and
            `events`; see `help(limbcast.State)`. Drop it or `close` it to end the stream.

        Raises:
            NoConnection: While iterating: the master has not answered for 3 s.
            Fault: While iterating: the master has been restarted.
            Refused: While iterating: the master serves too many streams already.
        """
        rate = finite_number("rate", rate)
        nearest = min(max(rate, MIN_STATE_RATE), MAX_STATE_RATE)
        if rate != nearest:
            cause = f"rate must be from {MIN_STATE_RATE:g} to {MAX_STATE_RATE:g}, not {rate:g}"
            raise BadInput(cause, value=rate, limit=nearest)
        return stream_states(self._session.channel, rate, events=bool(events))

    def describe(self) -> RobotDescription:
        """Ask the master for its robot file, as plain data in SI units.

        Returns:
            The body and the limbs, with their joints, limits and servos.
            `help(limbcast.RobotDescription)` lists the keys.

        Raises:
            NoConnection: The master does not answer.
        """
        return cast(RobotDescription, self._session.channel.request("describe"))

    def stop(self) -> None:
        """Brake every limb and tool, and return once the robot is at rest.

        This ends every client's motions. It may be called from any thread and from a signal
        handler, and it is sent at once, whatever else this robot is waiting for. A method that
        was moving the robot raises `Refused`.

        Raises:
            Fault: A limb failed while the robot was braking, or the master does not answer.
        """
        self._session.stop()

    def estop(self, *, limp: bool = False) -> None:
        """Freeze every limb at once. Nothing can move again until `resume`.

        Like `stop`, this may be called from any thread and from a signal handler.

        Args:
            limp: Switch the torque off instead of holding. The robot may fall.

        Raises:
            NoConnection: The master does not answer.
        """
        self._session.stop("estop", limp=bool(limp))

    @ended_by_stop
    def resume(self, *, without: str | Sequence[str] = ()) -> None:
        """Clear an emergency stop, or a fault whose cause is gone. That moves nothing.

        If the set of legs changes while the robot is on its feet, it steps into the new stance.

        Args:
            without: The legs to leave out, so that the robot walks on the others. A `resume` that
                names none takes them back, unless it has an emergency stop or a fault to clear.

        Raises:
            BadInput: The robot has no such leg.
            Refused: The robot is moving, or cannot stand on the remaining legs.
            Fault: The fault's cause is still there.
        """
        session = self._session
        names = [without] if isinstance(without, str) else list(without)
        if self.status()["fault"]:
            session.leases.clear()
            # The fault is already braking the robot. This stop only serves to wait until it is at
            # rest.
            session.await_job(session.channel.request("stop"))
        deadline = session.channel.now() + _RECOVERY_TIMEOUT
        while True:
            try:
                reply = session.start_motion("resume", **({"without": names} if names else {}))
                break
            except Fault:
                if session.channel.now() > deadline:
                    raise
                session.channel.sleep(_RECOVERY_POLL_PERIOD)
        # The master asks for a `stand` if the set of legs has changed under a robot on its feet.
        if session.await_job(reply).get("stand"):
            session.leases.pop(WALK, None)  # As after `stand`, the next `drive` begins a new walk.
            session.run_motion("stand")
        elif not names and (left_out := self.status().get("without")):
            log.warning("still without %s: `resume` again to walk on all legs", ", ".join(left_out))

    def wait(self, seconds: float) -> None:
        """Let time pass, and watch over the motion that `drive` or `follow` has begun.

        If the wait is interrupted, as by Ctrl-C, whatever this client has set in motion stops.

        Args:
            seconds: How long to wait.

        Raises:
            Refused: Another client stopped that motion, or the master refused its velocity.
            Fault: A fault or an emergency stop ended it, or the master does not answer.
        """
        if finite_number("seconds", seconds) < 0:
            raise BadInput(f"seconds must not be negative, not {seconds}", value=seconds, limit=0)
        if (error := self._session.wait(seconds)) is not None:
            status = self.status()
            if status["fault"]:
                raise Fault(status["fault"], **status.get("fault_details", {}))
            raise error

    def close(self) -> None:
        """Stop what this client has set in motion, and disconnect.

        The processes of a robot from `launch` end too. A second call does nothing.
        """
        try:
            shut_down = self._pending_shut_down.pop()
        except IndexError:
            return
        try:
            self._session.close()
        finally:
            shut_down()

    @cached_property
    def _model(self) -> RobotModel:
        return robot_from_description(self._session.channel.request("describe"))


def session_of(robot: RobotBase) -> Session:
    """Give the session, through which a program can send any command that moves the robot."""
    return robot._session


def channel_of(robot: RobotBase) -> Channel:
    """Give the connection to the master, for commands that move nothing and for its clock."""
    return robot._session.channel


def model_of(robot: RobotBase) -> RobotModel:
    """Give the robot's model. The master is asked for it only once."""
    return robot._model


def await_limbs(robot: RobotBase, names: Collection[str], timeout: float = SLAVE_TIMEOUT) -> Status:
    """Give the slaves of these limbs up to `timeout` seconds to join and read their joints.

    It is no error if they do not. The master refuses the next command, and names the cause.

    Returns:
        The last status that was read.
    """
    channel = channel_of(robot)
    deadline = channel.now() + finite_number("timeout", timeout)
    while True:
        status = robot.status()
        is_worth_waiting = any(_is_awaited(status, name, names) for name in status["limbs"])
        if status["fault"] or not is_worth_waiting or channel.now() >= deadline:
            return status
        channel.sleep(POLL_PERIOD)


def _is_awaited(status: Status, name: str, needed: Collection[str]) -> bool:
    """Tell whether `await_limbs` should keep waiting for the limb `name`.

    `needed` names the limbs that the next command uses.
    """
    limb = status["limbs"][name]
    is_homing = status.get("arms", {}).get(name) == "homing"
    if limb["ready"] or limb["needs_homing"] or is_homing or name in status.get("without", ()):
        return False
    # A limb that is not needed is awaited too while it reports a fault, since a slave that has just
    # started may do so for a moment.
    return name in needed or limb["fault"] is not None
