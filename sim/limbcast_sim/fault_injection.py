"""Faults that users can give the simulated hardware, by name. See docs/faults.md."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from limbcast_shared.errors import BadInput, pick_name
from limbcast_shared.values import Value, checked
from limbcast_sim.devices.dynamixel import DynamixelBus
from limbcast_sim.devices.dynamixel.faults import LineFaults
from limbcast_sim.devices.dynamixel.servo import EmulatedServo
from limbcast_sim.devices.katana import KatanaController
from limbcast_sim.simulator import Simulator

_FLAT_BATTERY = 0.7  # Of the normal supply.
_USUAL_CHANCE = 0.05

_OF_A_SERVO: dict[str, Callable[[EmulatedServo], None]] = {
    "silent": lambda servo: setattr(servo, "silent", True),
    "overload": EmulatedServo.overload,
    "overheat": EmulatedServo.overheat,
    "brown-out": EmulatedServo.brown_out,
    "reset-id": EmulatedServo.reset_id,
}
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
            _OF_A_SERVO[fault](self._bus(index, fault).servo(limb.servos[number].id))

    def _strike_line(self, index: int, fault: str, chance: float | None) -> None:
        device = self._simulator.devices[index]
        assert isinstance(device, DynamixelBus | KatanaController)
        if fault == "unplug":
            self.unplugged.add(index)
        elif fault == "clear":
            self.unplugged.discard(index)
            for limb in self._simulator.lines[index]:
                for motor in self._simulator.motors[limb.name]:
                    motor.jammed = False
            device.faults = LineFaults()
            if isinstance(device, DynamixelBus):
                device.clear_faults()
        elif fault == "slow-adapter":
            self._bus(index, fault).faults.slow_adapter = True
        elif fault == "low-battery":
            self._bus(index, fault).voltage *= _FLAT_BATTERY
        elif fault == "power-cycle" and isinstance(device, KatanaController):
            device.power_cycle(self._simulator.time)
        elif fault == "power-cycle":
            for limb in self._simulator.lines[index]:
                for servo in limb.servos:
                    self._bus(index, fault).servo(servo.id).brown_out()
        else:
            change: dict[str, Any] = {fault: _USUAL_CHANCE if chance is None else chance}
            device.faults = replace(device.faults, **change)

    def _bus(self, index: int, fault: str) -> DynamixelBus:
        device = self._simulator.devices[index]
        if not isinstance(device, DynamixelBus):
            raise BadInput(f"{fault} is a fault of Dynamixels, and this limb has none")
        return device
