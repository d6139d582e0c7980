"""From a built-in name or a TOML robot file to the robot model."""

import math
from collections.abc import Sized
from os import PathLike
from pathlib import Path

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.errors import BadInput, LimbcastError, pick_name
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.turret import Turret
from limbcast_shared.robot import (
    MAX_JOINTS,
    Body,
    Bus,
    Joint,
    KatanaMotor,
    Limb,
    RobotModel,
    Servo,
    Standstill,
    Tool,
    Zone,
)
from limbcast_shared.robot_schema import FORMAT, JointTable, RobotTable
from limbcast_shared.transforms import Array
from limbcast_shared.user_files import TomlFile, read_text

BUILT_IN = Path(__file__).with_name("robots")
MM = 1e-3
DRIVERS = ("dynamixel", "katana", "virtual")
_DH_KEYS = {"theta_deg", "d_mm", "a_mm", "alpha_deg"}
_TRANSFORM_KEYS = {"xyz_mm", "rpy_deg", "axis"}
_SHORTEST_LIMB = 0.01  # Below this, the lengths were typed in metres.
_GROUND_TOLERANCE = 0.5e-3
_ENDLESS_DEG = (-36_000.0, 36_000.0)
_ARM_KEYS = {"home_deg", "tool", "on_standstill", "standstill_deg", "standstill_s"}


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
    readers = [_LimbReader(file, table, name) for name in table.limbs]
    body = (
        None
        if table.body is None
        else Body(
            size=_metres(table.body.size_mm),
            mass=table.body.mass_g / 1000,
            lift=table.body.lift_mm * MM,
            friction=table.body.friction,
        )
    )
    robot = RobotModel(name=table.name, body=body, limbs=tuple(r.limb() for r in readers))
    by_name = {reader.name: reader for reader in readers}
    if len({name.casefold() for name in by_name}) < len(by_name):
        raise file.error(["limbs"], "two limbs' names differ only in letter case")
    for line in robot.lines():
        _check_line(line, by_name)
    if robot.body:
        _check_legs(robot, robot.body, by_name)
    return robot


