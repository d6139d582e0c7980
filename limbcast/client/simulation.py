"""A client's access to the simulator: reading its ground truth, placing objects, causing faults."""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, cast

from limbcast.client.channel import Channel, Result, SocketChannel
from limbcast_shared.errors import BadInput
from limbcast_shared.protocol.results import Measurement
from limbcast_shared.transport.address import Address
from limbcast_shared.transport.sockets import Network

if TYPE_CHECKING:
    from limbcast.client.task_builder import Task


class Simulation:
    """What `robot.sim` gives: the simulated world, to measure and to interfere with."""

    def __init__(self, request: Callable[..., Result], master: Channel | None = None) -> None:
        """Users get this from `robot.sim`, and do not call this.

        Args:
            request: Sends one command to the simulator.
            master: The connection to the master, which is told when a scene is taken away.
        """
        self._request, self._master = request, master

    def measure(self, *, reset: bool = False) -> Measurement:
        """Ask what is true in the simulated world, as opposed to what was commanded.

        Args:
            reset: After this measurement, forget the extremes and the contacts seen so far.

        Returns:
            The joints and, in physics, the chassis and the objects. Positions are in the world's
            coordinate frame, in which a walker starts above the origin of the floor.
            `help(limbcast.Measurement)` lists the keys.
        """
        return cast(Measurement, self._request("measure", reset=reset))

    def place(self, task: "Task") -> None:
        """Put a task's floor, objects, bins and obstacles into physics, in place of any others.

        The master then forgets what earlier tasks have left in its scene, since that is gone.

        Args:
            task: For a robot with legs, its places are measured from where the chassis is now,
                and the floor stays the one that the robot stands on.

        Raises:
            BadInput: The robot is simulated without physics.
        """
        from limbcast.client.task_builder import scene_of

        self._request("place", **scene_of(task))
        if self._master is not None:
            with suppress(BadInput):  # An older master keeps no scene.
                self._master.request("edit_scene", clear="tasks")

    def inject(
        self,
        fault: str,
        limb: str | None = None,
        joint: str | None = None,
        *,
        chance: float | None = None,
    ) -> None:
        """Break the simulated hardware, until the fault "clear" is injected.

        Args:
            fault: Its name, such as "overheat" or "unplug". docs/faults.md lists them all.
            limb: The limb to affect. By default, a fault of a serial line affects every line.
            joint: The joint, or "tool", for a fault that affects one servo.
            chance: The share of the servos' replies that "noise", "lost", "short" or "late" spoils,
                or of a tool's grips that "miss" or "slip" does.

        Raises:
            BadInput: A name is unknown, or the limb's devices cannot have this fault.
        """
        self._request("inject", fault=fault, limb=limb, joint=joint, chance=chance)

    def block(self, limb: str, joint: str, position: float | None) -> None:
        """Put something in a joint's way, or between the fingers.

        Args:
            limb: The limb's name.
            joint: The joint's name, or "tool". In physics, only the tool can be blocked.
            position: The position (rad or m) that the joint cannot pass. None frees it again.

        Raises:
            BadInput: A name is unknown, or the joint cannot be blocked.
        """
        self._request("block", limb=limb, joint=joint, position=position)


def simulator_channel(address: Address) -> SocketChannel:
    """Open a channel to the simulator beside the master at `address`, if there is one."""
    unanswered = f"no simulator answers beside {address}: start `limbcast up ROBOT --sim`"
    return SocketChannel(Network(address), address.simulator, unanswered)
