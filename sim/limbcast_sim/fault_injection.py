"""Faults that users can give the simulated hardware, by name. See docs/faults.md."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from limbcast_shared.errors import BadInput, pick_name
from limbcast_shared.values import Value, checked
from limbcast_sim.simulator import Simulator

_USUAL_CHANCE = 0.05

_OF_A_SERVO = ("silent", "overload", "overheat", "brown-out", "reset-id")
_OF_REPLIES = ("noise", "lost", "short", "late")
_OF_A_LINE = (*_OF_REPLIES, "slow-adapter", "low-battery", "power-cycle", "unplug")
FAULTS = (*_OF_A_SERVO, "jam", "drop", *_OF_A_LINE, "clear")


class _Order(Value):
    fault: str
    limb: str | None = None
    joint: str | None = None
    chance: Annotated[float, Field(ge=0, le=1)] | None = None


class Injector:
    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self.unplugged: set[int] = set()
        """Indices of the simulator's lines. Whoever owns the ports acts on it."""

    def inject(self, args: Mapping[str, Any]) -> None:
        """With no limb named, a line's fault strikes every line. It lasts until `clear`."""
        order = checked(_Order, args)
        fault = pick_name("fault", order.fault, FAULTS)
        limbs = {
            limb.name: (i, limb) for i, line in enumerate(self._simulator.lines) for limb in line
        }
        if order.limb is not None:
            name = pick_name("limb", order.limb, limbs)
            limbs = {name: limbs[name]}
        if fault == "drop":
            self._simulator.world.drop(limbs)
            return
        if fault not in (*_OF_A_SERVO, "jam"):
            for index in {index for index, _ in limbs.values()}:
                self._strike_line(index, fault, order.chance)
            return
        if order.limb is None or order.joint is None:
            raise BadInput(f"{fault} strikes one servo: name its limb and its joint")
        [(index, limb)] = limbs.values()
        joints = [joint.name for joint in limb.joints]
        number = joints.index(pick_name("joint", order.joint, joints))
        if fault == "jam":
            self._simulator.motors[limb.name][number].jammed = True
        else:
            device = self._simulator.devices[index]
            device.inject(fault, limb.servos[number].id, self._simulator.time)

    def _strike_line(self, index: int, fault: str, chance: float | None) -> None:
        device = self._simulator.devices[index]
        if fault == "unplug":
            self.unplugged.add(index)
        elif fault == "clear":
            self.unplugged.discard(index)
            for limb in self._simulator.lines[index]:
                for motor in self._simulator.motors[limb.name]:
                    motor.jammed = False
            device.clear_faults()
        elif fault in _OF_REPLIES:
            change: dict[str, Any] = {fault: _USUAL_CHANCE if chance is None else chance}
            device.faults = replace(device.faults, **change)
        else:
            device.inject(fault, None, self._simulator.time)
