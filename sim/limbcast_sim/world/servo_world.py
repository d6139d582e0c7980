"""The world without physics, which is used where MuJoCo is not installed or not wanted."""

from collections.abc import Collection
from typing import Any

from limbcast_shared.errors import BadInput, require
from limbcast_shared.model.scene import Scene
from limbcast_sim.devices.motor import Motor
from limbcast_sim.world.interface import Motors

OBSTACLE_GAP = 1e-6
"""A motor stops this far (rad) short of an obstacle, and so stays on its own side of it."""


class ServoWorld:
    """A `World` in which nothing has weight, and each motor turns to its goal at its own speed."""

    def __init__(self, motors: Motors) -> None:
        self._motors = [motor for limb_motors in motors.values() for motor in limb_motors]

    def advance(self, seconds: float) -> None:
        for motor in self._motors:
            move_unloaded(motor, seconds)

    def measure(self) -> dict[str, Any]:
        return {}

    def reset_extremes(self) -> None:
        """Do nothing, because this world measures none."""

    def place(self, scene: Scene) -> None:
        require("mujoco", "sim")
        raise BadInput("objects need arms on emulated lines, in physics")

    def drop(self, limbs: Collection[str]) -> None:
        raise BadInput("only arms in physics hold objects that they could drop")


def move_unloaded(motor: Motor, seconds: float) -> None:
    """Turn a motor that carries no weight toward its goal, until something is in its way."""
    error = motor.goal - motor.position
    motor.load = max(-motor.strength, min(error / motor.band, motor.strength))
    speed = min(abs(motor.load) * motor.free_speed, motor.speed_limit)
    step = max(-speed * seconds, min(error, speed * seconds))
    lower, upper = (motor.position, motor.position) if motor.jammed else motor.travel
    if motor.obstacle is not None and motor.obstacle > motor.position:
        upper = min(upper, motor.obstacle - OBSTACLE_GAP)
    elif motor.obstacle is not None:
        lower = max(lower, motor.obstacle + OBSTACLE_GAP)
    step = min(max(step, lower - motor.position), upper - motor.position)
    motor.position += step
    motor.velocity = step / seconds