class _LimbReader:
    """One limb's table merged with its template; errors point at the one that has the key."""

    def __init__(self, file: TomlFile, robot: RobotTable, name: str) -> None:
        self.name = name
        self._file, self._robot = file, robot
        self._own = self.table = robot.limbs[name]
        self._template = ""
        if self._own.template is not None:
            try:
                self._template = pick_name("template", self._own.template, robot.templates)
            except BadInput as error:
                raise self.error("template", str(error)) from None
            template = robot.templates[self._template]
            if template.template is not None:
                place = ["templates", self._template, "template"]
                raise file.error(place, "a template cannot have a template")
            own = {key: getattr(self._own, key) for key in self._own.model_fields_set}
            self.table = template.model_copy(update=own)

    def error(self, key: str, cause: str, *below: str | int) -> BadInput:
        inherited = key in self.table.model_fields_set - self._own.model_fields_set
        table = ["templates", self._template] if inherited else ["limbs", self.name]
        return self._file.error([*table, key, *below], cause)

    def limb(self) -> Limb:
        table = self.table
        if not table.joints:
            raise self.error("joints", "list the limb's joints, or name a template that has them")
        try:
            driver = pick_name("driver", table.driver, DRIVERS)
        except BadInput as error:
            raise self.error("driver", str(error)) from None
        joints, carried = [], np.eye(4)
        for index, row in enumerate(table.joints):
            before, after = self._around(index, row)
            joints.append(self._joint(index, row, carried @ before))
            carried = after
        if len({joint.name for joint in joints}) < len(joints):
            raise self.error("joints", "two joints have the same name")
        limb = Limb(
            name=self.name,
            mount=tf.to_rows(_pose(table.mount_mm, table.mount_rpy_deg)),
            joints=tuple(joints),
            tip=tf.to_rows(carried @ _pose(table.tip_mm, table.tip_rpy_deg)),
            servos=self._servos(),
            bus=Bus(driver=driver, port=table.port, baud=table.baud, rate=table.rate_hz),
            stance=table.stance_mm and _metres(table.stance_mm),
        )
        if (length := Chain(limb).length) < _SHORTEST_LIMB:
            cause = f"the limb is {length / MM:.3g} mm long: give millimetres, not metres"
            raise self.error("joints", cause)
        if self._robot.body is None:
            return self._arm(limb)
        if wrong := sorted(table.model_fields_set & _ARM_KEYS):
            raise self.error(wrong[0], "belongs to an arm, and a robot with a body has legs")
        if self._robot.zones:
            raise self._file.error(["zones"], "only arms have forbidden zones")
        return limb

    def _arm(self, limb: Limb) -> Limb:
        table = self.table
        if not (size := math.hypot(*table.approach_axis)):
            raise self.error("approach_axis", "an axis needs a direction")
        standstill = Standstill(
            reaction=table.on_standstill,
            gap=math.radians(table.standstill_deg),
            seconds=table.standstill_s,
        )
        extras = {
            "home": self._home(limb),
            "approach": tuple(part / size for part in table.approach_axis),
            "link_radius": table.link_radius_mm * MM,
            "tool": self._tool(limb),
            "zones": tuple(self._zone(name) for name in self._robot.zones),
            "standstill": standstill,
        }
        arm = limb.model_copy(update=extras)
        self._check_motors(arm.actuated())
        return arm

    def _home(self, limb: Limb) -> tuple[float, ...] | None:
        if (given := self.table.home_deg) is None:
            return None
        if len(given) != len(limb.joints):
            raise self.error("home_deg", f"{len(limb.joints)} joints need as many values")
        home = tuple(
            value * MM if joint.prismatic else math.radians(value)
            for joint, value in zip(limb.joints, given, strict=True)
        )
        if cause := Chain(limb).beyond_limits(home):
            raise self.error("home_deg", cause)
        return home

    def _tool(self, limb: Limb) -> Tool | None:
        if (row := self.table.tool) is None:
            return None
        if row.open_deg == row.closed_deg:
            raise self.error("tool", "open_deg and closed_deg must differ")
        if row.id is None and limb.bus.driver == "dynamixel":
            raise self.error("tool", "give the `id` of the tool's servo")
        if len(limb.joints) == MAX_JOINTS:
            raise self.error("tool", f"a limb has {MAX_JOINTS} servos at most, with its tool's")
        id_ = len(limb.joints) + 1 if row.id is None else row.id
        model = row.servo or limb.servos[-1].model
        return Tool(
            kind=row.kind,
            servo=Servo(id=id_, model=model, motor=self._motor(id_)),
            open=math.radians(row.open_deg),
            closed=math.radians(row.closed_deg),
            speed=math.radians(row.speed_deg_s),
        )

    def _zone(self, name: str) -> Zone:
        row = self._robot.zones[name]
        if not (any(row.size_mm) or row.radius_mm):
            raise self._file.error(["zones", name], "give size_mm for a box, radius_mm for a ball")
        pose = tf.to_rows(_pose(row.centre_mm, row.rpy_deg))
        return Zone(name=name, pose=pose, size=_metres(row.size_mm), radius=row.radius_mm * MM)

    def _motor(self, id_: int) -> KatanaMotor | None:
        for order, row in enumerate(self.table.motors):
            if row.id == id_:
                return KatanaMotor(order=order, **row.model_dump(exclude={"id"}))
        return None

    def _check_motors(self, limb: Limb) -> None:
        if limb.bus.driver != "katana":
            return
        for joint, servo in zip(limb.joints, limb.servos, strict=True):
            if not 1 <= servo.id <= 6:
                raise self.error("ids", f"a Katana's motors are 1 to 6, not {servo.id}")
            if servo.motor is None:
                raise self.error("motors", f"motor {servo.id} ({joint.name}) needs an entry")
            low, high = sorted(servo.motor.stops)
            for limit in (joint.lower, joint.upper):
                turns = (servo.direction * limit + servo.offset) / math.tau
                if not low <= (count := round(turns * servo.motor.counts_per_turn)) <= high:
                    cause = f"{joint.name} has a limit at count {count}, beyond its stops"
                    raise self.error("motors", cause, servo.motor.order)

    def _around(self, index: int, row: JointTable) -> tuple[Array, Array]:
        """The fixed transforms before and after the joint's own motion."""
        convention = self.table.convention
        foreign = _DH_KEYS if convention == "transforms" else _TRANSFORM_KEYS
        if wrong := sorted(row.model_fields_set & foreign):
            cause = f"does not belong to convention = {convention!r}"
            raise self.error("joints", cause, index, wrong[0])
        if convention == "transforms":
            return _pose(row.xyz_mm, row.rpy_deg), np.eye(4)
        along_z = _pose((0, 0, row.d_mm), (0, 0, row.theta_deg))
        along_x = _pose((row.a_mm, 0, 0), (row.alpha_deg, 0, 0))
        return (along_z, along_x) if convention == "dh" else (along_x @ along_z, np.eye(4))

    def _joint(self, index: int, row: JointTable, origin: Array) -> Joint:
        if row.endless and (row.limits_mm or row.limits_deg):
            raise self.error("joints", "an endless joint has no limits", index)
        limits = _ENDLESS_DEG if row.endless else row.limits_mm or row.limits_deg
        if limits is None or (row.limits_mm and row.limits_deg):
            raise self.error("joints", "give limits_deg, or limits_mm if it slides", index)
        if limits[0] >= limits[1]:
            raise self.error("joints", "the lower limit must come first", index)
        if not (size := math.hypot(*row.axis)):
            raise self.error("joints", "an axis needs a direction", index, "axis")
        prismatic = row.limits_mm is not None
        unit = MM if prismatic else math.radians(1)
        x, y, z = row.axis
        return Joint(
            name=row.name,
            origin=tf.to_rows(origin),
            axis=(x / size, y / size, z / size),
            prismatic=prismatic,
            endless=row.endless,
            lower=limits[0] * unit,
            upper=limits[1] * unit,
            speed=(row.speed_mm_s if prismatic else row.speed_deg_s) * unit,
            acceleration=(row.acceleration_mm_s2 if prismatic else row.acceleration_deg_s2) * unit,
            mass=row.mass_g / 1000,
        )

    def _servos(self) -> tuple[Servo, ...]:
        table, count = self.table, len(self.table.joints)
        models = [table.servo] * count if isinstance(table.servo, str) else table.servo
        directions = table.directions or [1] * count
        offsets = table.offsets_deg or [0.0] * count
        numbered = table.driver.casefold() in ("katana", "virtual") and not table.ids
        ids = list(range(1, count + 1)) if numbered else table.ids
        columns: dict[str, Sized] = {
            "ids": ids,
            "servo": models,
            "directions": directions,
            "offsets_deg": offsets,
        }
        for key, column in columns.items():
            if len(column) != count:
                raise self.error(key, f"{count} joints need {count} values, not {len(column)}")
        return tuple(
            Servo(
                id=id_,
                model=model,
                direction=direction,
                offset=math.radians(offset),
                motor=self._motor(id_),
            )
            for id_, model, direction, offset in zip(ids, models, directions, offsets, strict=True)
        )


