"""An emulated SSC-32U, written from the user guide and not from the driver.

So it also takes what the driver never sends: timed moves, speed limits, `STOP`, `Q` and inputs.
"""

import re
from dataclasses import dataclass

from limbcast.drivers import PwmEmulator

CHANNEL_COUNT = 32
SHORTEST_PULSE, LONGEST_PULSE = 500, 2500
US_PER_COUNT = 10

_MOVE = re.compile(r"#(\d+)(?:P(\d+)(?:S(\d+))?|L)")
_TIME = re.compile(r"T(\d+)")
_OTHER_COMMAND = re.compile(r"(QP|STOP)(\d+)|(VER|Q|[A-F])")


@dataclass
class Output:
    """One channel. Its pulse (µs, or 0 for none) moves toward its target at `speed` (µs/s)."""

    pulse: float = 0.0
    target: float = 0.0
    speed: float = 0.0


class Ssc32uEmulator(PwmEmulator):
    """The board acts on a line only at its carriage return. It has no watchdog.

    Attributes:
        outputs: The channels.
        low_inputs: The letters of the inputs that are pulled low. The others read high.
    """

    def power_on(self) -> None:
        """Start with no pulses."""
        self.outputs = [Output() for _ in range(CHANNEL_COUNT)]
        self.low_inputs: set[str] = set()
        self._unfinished = ""

    def pulse_on(self, channel: int) -> float:
        """Tell the emulated servo what it gets."""
        return self.outputs[channel].pulse

    def advance(self, seconds: float) -> None:
        """Carry on with the timed moves."""
        for output in self.outputs:
            max_step = output.speed * seconds
            output.pulse += min(max(output.target - output.pulse, -max_step), max_step)
        super().advance(seconds)

    def respond(self, data: bytes) -> bytes:
        """Carry out the lines that these bytes complete. Case and spaces do not matter."""
        text = self._unfinished + data.decode("ascii", "replace").upper().replace(" ", "")
        *lines, self._unfinished = text.split("\r")
        replies = b""
        for line in lines:
            if line.startswith("#"):
                self._move(line)
            else:
                replies += b"".join(self._run(*words) for words in _OTHER_COMMAND.findall(line))
        return replies

    def _move(self, line: str) -> None:
        """Begin a group move, whose channels all arrive together."""
        time = _TIME.search(line)
        seconds, moving = int(time[1]) / 1000 if time else 0.0, []
        for channel, pulse, speed in _MOVE.findall(line):
            if int(channel) >= CHANNEL_COUNT:
                continue
            output, wanted = self.outputs[int(channel)], int(pulse or 0)
            output.target = min(max(wanted, SHORTEST_PULSE), LONGEST_PULSE) if wanted else 0
            if not (output.pulse and output.target):  # There is nothing to ramp from, or to.
                output.pulse = output.target
            if int(speed or 0):
                seconds = max(seconds, abs(output.target - output.pulse) / int(speed))
            moving.append(output)
        for output in moving:
            if seconds:
                output.speed = abs(output.target - output.pulse) / seconds
            else:
                output.pulse = output.target

    def _run(self, channel_command: str, channel: str, plain_command: str) -> bytes:
        """Carry out one command that is no move, and give its reply."""
        if channel_command and int(channel) >= CHANNEL_COUNT:
            return b""
        if channel_command == "QP":
            return bytes([int(self.outputs[int(channel)].pulse // US_PER_COUNT)])
        if channel_command == "STOP":
            self.outputs[int(channel)].target = self.outputs[int(channel)].pulse
            return b""
        if plain_command == "Q":
            return b"+" if any(each.pulse != each.target for each in self.outputs) else b"."
        if plain_command == "VER":
            return b"SSC32 emulator\r"
        return b"0" if plain_command in self.low_inputs else b"1"
