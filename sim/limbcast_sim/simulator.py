"""The simulator itself: an emulator for each serial line, and one world behind them all.

It is a plain object that is stepped with a time. `server.py` runs it in real time behind real
ports, and `virtual_hardware.py` runs it on a virtual clock. The world is either that of the physics
engine MuJoCo, or a simple one in which nothing has weight.
"""

import importlib.util
from collections.abc import Callable, Mapping, Sequence
from typing import cast

from limbcast_shared.devices.family import load_reference
from limbcast_shared.devices.registry import family_of
from limbcast_shared.devices.simulated_port import SIMULATED_PORT_PREFIX
from limbcast_shared.errors import BadInput, pick_name, require
from limbcast_shared.model.robot import Limb, RobotModel
from limbcast_shared.model.terrain import FLAT, Terrain
from limbcast_shared.protocol.results import Measurement
from limbcast_sim.devices.emulator import Emulator
from limbcast_sim.devices.motor import Motor
from limbcast_sim.sensors.emulator import SensorEmulator
from limbcast_sim.sensors.sensed_world import BodyState, SensedWorld
from limbcast_sim.sensors.sensor_lines import SensorLines
from limbcast_sim.world.resting_body import RestingBody
from limbcast_sim.world.servo_world import ServoWorld


def has_physics() -> bool:
    """Tell whether MuJoCo is installed, without importing it."""
    return importlib.util.find_spec("mujoco") is not None


