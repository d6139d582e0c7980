"""An emulated I2C bus, and the base class of the chips on it.

`limbcast_shared/devices/i2c_frames.py` says how its transfers travel as bytes.
"""

from collections.abc import Mapping

from limbcast_shared.devices.i2c_frames import Transfer, take_transfers
from limbcast_sim.devices.line_faults import LineFaults

STANDARD_CLOCK = 100_000
"""The bits per second of I2C's standard mode, which a Raspberry Pi uses by default."""
_BITS_PER_BYTE = 9  # Eight of data, and the acknowledgement.


class I2CChip:
    """One chip on the bus. A subclass gives its registers their meaning.

    Attributes:
        responds: Whether it acknowledges its address.
    """

    responds = True

    def write(self, data: bytes, now: float) -> None:
        """Take what the host writes at the time `now` (s). Usually a register's number is first."""
        raise NotImplementedError

    def read(self, count: int, now: float) -> bytes:
        """Give the `count` bytes that the host reads next."""
        raise NotImplementedError


class I2CBus:
    """Passes the host's transfers to the chips, and takes as long as the wires would.

    I2C has no checksum. So `noise` flips a bit of what is read, and nobody is told. The other
    faults of a line make a transfer fail, or make a chip hold the clock (`late`).
    """

    def __init__(self, chips: Mapping[int, I2CChip], clock: float = STANDARD_CLOCK) -> None:
        """Wire up the chips, by their addresses. `clock` is in bits per second."""
        self._chips, self._clock = chips, clock
        self._received = bytearray()
        self._busy_until = 0.0

    def feed(self, data: bytes, now: float, faults: LineFaults) -> list[tuple[float, bytes]]:
        """Do what `Emulator.feed` does, with the damage that `faults` asks for."""
        self._received += data
        replies = []
        for transfer in take_transfers(self._received):
            start = max(now, self._busy_until)
            # The address is sent once before the writing, and once before the reading.
            byte_count = sum(1 + n for n in (len(transfer.data), transfer.read_count) if n)
            wire_time = byte_count * _BITS_PER_BYTE / self._clock
            self._busy_until = start + wire_time + faults.reply_delay()
            if reply := transfer.reply(self._carry_out(transfer, start, faults)):
                replies.append((self._busy_until, reply))
        return replies

    def _carry_out(self, transfer: Transfer, now: float, faults: LineFaults) -> bytes | None:
        """Give what the host reads, or None if the transfer fails."""
        chip = self._chips.get(transfer.address)
        if chip is None or not chip.responds or faults.occurs(faults.unheard):
            return None
        if transfer.data:
            chip.write(transfer.data, now)
        data = chip.read(transfer.read_count, now) if transfer.read_count else b""
        if faults.occurs(faults.lost) or faults.occurs(faults.short):
            return None
        return faults.flip_bit(data) if data and faults.occurs(faults.noise) else data
