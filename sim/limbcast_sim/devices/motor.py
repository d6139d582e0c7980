"""The motor of one joint, which is where an emulated device meets the simulated world."""

import math
from dataclasses import dataclass


@dataclass
class Motor:
    """A position-controlled actuator, in joint coordinates (rad, or m for a sliding joint).

    Its torque falls linearly from `stall_torque` at rest to zero at `free_speed`. The emulator sets
    `goal`, `speed_limit` and `strength`, and the world sets `position`, `velocity` and `load`.
    The *drive* is the voltage that the controller applies, as a share of the supply.

    Attributes:
        stall_torque: The torque at rest and full drive (N·m).
        free_speed: The speed without a load (rad/s).
        band: The proportional band: the position error at which the drive is full.
        travel: The positions of its two mechanical stops.
        goal: Where it is to go.
        speed_limit: How fast it may go there (rad/s).
        strength: The share of the stall torque that it may use. At 0 it is limp.
        jammed: An injected fault. It is held where it is, whatever the drive.
        obstacle: A position that it cannot pass, because the user has blocked it there or because
            its fingers have met an object.
        position: Where it is.
        velocity: How fast it moves (rad/s).
        load: The drive, from -1 to 1. Servos call it their load, because at rest it equals the
            torque as a share of the stall torque.
        holds_object: Whether the tool that it works has hold of an object.
        inertia: That of its rotor, as it is felt through the gears (kg·m²). The default is a hobby
            servo's.
    """

    stall_torque: float
    free_speed: float
    band: float
    travel: tuple[float, float] = (-math.inf, math.inf)

    goal: float = 0.0
    speed_limit: float = math.inf
    strength: float = 0.0

    jammed: bool = False
    obstacle: float | None = None

    position: float = 0.0
    velocity: float = 0.0
    load: float = 0.0
    holds_object: bool = False

    inertia: float = 0.005
