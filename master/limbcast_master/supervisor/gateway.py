"""The master's edge: it turns peers' bytes into calls of the `Supervisor`, and back into bytes.

This is the only part of the master that knows the protocol's versions and the peers' access
rights. It has no sockets, so the real server and the virtual rig both use it.
"""

import logging

from limbcast_master.supervisor.supervisor import Supervisor
from limbcast_shared.errors import BadInput, LimbcastError, Refused
from limbcast_shared.protocol import wire
from limbcast_shared.protocol.command_kinds import READ_COMMANDS
from limbcast_shared.protocol.messages import Command, Rejection, Reply, Welcome
from limbcast_shared.transport.drop_log import DropLog
from limbcast_shared.transport.keys import Access, watch_only_reason
from limbcast_shared.transport.sockets import Incoming
from limbcast_shared.validation import Value

log = logging.getLogger(__name__)

# The commands of a watcher, which is a peer whose key lets it read but not control. A watcher owns
# no motion, so its heartbeat does nothing. It is allowed because a client sends one before it asks
# to move, and the refusal should name the move.
_WATCH_COMMANDS = READ_COMMANDS | {"heartbeat"}


class Gateway:
    """Answers each peer in the version of the protocol that the peer speaks.

    Attributes:
        supervisor: It makes the decisions.
        drop_log: Where dropped messages are reported. Flush it now and then.
    """

    def __init__(self, supervisor: Supervisor) -> None:
        self.supervisor = supervisor
        self.drop_log = DropLog(log)
        # The protocol version of each limb's frame messages. It is the oldest until the limb's
        # slave has said hello, because an old slave may still be running from the time of an
        # earlier master.
        self._frame_versions = dict.fromkeys(supervisor.robot.limb_names, wire.OLDEST_VERSION)

    def answer(self, incoming: Incoming, now: float) -> bytes | None:
        """Take in one message, and give the answer if there is one.

        A bad message is counted, logged and dropped. `now` is the master's time in seconds.
        """
        try:
            message, version = wire.decode_with_version(incoming.data)
            answer = self._dispatch(message, version, incoming, now)
        except BadInput as error:
            self.note_dropped(incoming.address, str(error))
            return error.rejection() if isinstance(error, wire.WrongVersion) else None
        if isinstance(answer, Welcome):
            self._frame_versions |= {limb.name: version for limb in answer.limbs}
        return None if answer is None else wire.encode(answer, version=version)

    def step(self, now: float) -> dict[str, bytes]:
        """Advance the supervisor to `now`, and give the frames to broadcast, by limb."""
        return {
            frame.limb: wire.encode(frame, frame.limb, self._frame_versions[frame.limb])
            for frame in self.supervisor.step(now)
        }

    def next_state_update(self, now: float) -> tuple[bytes, bytes] | None:
        """Give a subscriber's connection and the state to push to it, if one is due."""
        due = self.supervisor.subscriptions.next_update(now)
        return None if due is None else (due[0], wire.encode(due[1]))

    def note_dropped(self, address: str, reason: str) -> None:
        """Count and log a message from the IP address `address` that is not acted on."""
        self.supervisor.bad_messages += 1
        self.drop_log.dropped(address, reason)

    def _dispatch(
        self, message: Value, version: int, incoming: Incoming, now: float
    ) -> Value | None:
        """Pass a message to the supervisor, unless the peer's rights or its version rule it out."""
        command_name = message.name if isinstance(message, Command) else None
        if incoming.access is not Access.CONTROL:
            if command_name not in _WATCH_COMMANDS:
                attempt = f"send `{command_name}`" if command_name else "serve a limb"
                refusal = Refused(watch_only_reason(attempt))
                self.drop_log.refused(incoming.address, str(refusal))
                return self._refuse(message, refusal, now)
            # Replace the name that the watcher gives. With another client's name, its commands
            # would count as that client's heartbeat, and keep that client's motion going.
            message = message.model_copy(update={"client": "watcher"})
        if command_name == "subscribe" and version == 1:
            # Protocol 1 has no message to push. An older master gives the same kind of error.
            return self._refuse(message, BadInput("`subscribe` is no command of protocol 1"), now)
        return self.supervisor.receive(message, incoming.peer, now)

    def _refuse(self, message: Value, error: LimbcastError, now: float) -> Reply | Rejection:
        """Give the answer that carries an error: a `Reply` to a command, or else a `Rejection`."""
        if not isinstance(message, Command):
            return Rejection(kind=error.kind, reason=str(error))
        return Reply.of_error(message, error, self.supervisor.session, now)
