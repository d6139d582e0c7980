"""How much one peer may send, so that none can take the master's time from the others."""

from limbcast_shared.protocol.wire import MAX_BYTES

MESSAGES_A_SECOND = 1000
BYTES_A_SECOND = MAX_BYTES
_BURST = 2.0  # Seconds' worth that a quiet peer may send at once.
_PEERS = 4096


class RateLimiter:
    def __init__(self) -> None:
        self._paid_until: dict[bytes, float] = {}

    def allows(self, peer: bytes, size: int, now: float) -> bool:
        """Whether to read this message. One that is not read costs its sender nothing more."""
        cost = max(1 / MESSAGES_A_SECOND, size / BYTES_A_SECOND)
        paid_until = max(self._paid_until.pop(peer, now), now)
        allowed = paid_until + cost <= now + _BURST
        self._paid_until[peer] = paid_until + cost * allowed
        if len(self._paid_until) > _PEERS:  # The one that has been quiet for longest.
            del self._paid_until[next(iter(self._paid_until))]
        return allowed
