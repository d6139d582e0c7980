"""From one limb's table in a robot file to its joints and servos."""

import math
from collections.abc import Sized

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.devices.dynamixel import servo_model
from limbcast_shared.errors import BadInput, pick_name
from limbcast_shared.files.robot.schema import MM, JointTable, RobotTable
from limbcast_shared.files.text_files import TomlFile
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import Bus, DeviceSettings, Joint, Limb, Role, Servo
from limbcast_shared.transforms import Array

DRIVERS = ("dynamixel", "katana", "virtual")
_DH_KEYS = {"theta_deg", "d_mm", "a_mm", "alpha_deg"}
_TRANSFORM_KEYS = {"xyz_mm", "rpy_deg", "axis"}
_SHORTEST_LIMB = 0.01  # Below this, the lengths were typed in metres.
_ENDLESS_DEG = (-36_000.0, 36_000.0)
_ARM_KEYS = {"home_deg", "approach_axis", "link_radius_mm", "tool"}
_ARM_KEYS |= {"on_standstill", "standstill_deg", "standstill_s"}


class LimbReader:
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
        if table.stance_mm and not self._robot.body:
            raise self.error("stance_mm", "belongs to a leg: give the robot a [body]")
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
            role=Role.LEG if self._robot.body else Role.ARM,
            mount=tf.to_rows(pose_of(table.mount_mm, table.mount_rpy_deg)),
            joints=tuple(joints),
            tip=tf.to_rows(carried @ pose_of(table.tip_mm, table.tip_rpy_deg)),
            servos=self._servos(),
            bus=Bus(driver=driver, port=table.port, baud=table.baud, rate=table.rate_hz),
            stance=table.stance_mm and metres(table.stance_mm),
        )
        if (length := Chain(limb).max_reach) < _SHORTEST_LIMB:
            cause = f"the limb is {length / MM:.3g} mm long: give millimetres, not metres"
            raise self.error("joints", cause)
        return self._completed(limb)

    def _completed(self, limb: Limb) -> Limb:
        if wrong := sorted(self.table.model_fields_set & _ARM_KEYS):
            raise self.error(wrong[0], "belongs to an arm, and a robot with a body has legs")
        if self._robot.zones:
            raise self._file.error(["zones"], "only arms have forbidden zones")
        return limb

    def _around(self, index: int, row: JointTable) -> tuple[Array, Array]:
        """The fixed transforms before and after the joint's own motion."""
        convention = self.table.convention
        foreign = _DH_KEYS if convention == "transforms" else _TRANSFORM_KEYS
        if wrong := sorted(row.model_fields_set & foreign):
            cause = f"does not belong to convention = {convention!r}"
            raise self.error("joints", cause, index, wrong[0])
        if convention == "transforms":
            return pose_of(row.xyz_mm, row.rpy_deg), np.eye(4)
        along_z = pose_of((0, 0, row.d_mm), (0, 0, row.theta_deg))
        along_x = pose_of((row.a_mm, 0, 0), (row.alpha_deg, 0, 0))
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
        unit, foreign = (MM, "_deg_s") if prismatic else (math.radians(1), "_mm_s")
        if wrong := sorted(key for key in row.model_fields_set if foreign in key):
            cause = f"does not belong to a joint that {'slides' if prismatic else 'turns'}"
            raise self.error("joints", cause, index, wrong[0])
        x, y, z = row.axis
        return Joint(
            name=row.name,
            origin=tf.to_rows(origin),
            axis=(x / size, y / size, z / size),
            prismatic=prismatic,
            continuous=row.endless,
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
                cause = f"{count} joints need {count} values, not {len(column)}"
                comma = key == "offsets_deg" and len(column) > count
                raise self.error(key, cause + " (decimals take a point, not a comma)" * comma)
        for model in models:
            self._check_model("servo", model)
        return tuple(
            Servo(
                id=id_,
                model=model,
                direction=direction,
                offset=math.radians(offset),
                settings=self._motor(id_),
            )
            for id_, model, direction, offset in zip(ids, models, directions, offsets, strict=True)
        )

    def _motor(self, id_: int) -> DeviceSettings:
        for order, row in enumerate(self.table.motors):
            if row.id == id_:
                return {"order": order, **row.model_dump(mode="json", exclude={"id"})}
        return {}

    def _check_model(self, key: str, name: str) -> None:
        if self.table.driver.casefold() == "dynamixel":
            try:
                servo_model(name)
            except BadInput as error:
                raise self.error(key, str(error)) from None


def metres(mm: tuple[float, float, float]) -> tuple[float, float, float]:
    return mm[0] * MM, mm[1] * MM, mm[2] * MM


def pose_of(xyz_mm: tuple[float, float, float], rpy_deg: tuple[float, float, float]) -> Array:
    return tf.from_xyz_rpy(metres(xyz_mm), np.radians(rpy_deg))