class Simulator:
    """A robot's simulated hardware, with the torque off at first.

    Limbs whose device family has no port, such as `virtual` ones, are left out, except for arms in
    physics.

    Attributes:
        physics: Whether the world is MuJoCo's.
        time: The time (s) up to which it has been simulated.
        terrain: What stands on the floor.
        lines: For each serial line, its limbs. A limb's tool is its last joint here.
        devices: For each line, the emulator of the devices on it.
        line_of: The index of each limb's line, by the limb's name.
        unplugged: The indices of the lines that are unplugged. The code that runs the simulator
            closes their ports.
        motors: Each limb's motors, by its name.
        world: What the motors move.
        sensed: What the sensors feel of that world.
        sensor_lines: The lines of the sensors, whose indices follow those of `lines`.
    """

    def __init__(
        self,
        robot: RobotModel,
        *,
        physics: bool,
        one_bus: bool = False,
        start: Mapping[str, Sequence[float]] | None = None,
        terrain: Terrain = FLAT,
        seed: int = 0,
    ) -> None:
        """Switch the devices on.

        Args:
            robot: The robot to simulate.
            physics: Whether to use MuJoCo.
            one_bus: Wire all limbs to one line, whichever ports the robot file names.
            start: The joints' first positions (rad or m), by the limb's name. Joints that it does
                not cover start at the limb's `rest_joints`.
            terrain: What stands on the floor. The robot starts on top of what is at the origin.
            seed: It decides the sensors' noise, biases and bouncing.

        Raises:
            BadInput: MuJoCo is wanted but not installed, a driver has no emulator, or there is a
                terrain but no legs in physics.
        """
        portless_arms = _portless_arms(robot) if physics else []
        wired = tuple(limb for limb in robot.limbs if family_of(limb).has_port)
        robot = robot.model_copy(update={"limbs": wired})
        groups = [list(wired)] if one_bus and wired else robot.limbs_by_port()
        groups += [[arm] for arm in portless_arms]
        limbs = (*wired, *portless_arms)
        robot = robot.model_copy(update={"limbs": limbs})
        self.physics, self.time = physics and bool(limbs), 0.0
        if terrain.boxes and not (self.physics and robot.legs):
            raise BadInput("a terrain needs a robot with legs on emulated lines, in physics")
        self.terrain = terrain
        self.lines = [[limb.with_tool_as_joint() for limb in group] for group in groups]
        self.line_of = {limb.name: index for index, line in enumerate(groups) for limb in line}
        self.unplugged: set[int] = set()
        self.motors: dict[str, list[Motor]] = {}
        self.devices = [self._make_emulator(line, start or {}) for line in self.lines]
        self.sensed = SensedWorld(robot, seed)
        self.sensor_lines = SensorLines(self.lines, self.sensed)
        for device in self.devices:
            device.foot_switches = self.sensed.switch_of_leg
        self._read_body_state: Callable[[], BodyState] | None = None
        self.world = ServoWorld(self.motors)
        if self.physics:
            require("mujoco", "sim")
            from limbcast_sim.world.physics_world import PhysicsWorld

            self.world = PhysicsWorld(robot, self.motors, terrain)
            self._read_body_state = self.world.body_state if robot.sensors else None
        elif robot.sensors and robot.legs:
            self._read_body_state = RestingBody(robot, self.motors).measure

    @property
    def line_count(self) -> int:
        """How many lines there are, of servos and of sensors."""
        return len(self.lines) + len(self.sensor_lines.emulators)

    def device_on(self, line: int) -> Emulator | SensorEmulator:
        """Give the emulator of the servos or the sensors on the line with this index."""
        return self.devices[line] if line < len(self.lines) else self.sensor_lines.emulators[line]

    def advance_to(self, time: float) -> None:
        """Let the devices act and the world move until `time` (s), if that is in the future."""
        if time > self.time:
            for device in self.devices:
                device.advance(time - self.time)
            self.world.advance(time - self.time)
            self.time = time
            if self._read_body_state is not None and time >= self.sensed.next_sample_time:
                self.sensed.record(self._read_body_state(), time)

    def measure(self) -> Measurement:
        """Give what is true in the world now, in SI units."""
        joints = {limb: [m.position for m in motors] for limb, motors in self.motors.items()}
        truth = {"physics": self.physics, "time": self.time, "joints": joints}
        return cast(Measurement, truth | self.world.measure())

    def port_for_slave(self, line: int, port: str) -> str:
        """Give what a slave needs as its `--port`, for a line that is offered on `port`."""
        return port if family_of(self.lines[line][0]).has_port else SIMULATED_PORT_PREFIX + port

    def find_motor(self, limb: str, joint: str) -> Motor:
        """Give the motor of a joint, or of a limb's "tool". Unknown names raise `BadInput`."""
        found, index = self._find_joint(limb, joint)
        return self.motors[found.name][index]

    def find_servo(self, limb: str, joint: str) -> tuple[Emulator, int]:
        """Do as `find_motor` does, but give the joint's emulator and its servo's id there."""
        found, index = self._find_joint(limb, joint)
        return self.devices[self.line_of[found.name]], found.servos[index].id

    def _find_joint(self, limb_name: str, joint_name: str) -> tuple[Limb, int]:
        limbs = {limb.name: limb for line in self.lines for limb in line}
        limb = limbs[pick_name("emulated limb", limb_name, limbs)]
        names = [joint.name for joint in limb.joints]
        return limb, names.index(pick_name("joint", joint_name, names))

    def _make_emulator(self, line: list[Limb], start: Mapping[str, Sequence[float]]) -> Emulator:
        """Make the motors of one line's limbs, and the emulator that drives them."""
        if (reference := family_of(line[0]).emulator) is None:
            raise BadInput(f"the driver {line[0].bus.driver} has no emulator to simulate")
        emulator_class: type[Emulator] = load_reference(reference)
        for limb in line:
            self.motors[limb.name] = emulator_class.motors_for(limb)
            given = start.get(limb.name, ())
            positions = [*given, *limb.rest_joints[len(given) :]]
            for motor, position in zip(self.motors[limb.name], positions, strict=True):
                motor.position = motor.goal = position
        return emulator_class(line, self.motors)


def _portless_arms(robot: RobotModel) -> list[Limb]:
    """Give the arms without hardware that can take part in physics."""
    if not all(family_of(leg).has_port for leg in robot.legs):
        return []  # Their chassis would have no legs to stand on.
    return [arm for arm in robot.arms if family_of(arm).emulator and not family_of(arm).has_port]


def vary_physics(robot: RobotModel, friction: float | None, mass_scale: float) -> RobotModel:
    """Give a copy of a robot with legs, with other friction and masses.

    Only the simulator gets the copy. That tests how a gait copes when the real robot differs from
    the one that the master plans for.

    Args:
        robot: The robot as the master knows it.
        friction: The coefficient between the feet and the floor, or None to leave it.
        mass_scale: The factor for the mass of the chassis and of every link.

    Raises:
        BadInput: The robot has no legs, or a number is not above zero.
    """
    if not robot.legs:
        raise BadInput(f"{robot.name} does not walk: its file has no [body]")
    data = robot.model_dump()
    if friction is not None:
        data["body"]["friction"] = friction
    if data["body"]["friction"] <= 0 or mass_scale <= 0:
        raise BadInput("friction and mass scale must be above zero")
    for part in [data["body"], *(joint for limb in data["limbs"] for joint in limb["joints"])]:
        part["mass"] *= mass_scale
    return RobotModel.model_validate(data)
