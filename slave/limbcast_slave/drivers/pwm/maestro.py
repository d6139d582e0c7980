"""The Pololu Maestro's compact protocol, from section 5 of its User's Guide.

A command is a byte with its top bit set, and then data bytes of seven bits. Replies use all eight
bits, and have neither a header nor a checksum.
"""

import struct
from collections.abc import Mapping

from limbcast_slave.drivers.pwm.board import BoardState, PwmBoard, seven_bit_pair

_SET_TARGET, _SET_SPEED, _SET_ACCELERATION = 0x84, 0x87, 0x89
_GET_POSITION, _GET_ERRORS = 0x90, 0xA1
_COUNTS_PER_US = 4
_NO_LIMIT = 0
# The errors in the order of their bits.
_ERRORS = (
    "a bad serial signal",
    "a serial overrun",
    "a full serial buffer",
    "a wrong CRC",
    "a bad command or channel",
    "a serial timeout",
    "a script's stack error",
    "a script's call stack error",
    "a script's program counter error",
)


class Maestro(PwmBoard):
    """A Micro or Mini Maestro, on its USB command port."""

    name = "Maestro"
    no_answer_advice = (
        "use the first of its two ports, set its serial mode to USB Dual Port in the Maestro "
        "Control Center, and check that it has as many channels as `ids` need"
    )
    wrong_pulse_advice = "widen the channel's Min and Max in the Maestro Control Center"
    resolution = 1 / _COUNTS_PER_US

    def set_pulses(self, pulses: Mapping[int, float]) -> None:
        # There is a command for several targets, but the Micro Maestro takes it for an error.
        commands = [
            _command(_SET_TARGET, channel, round(pulse * _COUNTS_PER_US))
            for channel, pulse in pulses.items()
        ]
        self.line.write(b"".join(commands))

    def switch_on(self, pulses: Mapping[int, float]) -> None:
        # The slave limits the speed. A limit in the board would make joints trail their plan.
        commands = [
            _command(code, channel, _NO_LIMIT)
            for channel in pulses
            for code in (_SET_SPEED, _SET_ACCELERATION)
        ]
        self.line.write(b"".join(commands))
        self.set_pulses(pulses)

    def read_state(self, budget: float) -> BoardState | None:
        request = b"".join(bytes([_GET_POSITION, channel]) for channel in self.channels)
        word_count = len(self.channels) + 1
        reply = self.ask(request + bytes([_GET_ERRORS]), 2 * word_count, budget)
        if reply is None:
            return None
        *counts, error_bits = struct.unpack(f"<{word_count}H", reply)
        errors = [words for bit, words in enumerate(_ERRORS) if error_bits >> bit & 1]
        pulses = [count / _COUNTS_PER_US for count in counts]
        return BoardState(
            pulses=dict(zip(self.channels, pulses, strict=True)), error=" and ".join(errors) or None
        )


def _command(code: int, channel: int, value: int) -> bytes:
    return bytes([code, channel]) + seven_bit_pair(value)
