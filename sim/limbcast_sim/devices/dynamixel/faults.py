"""What a bad cable or adapter does to packets."""

import random
from dataclasses import dataclass


@dataclass
class LineFaults:
    """Chances are per packet, from 0 to 1. The same seed and traffic give the same damage."""

    noise: float = 0.0
    """A reply has one bit flipped, or comes behind a few random bytes."""
    lost: float = 0.0
    """A reply never arrives, although the servo did as it was told."""
    unheard: float = 0.0
    """A request reaches no servo."""
    short: float = 0.0
    """A reply is cut off."""
    late: float = 0.0
    """A reply comes `delay` seconds late, and holds up those behind it."""
    delay: float = 0.05
    echo: bool = False
    """The adapter hands back all that it sends."""
    slow_adapter: bool = False
    """The adapter's latency timer is at the 16 ms that it has from the factory."""
    seed: int = 0

    def __post_init__(self) -> None:
        self._random = random.Random(self.seed)

    def strikes(self, chance: float) -> bool:
        return chance > 0 and self._random.random() < chance

    def damage(self, reply: bytes) -> bytes:
        if not (self.lost or self.short or self.noise):
            return reply
        if self.strikes(self.lost):
            return b""
        if self.strikes(self.short):
            reply = reply[: self._random.randrange(1, len(reply))]
        if self.strikes(self.noise):
            if self.strikes(0.5):
                return self._random.randbytes(self._random.randint(1, 8)) + reply
            flipped = bytearray(reply)
            flipped[self._random.randrange(len(reply))] ^= 1 << self._random.randrange(8)
            return bytes(flipped)
        return reply
