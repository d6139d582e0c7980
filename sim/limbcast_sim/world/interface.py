"""What the simulator asks of a world, with physics or without.

Emulated devices and the world meet only in `Motor` objects. A device writes each motor's goal and
strength, and the world writes back its position, velocity and load.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Protocol

from limbcast_shared.model.scene import Scene
from limbcast_sim.devices.motor import Motor

Motors = Mapping[str, Sequence[Motor]]
"""Each limb's motors, by the limb's name: one for each joint, and then the tool's."""


class World(Protocol):
    """Whatever stands behind the emulated motors."""

    def advance(self, seconds: float) -> None:
        """Move the motors, and whatever they move."""

    def measure(self) -> dict[str, Any]:
        """Give what is true now, in SI units. The client's `Simulation.measure` lists the keys."""

    def reset_extremes(self) -> None:
        """Forget the worst tilt, the smallest margin and the contacts that were seen so far."""

    def place(self, scene: Scene) -> None:
        """Put a scene's objects, bins and obstacles around the robot, in place of any others.

        Args:
            scene: In the robot's global frame, which for a walker is where its chassis is now.

        Raises:
            BadInput: This world has no arms that could handle objects.
        """

    def drop(self, limbs: Collection[str]) -> None:
        """Make the tools of these limbs lose what they hold.

        Raises:
            BadInput: This world has no arms that could handle objects.
        """
