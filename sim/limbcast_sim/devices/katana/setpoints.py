"""How a Katana's motor board moves its setpoint: along a ramp to a target, or along a spline.

Positions are in encoder counts, and time is in the boards' ticks of 10 ms.
"""

import math
import struct
from dataclasses import dataclass
from typing import Self

# The command `G` queues a spline segment. To be sent as integers, the cubic's coefficients are
# multiplied by these factors, from the constant term up.
_COEFFICIENT_SCALES = (1, 64, 1024, 32768)


@dataclass
class Ramp:
    """A setpoint that follows a trapezoidal velocity profile and comes to rest at its target."""

    position: float = 0.0
    velocity: float = 0.0

    def advance(self, target: float, max_speed: float, acceleration: float, ticks: float) -> None:
        """Move on by `ticks`. A target that is too near to brake for is overshot."""
        distance = target - self.position
        max_speed_change = acceleration * ticks
        if (
            abs(self.velocity) <= max_speed_change
            and abs(distance) <= min(max_speed_change, max_speed) * ticks
        ):
            self.position, self.velocity = target, 0.0
            return
        # The speed from which braking by `max_speed_change` in each call ends at the target.
        braking_speed = (
            math.sqrt(max_speed_change**2 / 4 + 2 * acceleration * abs(distance))
            - max_speed_change / 2
        )
        wanted = math.copysign(min(braking_speed, max_speed), distance)
        self.velocity += min(max(wanted - self.velocity, -max_speed_change), max_speed_change)
        self.position += self.velocity * ticks


@dataclass(frozen=True)
class SplineSegment:
    """One cubic piece of a motor's trajectory.

    Attributes:
        target: The position at its end (counts).
        duration: How long it lasts (ticks).
        coefficients: Those of the position as a polynomial in the ticks since its start, from the
            constant term up.
    """

    target: int
    duration: int
    coefficients: tuple[float, ...]

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        """Read the twelve bytes that follow the motor's number in a `G` command."""
        target, duration, *scaled = struct.unpack(">hH4h", data)
        pairs = zip(scaled, _COEFFICIENT_SCALES, strict=True)
        return cls(target, duration, tuple(value / scale for value, scale in pairs))

    def position(self, ticks: float) -> float:
        """Give the setpoint `ticks` after the segment began."""
        return sum(value * ticks**power for power, value in enumerate(self.coefficients))
