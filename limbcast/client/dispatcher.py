"""The thread that owns a client's sockets, and carries the requests of all other threads.

Python runs signal handlers, and raises KeyboardInterrupt, only in the main thread. Since that
thread never touches a socket and never holds a lock here, it can be interrupted anywhere, and the
handler can make requests of its own. Callers and the dispatcher share only `SimpleQueue`s, which
are reentrant, and plain flags. For the same reason the dispatcher does not log: the interrupted
thread may hold the log's lock.

The master refuses a command that moves the robot unless it proves that it is fresh. The proof is
the master's session id and time, quoted from a recent reply. This module calls that reply the
token.

The sockets are those of the messaging library ZeroMQ. A "dealer" is its kind of socket that can
have many requests under way at once. A "call" is one command whose caller waits for the reply.

Each turn of the thread takes over the new calls, hands out the replies, fails the calls that can
no longer succeed, and sends those that are due. A command that is safe to repeat, such as a stop
or a question, is sent again until it is answered. Any other is sent once.
"""

import math
import socket
import threading
import time
import weakref
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import Any

import zmq

from limbcast_shared.errors import BadInput, Fault, LimbcastError, NoConnection, Refused
from limbcast_shared.protocol import wire
from limbcast_shared.protocol.command_kinds import (
    BRAKE_COMMANDS,
    KEEP_ALIVE_COMMANDS,
    READ_COMMANDS,
    STOP_COMMANDS,
)
from limbcast_shared.protocol.messages import Command, Rejection, Reply, StateUpdate
from limbcast_shared.transport.connection_monitor import ConnectionMonitor
from limbcast_shared.transport.sockets import Network, Socket, drain, is_writable, send

# All in seconds.
_RESEND_PERIOD = 0.2  # Between two sendings of an unanswered command that only reads.
_URGENT_RESEND_PERIOD = 0.1  # Likewise for an urgent command, and for the ping for a token.
_TOKEN_LIFE = 0.3  # How long a token is used. The master accepts one for a second.
_BUSY_POLL = 0.02  # The longest sleep while a call is waiting.
_IDLE_POLL = 0.1  # The longest sleep otherwise.

# From each socket in one turn, so that a flood of replies cannot hold up a stop.
_MAX_REPLIES_AT_ONCE = 20
_URGENT = STOP_COMMANDS | KEEP_ALIVE_COMMANDS  # These have a connection of their own.
_NEED_NO_TOKEN = READ_COMMANDS | STOP_COMMANDS | {"heartbeat"}
_START_NO_MOTION = _NEED_NO_TOKEN | BRAKE_COMMANDS  # A later stop need not overrule these.


class ConnectionClosed(NoConnection):
    """The connection was closed before a request had its reply."""

    def __init__(self, message: str = "this connection has been closed") -> None:
        super().__init__(message)


@dataclass
class _Call:
    """A command that waits for its reply."""

    command: Command
    deadline: float
    """When it times out, by `time.monotonic`."""
    outcome: SimpleQueue[Reply | Exception] = field(default_factory=SimpleQueue)
    """Where the dispatcher puts the reply or the error, for the caller to take."""
    abandoned: bool = False
    """Its caller has stopped waiting."""
    times_sent: int = 0
    send_due: float = -math.inf
    """When to send it next. It is infinite once a command that may not be repeated has gone out."""

    @property
    def may_be_sent(self) -> bool:
        """Whether it has not gone out yet, or may go out again."""
        return self.send_due < math.inf


