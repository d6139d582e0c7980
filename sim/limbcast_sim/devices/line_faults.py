"""The damage that a bad cable or adapter does to the packets on an emulated line."""

import random
from dataclasses import dataclass

REPLY_FAULTS = ("noise", "lost", "short", "late")
"""The faults that damage a random share of the replies on a serial line."""
MAX_NOISE_BYTES = 8
"""The most random bytes that the fault `noise` puts in front of a reply."""


@dataclass
class LineFaults:
    """The faults of one serial line. Each of the first five is a chance per packet, from 0 to 1.

    Attributes:
        noise: A reply has one bit flipped, or comes behind a few random bytes.
        lost: A reply never arrives, although the device did as it was told.
        unheard: A request reaches no device.
        short: A reply is cut off.
        late: A reply comes late, and holds up those behind it.
        delay: How late a late reply is (s).
        echo: Whether the adapter hands back all that it sends.
        slow_adapter: Whether the USB adapter holds replies back for 16 ms, as an FTDI adapter
            does with its factory settings.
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
        """Decide at random whether an event with this chance, from 0 to 1, happens."""
        return chance > 0 and self._random.random() < chance

    def reply_delay(self) -> float:
        """Decide at random whether the next reply is late, and give its delay (s) or else 0."""
        return self.delay if self.late and self.occurs(self.late) else 0.0

    def damage(self, reply: bytes) -> bytes:
        """Give a reply as it arrives, after any random damage. A lost reply is empty."""
        if not (self.lost or self.short or self.noise):
            return reply
        if self.occurs(self.lost):
            return b""
        if self.occurs(self.short):
            reply = reply[: self._random.randrange(1, max(len(reply), 2))]
        if not self.occurs(self.noise):
            return reply
        if self.occurs(0.5):  # Half of the noise is stray bytes, and half is a flipped bit.
            return self._random.randbytes(self._random.randint(1, MAX_NOISE_BYTES)) + reply
        return self.flip_bit(reply)

    def flip_bit(self, data: bytes) -> bytes:
        """Give some bytes with one bit, chosen at random, inverted."""
        flipped = bytearray(data)
        flipped[self._random.randrange(len(data))] ^= 1 << self._random.randrange(8)
        return bytes(flipped)
