"""Where an emulated device meets the world: one motor per joint."""

import math
from dataclasses import dataclass


@dataclass
class Motor:
    """A position-controlled actuator, in joint coordinates.

    Its torque falls linearly from `stall_torque` at rest to zero at `free_speed`, and the drive
    is full once the joint is `band` away from where it should be.
    """

    stall_torque: float
    free_speed: float
    band: float

    travel: tuple[float, float] = (-math.inf, math.inf)
    """Between its mechanical stops."""

    # Set by the device.
    goal: float = 0.0
    speed_limit: float = math.inf
    strength: float = 0.0
    """The fraction of the stall torque that it may use; 0 is limp."""

    # Set by whoever makes trouble.
    jammed: bool = False
    """It is held where it is, whatever the drive."""
    obstacle: float | None = None
    """A position that it cannot pass, as something is in the way."""

    # Set by the world.
    position: float = 0.0
    velocity: float = 0.0
    load: float = 0.0
    """The drive, as a signed fraction of the stall torque."""
