"""A client's view of the simulator."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from limbcast.client.channel import Result

if TYPE_CHECKING:
    from limbcast.client.task_builder import Task


class Simulation:
    """What `robot.sim` gives: the simulated world, to measure and to meddle with."""

    def __init__(self, request: Callable[..., Result]) -> None:
        self._request = request

    def measure(self, *, reset: bool = False) -> Result:
        """What is true in the simulated world, as opposed to what was commanded.

        Always `physics`, `time` and each limb's `joints`. For a walker in physics also `position`,
        `heading`, `tilt`, `feet_down`, the `energy` used so far, and `max_tilt` and `min_margin`
        (as in a `Trial`) since the last `reset`, which takes effect after this measurement.
        For arms in physics: `objects` with their `position`, `quaternion`, `held_by` and `bin`,
        the mass in each of the `bins`, and the pairs of arms in `arm_contacts` since then.
        """
        return self._request("measure", reset=reset)

    def place(self, task: "Task") -> None:
        """Put a task's floor, objects, bins and obstacles into physics, instead of any others."""
        from limbcast.client.task_builder import scene_of

        self._request("place", **scene_of(task))

    def inject(
        self,
        fault: str,
        limb: str | None = None,
        joint: str | None = None,
        *,
        chance: float | None = None,
    ) -> None:
        """Break the simulated hardware, until the fault "clear". docs/faults.md lists them."""
        self._request("inject", fault=fault, limb=limb, joint=joint, chance=chance)

    def block(self, limb: str, joint: str, position: float | None) -> None:
        """Put something in a joint's way, or between the fingers (the joint "tool").

        None takes it away. In physics this works only for the tool.
        """
        self._request("block", limb=limb, joint=joint, position=position)
