"""Reads what legs and arms have in common from a limb's table: its joints and its servos.

A row is one entry of the table's `joints` or `motors`; `schema.py` explains their keys. A file may
place its joints by Denavit-Hartenberg (DH) parameters or by transforms. Both are converted to the
model's form, in which each joint has a fixed transform from the joint before it, and an axis.
"""

import math
from collections.abc import Sized
from contextlib import AbstractContextManager

import numpy as np

from limbcast_shared import transforms as tf
from limbcast_shared.devices.registry import load_family
from limbcast_shared.errors import BadInput, pick_name
from limbcast_shared.files.robot.schema import MM, JointTable, RobotTable, metres
from limbcast_shared.files.toml_file import KeyPath, TomlFile
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import Bus, DeviceSettings, Joint, Limb, Role, Servo
from limbcast_shared.validation import Value, Vector

SHORTEST_LIMB = 0.01
"""A limb shorter than this (m) is refused: its lengths were probably typed in metres."""
CONTINUOUS_LIMITS_DEG = (-36_000.0, 36_000.0)
"""The limits of a joint that has none: a hundred turns each way."""

_DH_KEYS = {"theta_deg", "d_mm", "a_mm", "alpha_deg"}
_TRANSFORM_KEYS = {"xyz_mm", "rpy_deg", "axis"}


