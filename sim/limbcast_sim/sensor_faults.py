"""Gives a simulated sensor a fault, for the command `inject`. docs/sensors.md describes them."""

from dataclasses import replace
from typing import Any

from limbcast_shared.errors import BadInput, pick_name
from limbcast_sim.devices.line_faults import REPLY_FAULTS
from limbcast_sim.simulator import Simulator

_STUCK_STATES = {"stuck-open": False, "stuck-closed": True}

SENSOR_FAULTS = ("frozen", *_STUCK_STATES)
"""The faults that only sensors have. They share others, such as "silent", with servos."""


def sensor_names(simulator: Simulator) -> list[str]:
    """Give the names of all simulated sensors."""
    return list(dict.fromkeys([*simulator.sensor_lines.line_of, *simulator.sensed.foot_switches]))


def inject_sensor_fault(simulator: Simulator, fault: str, name: str | None, chance: float) -> None:
    """Cause a fault, or "clear" all faults of a sensor.

    Args:
        simulator: The simulator.
        fault: The fault's name.
        name: The name of a sensor. For a stuck switch, that of its leg will do too.
        chance: The share of the replies that one of `REPLY_FAULTS` damages.

    Raises:
        BadInput: There is no such sensor, or it cannot have this fault.
    """
    switches = simulator.sensed.foot_switches | simulator.sensed.switch_of_leg
    if name is None or not sensor_names(simulator):
        known = ", ".join(sensor_names(simulator)) or "this robot has none"
        raise BadInput(f"{fault} strikes one sensor: name it ({known})")
    if fault in _STUCK_STATES:
        if not switches:
            raise BadInput(f"{fault} strikes a foot switch, and this robot has none")
        switches[pick_name("foot switch", name, switches)].stuck = _STUCK_STATES[fault]
        return
    name = pick_name("sensor", name, sensor_names(simulator))
    if fault == "clear" and name in switches:
        switches[name].stuck = None
    if (line := simulator.sensor_lines.line_of.get(name)) is None:
        if fault != "clear":
            raise BadInput(f"{name} has no line of its own: give the fault {fault} to its leg")
        return
    emulator = simulator.sensor_lines.emulators[line]
    if fault == "unplug":
        simulator.unplugged.add(line)
    elif fault == "clear":
        simulator.unplugged.discard(line)
        emulator.clear_faults()
    elif fault in REPLY_FAULTS:
        chances: dict[str, Any] = {fault: chance}
        emulator.faults = replace(emulator.faults, **chances)
    else:
        emulator.inject(fault, simulator.time)
