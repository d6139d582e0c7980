"""Emulated devices and their world, stepped with a time. `server.py` puts them on ports."""

import importlib.util
from collections.abc import Mapping, Sequence
from typing import Any

from limbcast_shared.devices.family import load_reference
from limbcast_shared.devices.registry import family_of
from limbcast_shared.errors import BadInput, pick_name, require, unknown
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.model.scene import Scene
from limbcast_shared.values import Name, Value, checked
from limbcast_sim.devices.emulator import Emulator
from limbcast_sim.devices.motor import Motor
from limbcast_sim.world.interface import World
from limbcast_sim.world.servo_world import ServoWorld


class _Block(Value):
    limb: Name
    joint: Name
    position: float | None = None


def has_physics() -> bool:
    return importlib.util.find_spec("mujoco") is not None


class Simulator:
    """The robot lies limp at first, in its rest pose unless `start` gives the joints' positions.

    Virtual limbs have no device, so they are left out.
    """

    def __init__(
        self,
        robot: RobotModel,
        *,
        physics: bool,
        one_bus: bool = False,
        start: Mapping[str, Sequence[float]] | None = None,
    ) -> None:
        emulated = tuple(limb for limb in robot.limbs if family_of(limb).has_port)
        in_world = robot.model_copy(update={"limbs": emulated})
        limbs = tuple(limb.with_tool_as_joint() for limb in emulated)
        robot = robot.model_copy(update={"limbs": limbs})
        self.physics = physics and bool(limbs)
        self.time = 0.0
        self.lines = [list(limbs)] if one_bus and limbs else robot.limbs_by_port()
        self._limbs = {limb.name: limb for limb in limbs}
        self.motors: dict[str, list[Motor]] = {}
        self.devices: list[Emulator] = []
        for line in self.lines:
            if (reference := family_of(line[0]).emulator) is None:
                raise BadInput(f"the driver {line[0].bus.driver} has no emulator to simulate")
            emulator_class: type[Emulator] = load_reference(reference)
            for limb in line:
                self.motors[limb.name] = emulator_class.motors_for(limb)
                given = (start or {}).get(limb.name, ())
                positions = [*given, *limb.rest_joints[len(given) :]]
                for motor, position in zip(self.motors[limb.name], positions, strict=True):
                    motor.position = motor.goal = position
            self.devices.append(emulator_class(line, self.motors))
        self.world: World = ServoWorld(self.motors)
        if self.physics:
            require("mujoco", "sim")
            from limbcast_sim.world.physics_world import PhysicsWorld

            self.world = PhysicsWorld(in_world, self.motors)

    def advance_to(self, time: float) -> None:
        if time > self.time:
            for device in self.devices:
                device.advance(time - self.time)
            self.world.advance(time - self.time)
            self.time = time

    def find_servo(self, limb: str, joint: str) -> tuple[Emulator, int]:
        """Give the emulator behind a joint, or behind a limb's `tool`, and its servo's id there."""
        found = self._limbs[pick_name("emulated limb", limb, self._limbs)]
        names = [each.name for each in found.joints]
        servo = found.servos[names.index(pick_name("joint", joint, names))]
        line = next(index for index, limbs in enumerate(self.lines) if found in limbs)
        return self.devices[line], servo.id

    def control(self, name: str, args: Mapping[str, Any]) -> dict[str, Any]:
        """A command from the simulator's user."""
        if name == "block":
            return self._block(checked(_Block, args))
        if name == "place":
            self.world.place(checked(Scene, args))
            return {}
        if name != "measure":
            raise unknown("simulator command", name, ["measure", "block", "place"])
        joints = {limb: [m.position for m in motors] for limb, motors in self.motors.items()}
        result = {
            "physics": self.physics,
            "time": self.time,
            "joints": joints,
            **self.world.measure(),
        }
        if args.get("reset"):
            self.world.reset_extremes()
        return result

    def _block(self, block: _Block) -> dict[str, Any]:
        """Put something in a joint's way or between the fingers (`tool`), or take it away."""
        if self.physics and block.joint.casefold() != "tool":
            raise BadInput("in physics only a tool can be blocked: inject `jam`, or place a box")
        limb = self._limbs[pick_name("emulated limb", block.limb, self._limbs)]
        names = [joint.name for joint in limb.joints]
        index = names.index(pick_name("joint", block.joint, names))
        self.motors[limb.name][index].obstacle = block.position
        return {}
