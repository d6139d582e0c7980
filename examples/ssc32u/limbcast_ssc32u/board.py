"""The SSC-32U's protocol, from Lynxmotion's user guide. limbcast's PWM driver does the rest.

Commands are lines of text that end with a carriage return. `#5P1500` sends 1500 µs on channel 5,
and `#5P0` stops its pulses. `QP5` is answered with one byte, which is the pulse in units of 10 µs.
"""

from collections.abc import Mapping

from limbcast.drivers import BoardState, PwmBoard

US_PER_COUNT = 10
BITS_PER_BYTE = 10  # With the start bit and the stop bit.


class Ssc32u(PwmBoard):
    """A Lynxmotion SSC-32U, on its USB or serial port."""

    name = "SSC-32U"
    no_answer_advice = "check its power, and set its rate to `baud` with the button on the board"
    resolution = US_PER_COUNT
    poll_period = 0.1  # The requests are long, and share the line with the goals.

    def set_pulses(self, pulses: Mapping[int, float]) -> None:
        """Send one line, with no time and no speed: the slave sends each tick's goals anew."""
        self.line.write(_move_command(pulses))

    def read_state(self, budget: float) -> BoardState | None:
        """Ask for every channel's pulse."""
        request = "".join(f"QP{channel}" for channel in self.channels) + "\r"
        reply = self.ask(request.encode(), len(self.channels), budget)
        if reply is None:
            return None
        counts = zip(self.channels, reply, strict=True)
        return BoardState(pulses={channel: count * US_PER_COUNT for channel, count in counts})

    def line_time(self, baud: int) -> float:
        """Let limbcast refuse a baud rate that is too slow for the robot file's `rate_hz`."""
        return len(_move_command(dict.fromkeys(self.channels, 1500))) * BITS_PER_BYTE / baud


def _move_command(pulses: Mapping[int, float]) -> bytes:
    moves = "".join(f"#{channel}P{round(pulse)}" for channel, pulse in pulses.items())
    return f"{moves}\r".encode()