def _check_line(line: list[Limb], readers: dict[str, _LimbReader]) -> None:
    owners: dict[int, str] = {}
    for limb in map(Limb.actuated, line):
        if limb.bus != line[0].bus:
            cause = f"shares its port with {line[0].name}, so driver, baud and rate must agree"
            raise readers[limb.name].error("port", cause)
        for joint, servo in zip(limb.joints, limb.servos, strict=True):
            if servo.id in owners:
                cause = f"duplicate id {servo.id}: {owners[servo.id]} has it, on the same bus"
                raise readers[limb.name].error("ids", cause)
            owners[servo.id] = f"{limb.name} {joint.name}"


def _check_legs(robot: RobotModel, body: Body, readers: dict[str, _LimbReader]) -> None:
    heights = []
    for limb in robot.limbs:
        reader, chain = readers[limb.name], Chain(limb)
        turret = Turret.of(chain)
        if turret is None or len(limb.joints) != 3:
            cause = "a leg has three turning joints: a hip, then two parallel axes square to it"
            raise reader.error("joints", cause)
        if limb.stance is None:
            raise reader.error("stance_mm", "a leg needs the point where its foot stands")
        try:
            turret.solve(limb.stance)
        except LimbcastError as error:
            raise reader.error("stance_mm", str(error)) from None
        heights.append(-tf.apply(chain.global_from_base, limb.stance)[2])
        if abs(heights[-1] - heights[0]) > _GROUND_TOLERANCE:
            gap = abs(heights[-1] - heights[0]) / MM
            cause = f"this foot and that of {robot.limbs[0].name} differ by {gap:.1f} mm in height"
            raise reader.error("stance_mm", cause)
        if heights[-1] <= body.size[2] / 2:
            raise reader.error("stance_mm", "the foot must stand below the chassis")


def _metres(mm: tuple[float, float, float]) -> tuple[float, float, float]:
    return mm[0] * MM, mm[1] * MM, mm[2] * MM


def _pose(xyz_mm: tuple[float, float, float], rpy_deg: tuple[float, float, float]) -> Array:
    return tf.from_xyz_rpy(_metres(xyz_mm), np.radians(rpy_deg))
