"""The damage that a bad cable or adapter does to the packets on an emulated line."""

import random
from dataclasses import dataclass

MAX_NOISE_BYTES = 8


@dataclass
class LineFaults:
    """The chance of each kind of damage, per packet and from 0 to 1.

    Attributes:
        noise: A reply has one bit flipped, or comes behind a few random bytes.
        lost: A reply never arrives, although the device did as it was told.
        unheard: A request reaches no device.
        short: A reply is cut off.
        late: A reply comes late, and holds up those behind it.
        delay: How late a late reply is (s).
        echo: Whether the adapter hands back all that it sends.
        slow_adapter: Whether the adapter's latency timer is at the factory's 16 ms.
        seed: The same seed and the same traffic give the same damage.
    """

    noise: float = 0.0
    lost: float = 0.0
    unheard: float = 0.0
    short: float = 0.0
    late: float = 0.0
    delay: float = 0.05
    echo: bool = False
    slow_adapter: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        self._random = random.Random(self.seed)

    def occurs(self, chance: float) -> bool:
        """Draw whether something with this chance happens."""
        return chance > 0 and self._random.random() < chance

    def reply_delay(self) -> float:
        """Draw the seconds by which the next reply is late."""
        return self.delay if self.late and self.occurs(self.late) else 0.0

    def damage(self, reply: bytes) -> bytes:
        """Give a reply as it arrives. One that is lost is empty."""
        if not (self.lost or self.short or self.noise):
            return reply
        if self.occurs(self.lost):
            return b""
        if self.occurs(self.short):
            reply = reply[: self._random.randrange(1, max(len(reply), 2))]
        if not self.occurs(self.noise):
            return reply
        if self.occurs(0.5):
            return self._random.randbytes(self._random.randint(1, MAX_NOISE_BYTES)) + reply
        flipped = bytearray(reply)
        flipped[self._random.randrange(len(reply))] ^= 1 << self._random.randrange(8)
        return bytes(flipped)
