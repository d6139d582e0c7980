"""Limits how much one peer may send, so that none can take the master's time from the others."""

from limbcast_shared.protocol.wire import MAX_BYTES

MESSAGES_PER_SECOND = 1000
BYTES_PER_SECOND = MAX_BYTES  # One message of the largest size a second.
_BURST_SECONDS = 2.0  # A peer that has been quiet may send this many seconds' worth at once.
_MAX_PEERS = 4096  # How many buckets are kept, which bounds the memory.


class RateLimiter:
    """A leaky bucket for each peer.

    Each message adds the time that it takes at the permitted rate to its sender's bucket. The
    bucket drains in real time, and a message that would make it overflow is refused.
    """

    def __init__(self) -> None:
        # The time (s) at which each peer's bucket will have drained. The most recent sender is
        # last.
        self._empty_at: dict[bytes, float] = {}

    def allows(self, peer: bytes, size: int, now: float) -> bool:
        """Tell whether to read a message. One that is refused is not held against its sender.

        Args:
            peer: The routing id of the sender's connection.
            size: The message's length in bytes.
            now: The time in seconds.
        """
        cost = max(1 / MESSAGES_PER_SECOND, size / BYTES_PER_SECOND)
        empty_at = max(self._empty_at.pop(peer, now), now)
        allowed = empty_at + cost <= now + _BURST_SECONDS
        self._empty_at[peer] = empty_at + cost if allowed else empty_at
        if len(self._empty_at) > _MAX_PEERS:  # Forget the peer that has been quiet for longest.
            del self._empty_at[next(iter(self._empty_at))]
        return allowed