class LimbReader:
    """One limb of a robot file. Its errors point at the limb's table or at its template's.

    Attributes:
        name: The name of the limb.
        table: The limb's own keys, and those of its template that it does not replace.
        role: The table's role. Without one, it follows from where the limb is mounted.
        family: The device family that the table's `driver` names.
    """

    def __init__(self, file: TomlFile, robot: RobotTable, name: str) -> None:
        self._file, self.name = file, name
        self.table = own = robot.limbs[name]
        self._own_keys = own.model_fields_set
        if own.template is not None:
            with self.errors_at("template"):
                self._template = pick_name("template", own.template, robot.templates)
            template = robot.templates[self._template]
            if template.template is not None:
                path = ["templates", self._template, "template"]
                raise file.error(path, "a template cannot have a template")
            self.table = template.model_copy(update={k: getattr(own, k) for k in self._own_keys})
        self.role = self.table.role or self._usual_role(robot)
        with self.errors_at("driver"):
            self.family = load_family(self.table.driver)

    def error(self, key: str, cause: str, *below: str | int) -> BadInput:
        """Make the error for a mistake in `key`. `below` are further keys or indices inside it."""
        return self._file.error([*self._path_of(key), *below], cause)

    def errors_at(self, key: str, *below: str | int) -> AbstractContextManager[None]:
        """Report whatever fails inside the `with` as a mistake in the value of `key`."""
        return self._file.errors_at(*self._path_of(key), *below)

    def read_limb(self) -> Limb:
        """Give the limb in SI units. For an arm, `read_arm` adds the remaining fields."""
        table = self.table
        if not table.joints:
            raise self.error("joints", "list the limb's joints, or name a template that has them")
        # A classic DH row also describes the link after its joint. That transform is carried over
        # in `link`, and becomes part of the next joint's origin, or of the tip.
        joints, link = [], np.eye(4)
        for index, row in enumerate(table.joints):
            before_joint, after_joint = self._fixed_transforms(index, row)
            joints.append(self._read_joint(index, row, link @ before_joint))
            link = after_joint
        if len({joint.name for joint in joints}) < len(joints):
            raise self.error("joints", "two joints have the same name")
        limb = Limb(
            name=self.name,
            role=self.role,
            mount=tf.to_rows(pose_of(table.mount_mm, table.mount_rpy_deg)),
            joints=tuple(joints),
            tip=tf.to_rows(link @ pose_of(table.tip_mm, table.tip_rpy_deg)),
            servos=self._read_servos(),
            bus=self._read_bus(),
            stance=table.stance_mm and metres(table.stance_mm),
        )
        if (length := Chain(limb).max_reach) < SHORTEST_LIMB:
            cause = f"the limb is {length / MM:.3g} mm long: give millimetres, not metres"
            raise self.error("joints", cause)
        return limb.model_copy(update={"home": self._read_rest_pose(limb)})

    def read_pose(self, key: str, limb: Limb) -> tuple[float, ...] | None:
        """Give the joint positions under a key such as `home_deg` in SI units, if it is there."""
        if (given := getattr(self.table, key)) is None:
            return None
        if len(given) != len(limb.joints):
            raise self.error(key, f"{len(limb.joints)} joints need as many values")
        pose = tuple(value * joint.unit for joint, value in zip(limb.joints, given, strict=True))
        if violation := Chain(limb).limit_violation(pose):
            raise self.error(key, str(violation))
        return pose

    def read_settings(self, servo_id: int) -> DeviceSettings:
        """Give a servo's settings from its row in `motors`, checked by the family's schema.

        The row's index is added as `order`, in which a Katana homes its joints. The result is
        empty if the servo has no row, or if the family takes no settings.
        """
        schema = self.family.settings
        for index, row in enumerate(self.table.motors):
            if schema is not None and row.id == servo_id:
                path = [*self._path_of("motors"), index]
                settings = self._file.parse_table(schema, row.model_extra or {}, path)
                return {"order": index, **settings.model_dump(mode="json")}
        return {}

    def check_servo(self, joint: Joint, servo: Servo, *, of_tool: bool) -> None:
        """Raise `BadInput` unless the limb's device family can drive `joint` with `servo`.

        `of_tool` says that it is the tool's servo, so that the error points at the key `tool`.
        """
        family = self.family
        if servo.id not in family.ids:
            cause = f"this driver's ids are {family.ids[0]} to {family.ids[-1]}, not {servo.id}"
            raise self.error("tool" if of_tool else "ids", cause)
        if family.models:
            with self.errors_at("tool" if of_tool else "servo"):
                family.model(servo.model)
        entries = [index for index, row in enumerate(self.table.motors) if row.id == servo.id]
        keys = family.settings.model_fields.values() if family.settings else ()
        if not entries and any(key.is_required() for key in keys):
            raise self.error("motors", f"motor {servo.id} ({joint.name}) needs an entry")
        if family.validate:
            with self.errors_at("motors" if entries else "joints", *entries[:1]):
                family.validate(joint, servo)

    def _usual_role(self, robot: RobotTable) -> Role:
        """A limb on a body is a leg, unless it stands on top of the body and has no stance."""
        if robot.body is None:
            return Role.ARM
        is_on_top = self.table.mount_mm[2] >= robot.body.size_mm[2] / 2
        return Role.ARM if is_on_top and self.table.stance_mm is None else Role.LEG

    def _path_of(self, key: str) -> KeyPath:
        """Give the place of `key` in the file: in the template if inherited, else in the limb."""
        inherited = key in self.table.model_fields_set - self._own_keys
        return ["templates", self._template, key] if inherited else ["limbs", self.name, key]

    def _fixed_transforms(self, index: int, row: JointTable) -> tuple[tf.Array, tf.Array]:
        """Give the transforms that a row puts before and after its joint's own motion."""
        convention = self.table.convention
        other_convention_keys = _DH_KEYS if convention == "transforms" else _TRANSFORM_KEYS
        if wrong := row.model_fields_set & other_convention_keys:
            cause = f"does not belong to convention = {convention!r}"
            raise self.error("joints", cause, index, min(wrong))
        if convention == "transforms":
            return pose_of(row.xyz_mm, row.rpy_deg), np.eye(4)
        # Classic DH is Rz(θ) · Tz(d) · Tx(a) · Rx(α), and modified DH has Tx and Rx first. The
        # joint moves about or along z.
        along_z = pose_of((0, 0, row.d_mm), (0, 0, row.theta_deg))
        along_x = pose_of((row.a_mm, 0, 0), (row.alpha_deg, 0, 0))
        return (along_z, along_x) if convention == "dh" else (along_x @ along_z, np.eye(4))

    def _read_joint(self, index: int, row: JointTable, origin: tf.Array) -> Joint:
        if row.endless and (row.limits_mm or row.limits_deg):
            raise self.error("joints", "an endless joint has no limits", index)
        limits = CONTINUOUS_LIMITS_DEG if row.endless else row.limits_mm or row.limits_deg
        if limits is None or (row.limits_mm and row.limits_deg):
            raise self.error("joints", "give limits_deg, or limits_mm if it slides", index)
        if limits[0] >= limits[1]:
            raise self.error("joints", "the lower limit must come first", index)
        prismatic = row.limits_mm is not None
        unit, wrong_unit = (MM, "_deg_s") if prismatic else (math.radians(1), "_mm_s")
        if wrong := [key for key in row.model_fields_set if wrong_unit in key]:
            cause = f"does not belong to a joint that {'slides' if prismatic else 'turns'}"
            raise self.error("joints", cause, index, min(wrong))
        return Joint(
            name=row.name,
            origin=tf.to_rows(origin),
            axis=row.axis,
            prismatic=prismatic,
            continuous=row.endless,
            lower=limits[0] * unit,
            upper=limits[1] * unit,
            speed=(row.speed_mm_s if prismatic else row.speed_deg_s) * unit,
            acceleration=(row.acceleration_mm_s2 if prismatic else row.acceleration_deg_s2) * unit,
            mass=row.mass_g / 1000,
        )

    def _read_bus(self) -> Bus:
        table, schema = self.table, self.family.board_settings
        if schema is None and table.board:
            raise self.error("board", f"the driver {table.driver} has no such settings")
        board = self._file.parse_table(schema or Value, table.board, self._path_of("board"))
        return Bus(
            driver=table.driver.casefold(),
            port=table.port,
            baud=table.baud,
            rate=table.rate_hz,
            settings=board.model_dump(mode="json"),
        )

    def _read_rest_pose(self, limb: Limb) -> tuple[float, ...] | None:
        """Give `rest_deg`, which a limb has if and only if its servos report no position."""
        table = self.table
        if self.family.measures_position:
            if table.rest_deg is not None:
                raise self.error("rest_deg", "these servos report their positions, so delete it")
            return None
        if table.home_deg is not None:
            cause = "these servos report no position, so the arm's home is its `rest_deg`"
            raise self.error("home_deg", cause)
        if table.rest_deg is None:
            cause = "these servos report no position: give the pose in which the limp limb is laid"
            raise self.error("rest_deg", cause)
        return self.read_pose("rest_deg", limb)

    def _read_servos(self) -> tuple[Servo, ...]:
        table, count = self.table, len(self.table.joints)
        ids = table.ids or (range(1, count + 1) if self.family.numbers_servos else [])
        models = [table.servo] * count if isinstance(table.servo, str) else table.servo
        directions = table.directions or [1] * count
        offsets = table.offsets_deg or [0.0] * count
        per_joint_lists: dict[str, Sized] = {
            "ids": ids,
            "servo": models,
            "directions": directions,
            "offsets_deg": offsets,
        }
        for key, values in per_joint_lists.items():
            if len(values) != count:
                cause = f"{count} joints need {count} values, not {len(values)}"
                if key == "offsets_deg" and len(values) > count:
                    cause += " (decimals take a point, not a comma)"
                raise self.error(key, cause)
        return tuple(
            Servo(
                id=id_,
                model=model,
                direction=direction,
                offset=math.radians(offset),
                settings=self.read_settings(id_),
            )
            for id_, model, direction, offset in zip(ids, models, directions, offsets, strict=True)
        )


def pose_of(xyz_mm: Vector, rpy_deg: Vector) -> tf.Array:
    """Give the 4 × 4 transform, in metres, of a position and a roll, pitch and yaw from a file."""
    return tf.from_xyz_rpy(metres(xyz_mm), np.radians(rpy_deg))
