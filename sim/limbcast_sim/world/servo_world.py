"""What stands behind the emulated servos when there is no physics."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from limbcast_shared.model.robot import RobotModel
from limbcast_sim.devices.motor import Motor

Motors = Mapping[str, Sequence[Motor]]
"""By limb name, one for each joint."""

_TOUCH = 1e-6  # A motor stops this short of an obstacle, and so stays on its side of it.


class World(Protocol):
    def advance(self, seconds: float) -> None:
        """Move the motors, and whatever they move."""

    def measure(self) -> dict[str, Any]:
        """What is true of the robot now, in SI units."""

    def reset_extremes(self) -> None:
        """Begin the measured minima and maxima anew."""


class ServoWorld:
    """Each joint moves toward its goal no faster than its motor can. Nothing has weight."""

    def __init__(self, robot: RobotModel, motors: Motors) -> None:
        self._motors = [motor for limb in robot.limbs for motor in motors[limb.name]]

    def advance(self, seconds: float) -> None:
        for motor in self._motors:
            drive(motor, seconds)

    def measure(self) -> dict[str, Any]:
        return {}

    def reset_extremes(self) -> None:
        """It measures none."""


def drive(motor: Motor, seconds: float) -> None:
    """Move a motor that carries no weight."""
    error = motor.goal - motor.position
    motor.load = max(-motor.strength, min(error / motor.band, motor.strength))
    speed = min(abs(motor.load) * motor.free_speed, motor.speed_limit)
    move = max(-speed * seconds, min(error, speed * seconds))
    low, high = (motor.position, motor.position) if motor.jammed else motor.travel
    if motor.obstacle is not None and motor.obstacle > motor.position:
        high = min(high, motor.obstacle - _TOUCH)
    elif motor.obstacle is not None:
        low = max(low, motor.obstacle + _TOUCH)
    move = min(max(move, low - motor.position), high - motor.position)
    motor.position += move
    motor.velocity = move / seconds
