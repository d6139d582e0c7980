"""A client's view of the simulator."""

from collections.abc import Callable

from limbcast.channel import Result


class Simulation:
    def __init__(self, request: Callable[..., Result]) -> None:
        self._request = request

    def measure(self, *, reset: bool = False) -> Result:
        """What is true in the simulated world, as opposed to what was commanded.

        Always `physics`, `time` and `joints`. For a walker in physics also `position`, `heading`,
        `tilt`, `feet_down`, `energy`, and `max_tilt` and `min_margin` since the last `reset`.
        """
        return self._request("measure", reset=reset)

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

        None takes it away. This works only without physics.
        """
        self._request("block", limb=limb, joint=joint, position=position)
