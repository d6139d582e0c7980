"""The world without physics, for when the physics engine MuJoCo is not installed or not wanted.

Emulated devices and a world meet only in `Motor` objects. A device writes each motor's goal and
strength, and the world writes back its position, velocity and load.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from limbcast_shared.errors import BadInput, require
from limbcast_shared.model.scene import Scene
from limbcast_sim.devices.motor import Motor
from limbcast_sim.world.grip_faults import GripFaults

Motors = Mapping[str, Sequence[Motor]]
"""Each limb's motors, by the limb's name: one for each joint, and then the tool's."""
OBSTACLE_GAP = 1e-6
"""A motor stops this far (rad) short of an obstacle, and so stays on its own side of it."""


class ServoWorld:
    """A world in which nothing has weight, so that each motor turns to its goal at its own speed.

    Its methods are all that the simulator asks of a world. `PhysicsWorld` extends them.

    Attributes:
        grip_faults: How often each tool in physics fails, by its arm's name. Here there are none.
    """

    def __init__(self, motors: Motors) -> None:
        self._unloaded_motors = [motor for of_limb in motors.values() for motor in of_limb]
        self.grip_faults: dict[str, GripFaults] = {}

    def advance(self, seconds: float) -> None:
        """Move the motors, and whatever they move."""
        for motor in self._unloaded_motors:
            move_unloaded(motor, seconds)

    def measure(self) -> dict[str, Any]:
        """Give the keys of a `Measurement` that only physics can tell."""
        return {}

    def reset_extremes(self) -> None:
        """Forget the worst tilt, the smallest margin and the contacts that were seen so far."""

    def place(self, scene: Scene) -> None:
        """Put a scene's objects, bins and obstacles around the robot, in place of any others.

        Args:
            scene: In the robot's global frame, which for a walker is where its chassis is now.

        Raises:
            BadInput: This world has no physics.
        """
        require("mujoco", "sim")
        raise BadInput("objects need a robot in physics")

    def drop(self, limbs: Collection[str]) -> None:
        """Make the tools of these limbs lose what they hold.

        Raises:
            BadInput: This world has no arms in physics.
        """
        raise BadInput("only arms in physics hold objects that they could drop")


def move_unloaded(motor: Motor, seconds: float) -> None:
    """Turn a motor that carries no weight toward its goal, until something is in its way.

    Its drive is proportional to its position error, and its speed is proportional to its drive.
    """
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
