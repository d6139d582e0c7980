"""From a built-in name or a TOML robot file to the robot model."""

import math
from os import PathLike
from pathlib import Path

from limbcast_shared import transforms as tf
from limbcast_shared.errors import LimbcastError, pick_name
from limbcast_shared.files.robot.arm_reader import ArmReader
from limbcast_shared.files.robot.limb_reader import LimbReader, metres
from limbcast_shared.files.robot.schema import FORMAT, MM, RobotTable
from limbcast_shared.files.text_files import TomlFile, read_text
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.model.robot import Body, Limb, RobotModel

BUILT_IN = Path(__file__).parents[2] / "robots"
_GROUND_TOLERANCE = 0.5e-3
# Below these, the lengths were typed in metres.
_SMALLEST_BODY = 0.01
_NEAREST_MOUNT = 0.002


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def robot_path(robot: str | PathLike[str]) -> Path:
    """The file behind a built-in name, or the path itself."""
    path = Path(robot)
    if path.suffix or len(path.parts) > 1 or path.is_file():
        return path
    return BUILT_IN / f"{pick_name('robot', str(robot), built_in_names())}.toml"


def load_robot(robot: str | PathLike[str]) -> RobotModel:
    path = robot_path(robot)
    return parse_robot(read_text(path), str(path))


def parse_robot(text: str, source: str = "robot file") -> RobotModel:
    file = TomlFile(text, source, FORMAT)
    table = file.parse(RobotTable)
    reader = LimbReader if table.body else ArmReader
    readers = [reader(file, table, name) for name in table.limbs]
    body = (
        None
        if table.body is None
        else Body(
            size=metres(table.body.size_mm),
            mass=table.body.mass_g / 1000,
            lift=table.body.lift_mm * MM,
            friction=table.body.friction,
        )
    )
    robot = RobotModel(name=table.name, body=body, limbs=tuple(r.limb() for r in readers))
    by_name = {each.name: each for each in readers}
    if len({name.casefold() for name in by_name}) < len(by_name):
        raise file.error(["limbs"], "two limbs' names differ only in letter case")
    for line in robot.limbs_by_port():
        _check_line(line, by_name)
    if robot.body:
        if max(robot.body.size) < _SMALLEST_BODY:
            raise file.error(["body", "size_mm"], "give millimetres, not metres")
        _check_legs(robot, robot.body, by_name)
    return robot


def _check_line(line: list[Limb], readers: dict[str, LimbReader]) -> None:
    owners: dict[int, str] = {}
    for limb in map(Limb.with_tool_as_joint, line):
        if limb.bus != line[0].bus:
            cause = f"shares its port with {line[0].name}, so driver, baud and rate must agree"
            raise readers[limb.name].error("port", cause)
        for joint, servo in zip(limb.joints, limb.servos, strict=True):
            if servo.id in owners:
                cause = f"duplicate id {servo.id}: {owners[servo.id]} has it, on the same bus"
                raise readers[limb.name].error("ids", cause)
            owners[servo.id] = f"{limb.name} {joint.name}"


def _check_legs(robot: RobotModel, body: Body, readers: dict[str, LimbReader]) -> None:
    mounts = [math.hypot(*limb.mount[3::4]) for limb in robot.limbs]
    if 0 < max(mounts) < _NEAREST_MOUNT:
        farthest = robot.limbs[mounts.index(max(mounts))]
        raise readers[farthest.name].error("mount_mm", "give millimetres, not metres")
    heights = []
    for limb in robot.limbs:
        reader, chain = readers[limb.name], Chain(limb)
        solver = IKSolver(chain)
        if not solver.is_leg_shaped:
            cause = "a leg has three turning joints: a hip, then two parallel axes square to it"
            raise reader.error("joints", cause)
        if limb.stance is None:
            raise reader.error("stance_mm", "a leg needs the point where its foot stands")
        try:
            solver.nearest(limb.stance, (0, 0, 0))
        except LimbcastError as error:
            raise reader.error("stance_mm", str(error)) from None
        heights.append(-tf.transform_points(chain.global_from_base, limb.stance)[2])
        if abs(heights[-1] - heights[0]) > _GROUND_TOLERANCE:
            gap = abs(heights[-1] - heights[0]) / MM
            cause = f"this foot and that of {robot.limbs[0].name} differ by {gap:.1f} mm in height"
            raise reader.error("stance_mm", cause)
        if heights[-1] <= body.size[2] / 2:
            raise reader.error("stance_mm", "the foot must stand below the chassis")
