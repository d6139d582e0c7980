"""Loads a robot file into the robot model, and checks what concerns several limbs together.

`schema.py` shows a sample file and explains its keys. `LimbReader` converts each limb. This module
then checks that the limbs on one port fit together, and that a walker can stand.
"""

import math
from os import PathLike
from pathlib import Path

from limbcast_shared import transforms as tf
from limbcast_shared.errors import BadInput, pick_name
from limbcast_shared.files.robot.arm_reader import read_arm, read_zone
from limbcast_shared.files.robot.limb_reader import LimbReader
from limbcast_shared.files.robot.schema import FORMAT, MM, ArmKeys, RobotTable, metres
from limbcast_shared.files.robot.sensor_reader import add_sensors
from limbcast_shared.files.robot.servo_models import with_described_servos
from limbcast_shared.files.text_files import read_text
from limbcast_shared.files.toml_file import TomlFile
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.model.robot import Body, Limb, RobotModel, Role

BUILT_IN = Path(__file__).parents[2] / "robots"
"""The folder of the built-in robots' files."""
STANCE_TOLERANCE = 0.5e-3
"""How much (m) the heights at which the feet stand may differ."""
SMALLEST_BODY = 0.01
"""A chassis smaller than this (m) is refused: its size was probably typed in metres."""
NEAREST_MOUNT = 0.002
"""If all legs are mounted within this (m) of the centre, the mounts were probably in metres."""

_ARM_HINT = 'if this limb is an arm, give it role = "arm"'


def built_in_names() -> list[str]:
    """Give the names of the built-in robots, in alphabetical order."""
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def robot_path(robot: str | PathLike[str]) -> Path:
    """Give a built-in robot's file for a bare name that is no file, or else the path itself."""
    path = Path(robot)
    if path.suffix or len(path.parts) > 1 or path.is_file():
        return path
    return BUILT_IN / f"{pick_name('robot', str(robot), built_in_names())}.toml"


def refuse_built_in(path: Path) -> None:
    """Raise `BadInput` if a robot file is a built-in one, into which no calibration is saved."""
    if path.resolve().parent == BUILT_IN.resolve():
        copy = f"limbcast init my-{path.stem}.toml --from {path.stem}"
        raise BadInput(f"{path.stem} is built in: calibrate a copy, made with `{copy}`")


def load_robot(robot: str | PathLike[str]) -> RobotModel:
    """Read a built-in robot by its name, or a robot file by its path.

    Raises:
        BadInput: There is no such robot, or its file has a mistake. The message names the line.
    """
    path = robot_path(robot)
    return parse_robot(read_text(path), str(path))


def parse_robot(text: str, source: str = "robot file") -> RobotModel:
    """Read the text of a robot file, which errors will call `source`."""
    file = TomlFile(text, source, FORMAT)
    table = file.parse(RobotTable)
    if len({name.casefold() for name in table.limbs}) < len(table.limbs):
        raise file.error(["limbs"], "two limbs' names differ only in letter case")
    readers = {name: LimbReader(file, table, name) for name in table.limbs}
    for reader in readers.values():
        _check_role(reader, has_body=table.body is not None)
    zones = tuple(read_zone(file, table, name) for name in table.zones)
    limbs = tuple(
        read_arm(reader, zones) if reader.role is Role.ARM else reader.read_limb()
        for reader in readers.values()
    )
    limbs = tuple(with_described_servos(limb, file, table) for limb in limbs)
    robot = RobotModel(name=table.name, body=_read_body(file, table), limbs=limbs)
    if zones and not robot.arms:
        raise file.error(["zones"], "only arms have forbidden zones")
    for limbs_on_port in robot.limbs_by_port():
        _check_bus(limbs_on_port, readers)
    if robot.body and not robot.legs:
        raise file.error(["body"], "a body needs legs: delete it, and the arms get a fixed base")
    if robot.body:
        _check_legs(robot.legs, robot.body, readers)
    return add_sensors(file, table.sensors, robot)


