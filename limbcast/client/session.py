"""One client's conversation with the master: starting motions, and keeping them alive.

Every motion has an owner, and the master brakes it when the owner falls silent. A `Session` is
that owner. It sends the heartbeat, waits for jobs, and stops its motions when its program is
interrupted. `Robot` is the user's view of it.

There are two kinds of motion. A job, such as an arm's move, ends by itself, and the command
`heartbeat` keeps it alive. A leased motion, such as a walk, has no end of its own, and lasts while
the client keeps renewing its lease. On the wire, the command that renews a lease is named `hold`.

Any thread and any signal handler may use a session, so it takes no lock: a signal handler would
wait forever for a lock that its own thread holds. Each change of the shared state is one
assignment or one operation on a dictionary instead, which Python carries out as a whole.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from limbcast.client import interrupts
from limbcast.client.channel import Channel, Result
from limbcast_shared.errors import BadInput, LimbcastError, Refused

POLL_PERIOD = 0.04
"""Seconds between two questions to the master, while a client waits for something."""
WALK = "walk"
"""The key of the walk among a session's leased motions."""

_FIRST_POLL_PERIOD = 0.002  # Seconds. Many jobs end at once, so the first questions come sooner.


@dataclass(eq=False)
class ClientLease:
    """The client's record of a leased motion: a walk, or `Robot.follow`."""

    expires_at: float = math.inf
    """The time, on the channel's clock, at which the master ends the motion by itself."""
    error: LimbcastError | None = None
    """Why the master no longer renews it."""
    is_reported: bool = False
    """Whether `error` has been raised to the user."""


Leases = dict[object, ClientLease]
# What `Session.leases` was when this thread entered its `ending_at_stop` block.
_leases_at_start: ContextVar[Leases] = ContextVar("leases_at_start")


