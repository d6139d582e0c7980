"""Emulated devices and their world, stepped with a time. `server.py` puts them on ports."""

import importlib.util
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from limbcast_shared.errors import pick_name, require, unknown
from limbcast_shared.robot import Limb, RobotModel
from limbcast_sim.dynamixel import DynamixelBus, motors_for
from limbcast_sim.motor import Motor
from limbcast_sim.world import Motors, ServoWorld, World

_INSIDE_LIMITS = 0.1  # Of a joint's range: how far from its stops it starts.


class Device(Protocol):
    """The far end of a serial line."""

    def feed(self, data: bytes, now: float) -> list[tuple[float, bytes]]:
        """Take the host's bytes. Gives the replies, each with the time when it has arrived."""


_EMULATORS: dict[
    str, tuple[Callable[[Limb], list[Motor]], Callable[[Sequence[Limb], Motors], Device]]
] = {"dynamixel": (motors_for, DynamixelBus)}


def has_physics() -> bool:
    return importlib.util.find_spec("mujoco") is not None


class Simulator:
    """The robot lies limp at first, its joints near zero unless `start` gives their positions."""

    def __init__(
        self,
        robot: RobotModel,
        *,
        physics: bool,
        one_bus: bool = False,
        start: Mapping[str, Sequence[float]] | None = None,
    ) -> None:
        self.physics = physics
        self.time = 0.0
        self.lines = [list(robot.limbs)] if one_bus else robot.lines()
        self.motors: dict[str, list[Motor]] = {}
        self.devices: list[Device] = []
        for line in self.lines:
            make_motors, make_device = _EMULATORS[
                pick_name("driver", line[0].bus.driver, _EMULATORS)
            ]
            for limb in line:
                self.motors[limb.name] = make_motors(limb)
                positions = (start or {}).get(limb.name) or _near_zero(limb)
                for motor, position in zip(self.motors[limb.name], positions, strict=True):
                    motor.position = motor.goal = position
            self.devices.append(make_device(line, self.motors))
        self.world: World
        if physics:
            require("mujoco", "sim")
            from limbcast_sim.physics import PhysicsWorld

            self.world = PhysicsWorld(robot, self.motors)
        else:
            self.world = ServoWorld(robot, self.motors)

    def advance_to(self, time: float) -> None:
        if time > self.time:
            self.world.advance(time - self.time)
            self.time = time

    def control(self, name: str, args: Mapping[str, Any]) -> dict[str, Any]:
        """A command from the simulator's user."""
        if name != "measure":
            raise unknown("simulator command", name, ["measure"])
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


def _near_zero(limb: Limb) -> list[float]:
    rooms = [(joint, _INSIDE_LIMITS * (joint.upper - joint.lower)) for joint in limb.joints]
    return [min(max(0.0, joint.lower + room), joint.upper - room) for joint, room in rooms]
