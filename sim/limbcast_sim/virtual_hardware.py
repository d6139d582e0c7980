"""The simulator on a virtual clock, with serial lines that need no ports.

Time passes only in `VirtualHardware.run`, which jumps from one scheduled action to the next. So
nothing sleeps, and a run repeats exactly.
"""

import heapq
import math
from collections.abc import Callable
from itertools import count

from limbcast_shared.errors import Fault
from limbcast_sim.simulator import Simulator

SHORTEST_STEP = 0.002
"""The world is not stepped for actions that are closer together than this (s)."""


class VirtualHardware:
    """A simulator, its serial lines, and a schedule of actions.

    Attributes:
        simulator: The emulated devices and their world.
        time: The virtual clock (s).
        lines: Each limb's line, by the limb's name. A limb without hardware has none.
        sensor_lines: Each sensor's line, by the sensor's name.
    """

    def __init__(self, simulator: Simulator) -> None:
        self.simulator, self.time = simulator, 0.0
        lines = [VirtualLine(self, i, limbs[0].name) for i, limbs in enumerate(simulator.lines)]
        self.lines = {limb: lines[index] for limb, index in simulator.line_of.items()}
        first_sensors = {i: name for name, i in reversed(simulator.sensor_lines.line_of.items())}
        lines += [_SensorLine(self, i, name) for i, name in sorted(first_sensors.items())]
        self.sensor_lines = {name: lines[i] for name, i in simulator.sensor_lines.line_of.items()}
        # A heap of (time, sequence, action). Actions with the same time run in their sequence.
        self._schedule: list[tuple[float, int, Callable[[], None]]] = []
        self._sequence = count()

    def run(self, seconds: float) -> None:
        """Let time pass.

        The actions that fall due meanwhile run inside this call, so an exception in one reaches
        the caller. An action may itself call `run`, which can make this call return late.
        """
        end = self.time + seconds
        while self._schedule and self._schedule[0][0] <= end:
            self.time, _, action = heapq.heappop(self._schedule)
            if self.time >= self.simulator.time + SHORTEST_STEP:
                self.simulator.advance_to(self.time)
            action()
        self.time = max(self.time, end)
        self.simulator.advance_to(self.time)

    def at(self, time: float, action: Callable[[], None]) -> None:
        """Schedule an action for `time` (s), or for now if that has passed."""
        heapq.heappush(self._schedule, (max(time, self.time), next(self._sequence), action))

    def every(self, period: float, action: Callable[[], None]) -> None:
        """Schedule an action for now, and then for the whole multiples of `period` (s)."""

        def repeat() -> None:
            action()
            # Take the multiple after the nearest one, so that a rounding error repeats no multiple.
            self.at(period * (math.floor(self.time / period + 0.5) + 1), repeat)

        self.at(self.time, repeat)

    def open_line(self, port: str, baud: int) -> "VirtualLine":
        """Give the line whose name is `port`, or raise `Fault` if it is unplugged.

        It stands in for opening a serial port, and ignores `baud`.
        """
        lines = [*self.lines.values(), *self.sensor_lines.values()]
        if (line := next((each for each in lines if each.name == port), None)) is None:
            raise Fault(f"{port} is not simulated: name a line of the simulator")
        line.check_plugged()
        return line


class VirtualLine:
    """What a driver reads and writes in place of a serial port. It leads to an emulated device.

    Each line has a clock of its own. A driver that waits for a reply advances only that clock, so
    that one slave does not hold up the others.

    Attributes:
        name: What to give a slave as its port.
        tap: If set, it is called with the time (s) and the bytes of each write. Tests use it.
    """

    def __init__(self, hardware: VirtualHardware, index: int, first_user: str) -> None:
        """Connect to the simulator's line with this index, and name it after a limb or a sensor."""
        self.name = f"the line of {first_user}"
        self.tap: Callable[[float, bytes], None] | None = None
        self._hardware, self._index = hardware, index
        self._busy_until = 0.0  # The time (s) at which the driver's last read ended.
        self._replies: list[tuple[float, bytes]] = []  # Each with its time of arrival, in order.

    def now(self) -> float:
        """Give the time (s) on this line's clock, which may be ahead of `VirtualHardware.time`."""
        return max(self._busy_until, self._hardware.time)

    def write(self, data: bytes) -> None:
        """Send bytes to the device."""
        self.check_plugged()
        if self.tap is not None:
            self.tap(self.now(), data)
        self._feed(data)

    def read(self, size: int, timeout: float) -> bytes:
        """Give up to `size` bytes of the next reply, or none if it takes over `timeout` seconds.

        The line's clock advances by the time that a real read would have waited.
        """
        self.check_plugged()
        deadline = self.now() + timeout
        if not self._replies or self._replies[0][0] > deadline:
            self._busy_until = deadline
            return b""
        arrival, data = self._replies.pop(0)
        self._busy_until = max(self.now(), arrival)
        if data[size:]:
            self._replies.insert(0, (arrival, data[size:]))
        return data[:size]

    def close(self) -> None:
        """Forget the replies that have not been read."""
        self._replies.clear()

    def check_plugged(self) -> None:
        """Raise `Fault` if the line is unplugged."""
        if self._index in self._hardware.simulator.unplugged:
            raise Fault(f"{self.name} is gone: plug the adapter in again")

    def _feed(self, data: bytes) -> None:
        self._replies += self._hardware.simulator.device_on(self._index).feed(data, self.now())
        self._replies.sort(key=lambda reply: reply[0])


class _SensorLine(VirtualLine):
    """The line to a sensor, which may send without being asked."""

    def read(self, size: int, timeout: float) -> bytes:
        if not self._replies:
            self._feed(b"")
        return super().read(size, timeout)
