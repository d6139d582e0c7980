"""The messages that the master has read and not yet answered: stops first, then peers in turn.

A *peer* is one connection, of a client or a slave. A *stop* is one of the commands `stop`, `estop`
and `abandon`. Stops wait in queues of their own, so that no backlog delays them. Other messages
wait in one queue for each peer, and the peers are served round-robin.
"""

import math
import re
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from limbcast_master.supervisor.rate_limiter import (
    BYTES_PER_SECOND,
    MESSAGES_PER_SECOND,
    RateLimiter,
)
from limbcast_shared.errors import BadInput
from limbcast_shared.protocol import wire
from limbcast_shared.protocol.command_kinds import STOP_COMMANDS
from limbcast_shared.protocol.messages import Command
from limbcast_shared.transport.keys import Access
from limbcast_shared.transport.sockets import Incoming

MAX_WAITING_PER_PEER = 2000
"""How many messages of one peer may wait. It is the burst that the rate limit allows."""
MAX_WAITING_BYTES = 32 * wire.MAX_BYTES
"""How many bytes of all peers together may wait."""
_SMALL_MESSAGE_BYTES = 1 << 16  # A peer may queue one message of this size even in a full inbox.
_MAX_STOP_BYTES = 1024  # A longer message is not taken for a stop, which has about 100 bytes.
_STOP_NAME = re.compile("|".join(STOP_COMMANDS).encode())
EXCESS_STOP_PERIOD = 0.01
"""Seconds between the stops that are served for a peer that is over its rate."""
# The valid arguments of stops. They are told apart so that a plain `estop` never replaces a limp
# one.
_STOP_ARGUMENTS: tuple[dict[str, bool], ...] = ({}, {"limp": False}, {"limp": True})

# The reasons that are logged for a dropped message.
_OVER_RATE = (
    f"it sends over {MESSAGES_PER_SECOND} messages or {BYTES_PER_SECOND >> 20} MiB a second"
)
_BACKLOG = "too many messages are waiting for the master"


class _StopKind(NamedTuple):
    """Stops of one kind from one peer have the same effect, so one can replace the others."""

    peer: bytes
    name: str
    arguments: int | None
    """An index into `_STOP_ARGUMENTS`, or None for any others."""


@dataclass
class _StopQueue:
    """The waiting stops of one kind."""

    waiting: deque[Incoming] = field(default_factory=deque)
    due: float = -math.inf
    """The time before which a stop beyond the rate is not served."""
    over_rate: bool = False
    """Whether the newest stop came while its peer was over the rate limit, or this queue full."""


class Inbox:
    """Applies the rate limit, and decides which message is answered next.

    A stop is never dropped. When a peer floods the master with stops, though, its newest of each
    kind replaces the earlier ones that wait, and is served within `EXCESS_STOP_PERIOD`.
    """

    def __init__(self, on_drop: Callable[[str, str], None]) -> None:
        """`on_drop` is given the sender's address and the reason for each dropped message."""
        self._on_drop = on_drop
        self._rate_limiter = RateLimiter()
        # Dictionaries keep their order. Serving the first entry and moving it to the end is
        # round-robin.
        self._messages: dict[bytes, deque[Incoming]] = {}
        self._stops: dict[_StopKind, _StopQueue] = {}
        self._waiting_bytes = 0

    def add(self, incoming: Incoming, now: float) -> None:
        """Queue or drop a message that was read at the time `now`, in seconds."""
        within_rate = self._rate_limiter.allows(incoming.peer, len(incoming.data), now)
        if (kind := _stop_kind(incoming)) is not None:
            self._add_stop(kind, incoming, within_rate)
        elif not within_rate:
            self._on_drop(incoming.address, _OVER_RATE)
        elif not self._has_room(incoming):
            self._on_drop(incoming.address, _BACKLOG)
        else:
            self._messages.setdefault(incoming.peer, deque()).append(incoming)
            self._waiting_bytes += len(incoming.data)

    def next_stop(self, now: float) -> Incoming | None:
        """Take a stop that is due. Peers, and the kinds of stop, take turns."""
        for kind, queue in list(self._stops.items()):
            if queue.waiting and (not queue.over_rate or now >= queue.due):
                queue.due = now + EXCESS_STOP_PERIOD
                self._stops[kind] = self._stops.pop(kind)
                return queue.waiting.popleft()
            if not queue.waiting and now >= queue.due:
                del self._stops[kind]
        return None

    def next_message(self) -> Incoming | None:
        """Take the oldest other message of the peer whose turn it is."""
        if not self._messages:
            return None
        peer = next(iter(self._messages))
        queue = self._messages.pop(peer)
        incoming = queue.popleft()
        self._waiting_bytes -= len(incoming.data)
        if queue:
            self._messages[peer] = queue
        return incoming

    def seconds_until_due(self, now: float) -> float:
        """Tell how long the master may sleep if nothing more arrives."""
        if self._messages:
            return 0.0
        waits = [
            queue.due - now if queue.over_rate else 0.0
            for queue in self._stops.values()
            if queue.waiting
        ]
        return min(waits, default=math.inf)

    def _add_stop(self, kind: _StopKind, incoming: Incoming, within_rate: bool) -> None:
        queue = self._stops.setdefault(kind, _StopQueue())
        queue.over_rate = not within_rate or len(queue.waiting) >= MAX_WAITING_PER_PEER
        if queue.over_rate:
            while queue.waiting:
                self._on_drop(queue.waiting.pop().address, "a newer stop stands for it")
        queue.waiting.append(incoming)

    def _has_room(self, incoming: Incoming) -> bool:
        waiting, size = len(self._messages.get(incoming.peer, ())), len(incoming.data)
        if waiting >= MAX_WAITING_PER_PEER:
            return False
        if self._waiting_bytes + size <= MAX_WAITING_BYTES:
            return True
        # Other peers' backlog must not silence a slave.
        return waiting == 0 and size <= _SMALL_MESSAGE_BYTES


def _stop_kind(incoming: Incoming) -> _StopKind | None:
    """Tell which kind of stop a message is, if any. Most are ruled out without decoding them."""
    data = incoming.data
    if incoming.access is not Access.CONTROL or len(data) > _MAX_STOP_BYTES:
        return None
    if not _STOP_NAME.search(data):
        return None
    try:
        command = wire.decode(data)
    except BadInput:
        return None
    if not isinstance(command, Command) or command.name not in STOP_COMMANDS:
        return None
    arguments = _STOP_ARGUMENTS.index(command.args) if command.args in _STOP_ARGUMENTS else None
    return _StopKind(incoming.peer, command.name, arguments)
