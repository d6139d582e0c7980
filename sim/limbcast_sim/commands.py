"""What a user can ask of the simulator: to measure, place objects, block joints and inject faults.

docs/faults.md describes the faults.
"""

from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from limbcast_shared.errors import BadInput, pick_name, unknown
from limbcast_shared.model.scene import Scene
from limbcast_shared.validation import Name, Value, checked
from limbcast_sim.devices.line_faults import REPLY_FAULTS
from limbcast_sim.sensor_faults import SENSOR_FAULTS, inject_sensor_fault, sensor_names
from limbcast_sim.simulator import Simulator

DEFAULT_CHANCE = 0.05
"""The share of the replies or grips that a random fault spoils, unless the user gives another."""

SERVO_FAULTS = ("silent", "overload", "overheat", "brown-out", "reset-id", "jam")
"""The faults that affect one servo."""
GRIP_FAULTS = ("miss", "slip")
"""The faults that make a random share of a tool's grips fail."""
LINE_FAULTS = (*REPLY_FAULTS, "slow-adapter", "low-battery", "power-cycle", "unplug")
"""The faults that affect a whole serial line."""


class _BlockRequest(Value):
    """Puts an obstacle at `position` (rad or m) in a joint's way. None removes the obstacle."""

    limb: Name
    joint: Name
    position: float | None = None


class _FaultRequest(Value):
    """Names a fault and where it occurs. `chance` replaces `DEFAULT_CHANCE`."""

    fault: str
    limb: str | None = None
    joint: str | None = None
    chance: Annotated[float, Field(ge=0, le=1)] | None = None


def run_command(simulator: Simulator, name: str, /, **args: Any) -> dict[str, Any]:
    """Carry out one command, and give its result. The client's `Simulation` lists the arguments.

    Raises:
        BadInput: The command is unknown, or its arguments are wrong.
    """
    if name == "measure":
        measurement = simulator.measure()
        if args.get("reset"):
            simulator.world.reset_extremes()
        return dict(measurement)
    if name == "place":
        simulator.world.place(checked(Scene, args))
    elif name == "block":
        _block(simulator, checked(_BlockRequest, args))
    elif name == "inject":
        _inject(simulator, checked(_FaultRequest, args))
    else:
        raise unknown("simulator command", name, ["measure", "place", "block", "inject"])
    return {}


def _block(simulator: Simulator, request: _BlockRequest) -> None:
    if simulator.physics and request.joint.casefold() != "tool":
        raise BadInput("in physics only a tool can be blocked: inject `jam`, or place a box")
    simulator.find_motor(request.limb, request.joint).obstacle = request.position


def _inject(simulator: Simulator, request: _FaultRequest) -> None:
    """Cause a fault that lasts until the fault "clear" is injected.

    A fault of a line or a tool affects every limb if the request names none. In place of a limb,
    the request may name a sensor.
    """
    fault = pick_name(
        "fault",
        request.fault,
        [*SERVO_FAULTS, "drop", *GRIP_FAULTS, *LINE_FAULTS, *SENSOR_FAULTS, "clear"],
    )
    sensors = sensor_names(simulator)
    chance = DEFAULT_CHANCE if request.chance is None else request.chance
    if fault in SENSOR_FAULTS or (request.limb or "").casefold() in map(str.casefold, sensors):
        inject_sensor_fault(simulator, fault, request.limb, chance)
        return
    if fault == "clear" and request.limb is None:
        for sensor in sensors:
            inject_sensor_fault(simulator, fault, sensor, chance)
    limbs = list(simulator.line_of)
    if request.limb is not None:
        limbs = [pick_name("limb", request.limb, limbs)]
    if fault == "drop":
        simulator.world.drop(limbs)
    elif fault in GRIP_FAULTS:
        _spoil_grips(simulator, limbs, fault, chance)
    elif fault not in SERVO_FAULTS:
        for line in {simulator.line_of[limb] for limb in limbs}:
            _inject_on_line(simulator, line, fault, chance)
    elif request.limb is None or request.joint is None:
        raise BadInput(f"{fault} strikes one servo: name its limb and its joint")
    elif fault == "jam":
        simulator.find_motor(request.limb, request.joint).jammed = True
    else:
        device, servo_id = simulator.find_servo(request.limb, request.joint)
        device.inject(fault, servo_id, simulator.time)


def _spoil_grips(simulator: Simulator, limbs: list[str], fault: str, chance: float) -> None:
    """Give the tools of these limbs one of `GRIP_FAULTS`."""
    tools = [faults for limb, faults in simulator.world.grip_faults.items() if limb in limbs]
    if not tools:
        raise BadInput(f"{fault} strikes a tool in physics, and there is none")
    for faults in tools:
        setattr(faults, fault, chance)


def _inject_on_line(simulator: Simulator, line: int, fault: str, chance: float) -> None:
    """Cause one of `LINE_FAULTS` on the line with this index, or "clear" all of its faults."""
    device = simulator.devices[line]
    if fault == "unplug":
        simulator.unplugged.add(line)
    elif fault == "clear":
        simulator.unplugged.discard(line)
        device.clear_faults()
        for limb in simulator.lines[line]:
            for motor in simulator.motors[limb.name]:
                motor.jammed = False
            if faults := simulator.world.grip_faults.get(limb.name):
                faults.miss = faults.slip = 0.0
    elif fault in REPLY_FAULTS:
        chances: dict[str, Any] = {fault: chance}
        device.faults = replace(device.faults, **chances)
    else:
        device.inject(fault, None, simulator.time)