def _read_body(file: TomlFile, robot: RobotTable) -> Body | None:
    if (table := robot.body) is None:
        return None
    size = metres(table.size_mm)
    if max(size) < SMALLEST_BODY:
        raise file.error(["body", "size_mm"], "give millimetres, not metres")
    return Body(
        size=size,
        mass=table.mass_g / 1000,
        lift=table.lift_mm * MM,
        friction=table.friction,
        feels_with_servos=table.feel_with_servos,
    )


def _check_role(reader: LimbReader, *, has_body: bool) -> None:
    """Refuse a role that the robot cannot have, and the keys of the other role."""
    keys = reader.table.model_fields_set
    if reader.role is Role.LEG and not has_body:
        raise reader.error("role", "a leg needs something to carry: give the robot a [body]")
    if reader.role is Role.LEG and (wrong := keys & ArmKeys.model_fields.keys()):
        raise reader.error(min(wrong), f"belongs to an arm, not to a leg: {_ARM_HINT}")
    if reader.role is Role.ARM and "stance_mm" in keys:
        remedy = f'{reader.name} has role = "arm"' if has_body else "give the robot a [body]"
        raise reader.error("stance_mm", f"belongs to a leg: {remedy}")


def _check_bus(limbs: list[Limb], readers: dict[str, LimbReader]) -> None:
    """Check that the limbs on one port agree on its settings, and check each of their servos."""
    joint_with_id: dict[int, str] = {}
    for limb in limbs:
        reader, with_tool = readers[limb.name], limb.with_tool_as_joint()
        if limb.bus != limbs[0].bus:
            cause = f"shares its port with {limbs[0].name}, so driver, baud and rate must agree"
            raise reader.error("port", cause)
        for joint, servo in zip(with_tool.joints, with_tool.servos, strict=True):
            reader.check_servo(joint, servo, of_tool=joint not in limb.joints)
            if servo.id in joint_with_id:
                cause = (
                    f"duplicate id {servo.id}: {joint_with_id[servo.id]} has it, on the same bus"
                )
                raise reader.error("ids", cause)
            joint_with_id[servo.id] = f"{limb.name} {joint.name}"


def _check_legs(legs: list[Limb], body: Body, readers: dict[str, LimbReader]) -> None:
    """Check that every leg reaches its stance, which holds the chassis level and off the floor."""
    mount_distances = {leg.name: math.hypot(*tf.from_rows(leg.mount)[:3, 3]) for leg in legs}
    farthest = max(mount_distances, key=mount_distances.__getitem__)
    if 0 < mount_distances[farthest] < NEAREST_MOUNT:
        raise readers[farthest].error("mount_mm", "give millimetres, not metres")
    foot_depths = []
    for leg in legs:
        reader, chain = readers[leg.name], Chain(leg)
        solver = IKSolver(chain)
        if not solver.is_leg_shaped:
            cause = "a leg has three to five turning joints: a hip, then parallel axes square to it"
            raise reader.error("joints", f"{cause}; {_ARM_HINT}")
        if leg.stance is None:
            cause = "a leg needs the point where its foot stands"
            raise reader.error("stance_mm", f"{cause}; {_ARM_HINT}")
        if len(leg.joints) != len(legs[0].joints):
            cause = f"all legs need as many joints as {legs[0].name}, which has"
            raise reader.error("joints", f"{cause} {len(legs[0].joints)}")
        with reader.errors_at("stance_mm"):
            solver.nearest(leg.stance, [0] * len(leg.joints))  # It raises if that is out of reach.
        # How far this foot stands below the centre of the chassis.
        foot_depths.append(-tf.transform_points(chain.global_from_base, leg.stance)[2])
        if (gap := abs(foot_depths[-1] - foot_depths[0])) > STANCE_TOLERANCE:
            cause = f"this foot and that of {legs[0].name} differ by {gap / MM:.1f} mm in height"
            raise reader.error("stance_mm", cause)
        if foot_depths[-1] <= body.size[2] / 2:
            raise reader.error("stance_mm", "the foot must stand below the chassis")