class Session:
    """The owner of one client's motions.

    Attributes:
        channel: The connection to the master.
        leases: The leased motions that were begun since this client's last stop. The key is `WALK`,
            or an arm's `Stream`. Each stop replaces the dictionary with a new, empty one. A thread
            keeps a reference to it before sending a command, and adds its lease to that. If a
            stop came meanwhile, the lease lands in the discarded dictionary, and cannot revive the
            motion. Likewise, `self.leases is leases` means that no stop has come since.
    """

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.leases: Leases = {}
        self._sends_heartbeats = False  # True from the first command that may move the robot.
        # The last Ctrl-C that is already dealt with, so that it does not brake a later motion.
        self._handled_interrupt = interrupts.last_uncaught_interrupt()
        self._braking_reply: Result = {}  # What the master last answered to `_abandon`.
        channel.repeat(self._send_heartbeat)

    def start_motion(self, name: str, /, **args: Any) -> Result:
        """Send a command that may move the robot, and give the master's reply without waiting.

        The motion lasts only while this client lives.

        Raises:
            Refused: This client stopped the robot while the command was being sent, or at any
                earlier time within the present `ending_at_stop` block.
        """
        leases = _leases_at_start.get(self.leases)
        self._handled_interrupt = interrupts.last_uncaught_interrupt()
        interrupts.call_on_interrupt(self._abandon)
        if not self._sends_heartbeats:
            with suppress(BadInput):  # An older master does not know the command.
                self.channel.request("heartbeat")
                self._sends_heartbeats = True
        if self.leases is leases:
            reply = self.channel.request(name, **args)
            if self.leases is leases:
                return reply
            # Our stop may have reached the master before this command did, so stop again.
            self.channel.request("stop")
        raise Refused("overruled by `stop`")

    def run_motion(self, name: str, /, **args: Any) -> Result:
        """Like `start_motion`, but wait for the result. An interruption stops the robot."""
        with self.braking_if_interrupted(self.stop):
            return self.await_job(self.start_motion(name, **args))

    def await_job(self, reply: Result) -> Result:
        """Give a command's result, once the job that its reply may name has ended."""
        pause = _FIRST_POLL_PERIOD
        while "job" in reply:
            answer = self.channel.request("job", job=reply["job"])
            if answer["done"]:
                return dict(answer["result"])
            self.channel.sleep(pause)
            pause = min(2 * pause, POLL_PERIOD)
        return reply

    def stop(self, command: str = "stop", /, **args: Any) -> None:
        """Send `stop` or `estop`, which ends every motion, and wait for it to complete."""
        self.leases = {}
        self.await_job(self.channel.request(command, **args))

    def wait(self, seconds: float) -> LimbcastError | None:
        """Let time pass, unless a leased motion is lost. An interruption brakes our motions.

        Returns:
            The error that ended a leased motion, if one did. All threads that are waiting at that
            moment get it. If none is, the next call gets it.
        """
        deadline = self.channel.now() + seconds
        watched: set[ClientLease] = set()
        with self.braking_if_interrupted(self._abandon_and_wait):
            while True:
                watched |= {lease for lease in self.leases.copy().values() if not lease.is_reported}
                lost = [lease for lease in watched if lease.error is not None]
                seconds_left = deadline - self.channel.now()
                if lost or seconds_left < 1e-9:  # The margin allows for rounding.
                    break
                self.channel.sleep(min(seconds_left, POLL_PERIOD))
        for lease in lost:
            lease.is_reported = True
        return lost[0].error if lost else None

    def close(self) -> None:
        """Brake this client's motions, wait until they are at rest, and disconnect."""
        try:
            self._abandon_and_wait()
        finally:
            interrupts.forget(self._abandon)
            self.channel.close()

    @contextmanager
    def ending_at_stop(self) -> Iterator[None]:
        """Have `start_motion` refuse, within this block, once this client has stopped the robot."""
        token = _leases_at_start.set(self.leases)
        try:
            yield
        finally:
            _leases_at_start.reset(token)

    @contextmanager
    def braking_if_interrupted(self, brake: Callable[[], None]) -> Iterator[None]:
        """Call `brake` if Ctrl-C, or an exception from a signal handler, ends this block."""
        try:
            yield
        except LimbcastError:
            raise
        except BaseException:
            with suppress(LimbcastError):
                brake()
            raise

    def _active_leases(self) -> Leases:
        now, leases = self.channel.now(), self.leases.copy()
        return {
            key: lease
            for key, lease in leases.items()
            if not lease.error and now < lease.expires_at
        }

    def _abandon(self) -> None:
        """Brake whatever this client has set in motion, and leave other clients' motions alone."""
        had_lease = bool(self._active_leases())
        self.leases = {}
        if had_lease or self._sends_heartbeats:
            with suppress(LimbcastError):  # A master that we cannot reach stops by itself.
                # `abandon` stops the robot only if this client has a job under way.
                reply = self.channel.request("stop" if had_lease else "abandon")
                self._braking_reply = reply or self._braking_reply

    def _abandon_and_wait(self) -> None:
        self._abandon()
        reply, self._braking_reply = self._braking_reply, {}
        with suppress(LimbcastError):
            self.await_job(reply)

    def _send_heartbeat(self) -> None:
        """Tell the master that the owner of our motions is alive."""
        interrupt = interrupts.last_uncaught_interrupt()
        if interrupt is not None and interrupt is not self._handled_interrupt:
            self._handled_interrupt = interrupt
            self._abandon()
        active = self._active_leases()
        if not (active or self._sends_heartbeats):
            return
        errors: dict[object, LimbcastError] = {}
        try:
            # On a robot with legs and arms, the motion of one half may be lost and the other's not.
            lost = self.channel.request("hold" if active else "heartbeat").get("lost", {})
            for key in active:
                if cause := lost.get("leg" if key == WALK else "arm"):
                    errors[key] = Refused(cause["reason"], **cause["details"])
        except LimbcastError as error:
            # Whoever waits for a job finds out for themselves. Only leased motions need to be told.
            errors = dict.fromkeys(active, error)
        for key, lease_error in errors.items():
            # A lease that is no longer there was ended or replaced by ourselves.
            if self.leases.get(key) is active[key]:
                active[key].error = lease_error