class Dispatcher:
    """Sends commands and matches replies to them. No command waits for another's reply.

    Stops and the heartbeat have a connection of their own, so they do not even wait for the bytes
    of other commands.
    """

    def __init__(
        self,
        network: Network,
        endpoint: str,
        unanswered: str,
        new_command: Callable[[str, dict[str, Any]], Command],
        inboxes: Mapping[str, SimpleQueue[StateUpdate]],
    ) -> None:
        """Connect, and start the thread.

        Args:
            network: Makes the sockets, and is closed with the dispatcher.
            endpoint: Where the master or the simulator listens.
            unanswered: The error message for when nobody answers.
            new_command: Makes the client's next command from a name and arguments.
            inboxes: Where to put the states that the master pushes, by their subscription.
        """
        self._network, self._no_answer_message = network, unanswered
        self._new_command, self._inboxes = new_command, inboxes
        self._ordinary = network.connect(zmq.DEALER, endpoint)
        self._urgent = network.connect(zmq.DEALER, endpoint)
        role = "simulator" if endpoint == network.address.simulator else "master"
        endpoints = {self._ordinary: endpoint, self._urgent: endpoint}
        # The monitor tells why a connection is missing, such as a refused key, and dials again.
        self._monitor = ConnectionMonitor(network, f"the {role} at {network.address}", endpoints)

        # The callers' threads use these too.
        self._submitted: SimpleQueue[_Call] = SimpleQueue()
        self._closing = self._ended = False
        self._wake_reader, self._wake_writer = socket.socketpair()
        for end in (self._wake_reader, self._wake_writer):
            end.setblocking(False)
            # The pair is closed by the garbage collector, and neither by `close` nor at exit, since
            # a caller may be about to write to it.
            weakref.finalize(self, end.close).atexit = False

        # Only the dispatcher's thread uses these.
        self._calls: dict[int, _Call] = {}  # By the command's id.
        self._version = wire.NEWEST_VERSION  # Of the protocol.
        self._subscriptions: set[str] = set()  # Those that the master is pushing states for.
        self._last_stop: Command | None = None
        self._token: Reply | None = None
        self._token_expiry = -math.inf
        self._ping_due = dict.fromkeys(endpoints, -math.inf)  # When each socket may next ping.
        self._unreadable_reply: str | None = None  # Why the last reply could not be decoded.
        threading.Thread(target=self._run, name="limbcast-dispatcher", daemon=True).start()

    def call(self, command: Command, timeout: float) -> Reply:
        """Send a command and wait up to `timeout` seconds for its reply.

        Raises:
            NoConnection: No reply came, a key was refused, or the connection was closed.
            Refused: A stop was requested before this moving command had been sent.
        """
        call = _Call(command, deadline=time.monotonic() + timeout)
        try:
            self._submitted.put(call)
            self._wake()
            outcome = self._await(call)
        finally:
            call.abandoned = True
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def close(self) -> None:
        """Close the network once every stop has its answer or has timed out. Other calls fail."""
        self._closing = True
        self._wake()
        while not self._ended:  # `Thread.join` takes a lock, which a nested `close` would need.
            time.sleep(0.001)

    def _wake(self) -> None:
        """End the thread's sleep, by writing to a socket that it polls."""
        with suppress(BlockingIOError):  # The thread has many wake-ups waiting already.
            self._wake_writer.send(b"\0")

    def _await(self, call: _Call) -> Reply | Exception:
        """Wait for a call's outcome.

        A call that was submitted after the thread's last turn never gets one, and fails as closed.
        """
        while not (self._ended and call.outcome.empty()):
            with suppress(Empty):
                return call.outcome.get(timeout=_BUSY_POLL)
        return ConnectionClosed()

    # Everything below runs in the dispatcher's thread.

    def _run(self) -> None:
        poller = zmq.Poller()
        for source in (self._ordinary, self._urgent, self._wake_reader):
            poller.register(source, zmq.POLLIN)
        try:
            while True:
                with suppress(BlockingIOError):
                    self._wake_reader.recv(4096)
                # Read this before taking the calls, so that a stop submitted before `close` is
                # always sent.
                closing = self._closing
                self._take_submitted()
                self._take_replies()
                self._end_closed_subscriptions()
                now = time.monotonic()
                self._end_failed_calls(now, closing)
                if closing and not self._calls:
                    return
                self._send_due_calls(now)
                # A socket that is not connected yet ends the sleep when it becomes writable.
                for dealer in (self._ordinary, self._urgent):
                    awaited = 0 if is_writable(dealer) else zmq.POLLOUT
                    poller.modify(dealer, zmq.POLLIN | awaited)
                poller.poll(round(1000 * (_BUSY_POLL if self._calls else _IDLE_POLL)))
        finally:
            try:
                self._monitor.close()
                self._network.close()
            finally:
                self._ended = True

    def _take_submitted(self) -> None:
        """Take over the callers' new calls, and remember the newest stop among them."""
        while not self._submitted.empty():
            call = self._submitted.get()
            command = call.command
            self._calls[command.id] = call
            is_newest = self._last_stop is None or command.id > self._last_stop.id
            if command.name in STOP_COMMANDS and is_newest:
                self._last_stop = command

    def _take_replies(self) -> None:
        for dealer in (self._urgent, self._ordinary):
            for *_, data in drain(dealer, _MAX_REPLIES_AT_ONCE):
                try:
                    message, version = wire.decode_with_version(data)
                except wire.WrongVersion as error:
                    self._end_all(LimbcastError, str(error))
                except BadInput as error:
                    self._unreadable_reply = str(error)
                else:
                    if isinstance(message, Reply):
                        self._take_reply(message)
                    elif isinstance(message, StateUpdate):
                        self._take_update(message)
                    elif isinstance(message, Rejection):
                        self._take_rejection(message, version)

    def _take_update(self, update: StateUpdate) -> None:
        self._subscriptions.add(update.subscription)
        if (inbox := self._inboxes.get(update.subscription)) is not None:
            inbox.put(update)

    def _end_closed_subscriptions(self) -> None:
        """Unsubscribe, with a rate of 0, from each stream whose reader has removed its inbox."""
        for name in [name for name in self._subscriptions if name not in self._inboxes]:
            self._subscriptions.remove(name)
            self._send_without_waiting(self._ordinary, "subscribe", subscription=name, rate=0)

    def _take_rejection(self, rejection: Rejection, version: int) -> None:
        """Handle the master's refusal to read a message.

        If the master only speaks an older protocol version, fall back to that, and send again what
        may be repeated. Any other rejection fails all calls.
        """
        if rejection.kind != "version" or version not in wire.VERSIONS:
            self._end_all(LimbcastError, rejection.reason)
        elif version != self._version:
            self._version = version
            self._ping_due = dict.fromkeys(self._ping_due, -math.inf)
            for call in self._calls.values():
                if call.may_be_sent:
                    call.send_due = -math.inf

    def _take_reply(self, reply: Reply) -> None:
        """End the call that a reply answers. Keep the reply as the token if it is the newest."""
        self._unreadable_reply = None
        token = self._token
        # Replies on the two connections can overtake each other, so their times are compared.
        if (
            token is None
            or reply.master_session != token.master_session
            or reply.time >= token.time
        ):
            self._token, self._token_expiry = reply, time.monotonic() + _TOKEN_LIFE
        if (call := self._calls.get(reply.id)) is not None:
            self._end(call, reply)

    def _end_failed_calls(self, now: float, closing: bool) -> None:
        """Fail the calls that have timed out, that nobody waits for, or that a stop overrules."""
        if (key_trouble := self._monitor.check(now)) is not None:
            self._end_all(NoConnection, key_trouble)
        for call in list(self._calls.values()):
            is_stop = call.command.name in STOP_COMMANDS
            if now > call.deadline:
                self._end(call, self._timeout_error())
            elif (closing or call.abandoned) and not is_stop:
                self._end(call, ConnectionClosed())
            elif (stop := self._overruling_stop(call)) is not None:
                self._end(call, Refused(f"overruled by `{stop.name}`"))

    def _overruling_stop(self, call: _Call) -> Command | None:
        """Give the stop that cancels a call, if there is one.

        A stop cancels a command that may move the robot, was requested before the stop, and has yet
        to be sent or sent again. Command ids rise, so they tell the order.
        """
        stop, command = self._last_stop, call.command
        if stop is None or stop.id < command.id or command.name in _START_NO_MOTION:
            return None
        return stop if call.may_be_sent else None

    def _timeout_error(self) -> Fault:
        if self._unreadable_reply is None:
            return NoConnection(self._no_answer_message)
        return NoConnection(
            f"the reply cannot be read ({self._unreadable_reply}): "
            "check the address, and install the same limbcast on every machine"
        )

    def _send_due_calls(self, now: float) -> None:
        """Send stops first, and the rest in order. If a call lacks a fresh token, ping for one."""
        due = [call for call in self._calls.values() if now >= call.send_due]
        due.sort(key=lambda call: (call.command.name not in STOP_COMMANDS, call.command.id))
        for call in due:
            dealer = self._dealer_for(call)
            if dealer is None:
                continue
            if call.command.name in _NEED_NO_TOKEN or now < self._token_expiry:
                self._send(call, dealer, now)
            elif now >= self._ping_due[dealer]:
                self._send_without_waiting(dealer, "ping")  # Any reply carries a token.
                self._ping_due[dealer] = now + _URGENT_RESEND_PERIOD

    def _dealer_for(self, call: _Call) -> Socket | None:
        """Choose a connection that is up. An urgent command tries each of the two in turn."""
        if call.command.name not in _URGENT:
            choices = [self._ordinary]
        elif call.times_sent % 2 == 0:
            choices = [self._urgent, self._ordinary]
        else:
            choices = [self._ordinary, self._urgent]
        return next((dealer for dealer in choices if is_writable(dealer)), None)

    def _send_without_waiting(self, dealer: Socket, name: str, /, **args: Any) -> None:
        """Send a command of the dispatcher's own, whose reply nobody waits for."""
        send(dealer, wire.encode(self._new_command(name, args), version=self._version))

    def _send(self, call: _Call, dealer: Socket, now: float) -> None:
        command = call.command
        if self._token is not None:
            command = command.model_copy(
                update={
                    "master_session": self._token.master_session,
                    "master_time": self._token.time,
                }
            )
        try:
            data = wire.encode(command, version=self._version)
        # The caller gave arguments that msgpack, the wire format, cannot encode.
        except Exception as error:
            self._end(call, error)
            return
        self._take_submitted()  # Encoding a long path takes time, in which a stop may have come.
        if self._overruling_stop(call) is not None:
            return
        send(dealer, data)
        call.times_sent += 1
        if command.name in _URGENT:
            call.send_due = now + _URGENT_RESEND_PERIOD
        elif command.name in READ_COMMANDS:
            call.send_due = now + _RESEND_PERIOD
        else:  # Carrying it out twice might do harm.
            call.send_due = math.inf

    def _end(self, call: _Call, outcome: Reply | Exception) -> None:
        del self._calls[call.command.id]
        call.outcome.put(outcome)

    def _end_all(self, kind: type[LimbcastError], reason: str) -> None:
        for call in list(self._calls.values()):
            self._end(call, kind(reason))
