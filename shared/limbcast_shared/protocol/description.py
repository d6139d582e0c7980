"""Descriptions: a robot or a scene as plain data, for the wire and for recordings.

Version 1 is what protocol 1, the command `describe` and recordings hold. Version 2 is what a
protocol 2 slave is told about its limbs. It adds each limb's role and sensors, the device
settings, and the servo models that the robot file describes.

Released versions of limbcast read these keys, so they must never change. A `Key` gives first the
name in the description, and then that of the model's field. If a field is renamed, change only the
second name. `schema.py` does the converting.
"""

from typing import Any

from limbcast_shared.model.robot import Limb, RobotModel, Role
from limbcast_shared.model.scene import Scene
from limbcast_shared.protocol.schema import Fields, Key, Schema
from limbcast_shared.validation import checked


class _MotorSchema(Schema):
    """Converts the only device settings that version 1 holds, which are those of a Katana's motor.

    A servo with any other settings, or with none, has None in their place.
    """

    def write(self, value: Any) -> Any:
        return super().write(value) if self._keys.keys() <= value.keys() else None

    def read(self, value: Any, *, strict: bool) -> Any:
        return {} if value is None else super().read(value, strict=strict)


_MOTOR = _MotorSchema("counts_per_turn", "stops", "order", "max_pwm", "max_speed")
_VARIANT = Schema("name", "number", "stall_torque", "free_speed", "voltage")


def _role_in_version_1(limb: Fields) -> Role:
    """Work out the role, which version 1 lacks. A limb is a leg if it has a stance."""
    return Role.ARM if limb.get("stance") is None else Role.LEG


def _limb_keys(servo: Schema, bus: Schema) -> list[str | Key]:
    """List the keys of a limb that both versions have."""
    joint = Schema(
        "name",
        "origin",
        "axis",
        "prismatic",
        Key("endless", "continuous"),
        "lower",
        "upper",
        "speed",
        "acceleration",
        "mass",
    )
    tool = Schema(
        "kind",
        Key("servo", "servo", servo),
        Key("open", "open_angle"),
        Key("closed", "closed_angle"),
        "speed",
        "opening",
        "holding_load",
    )
    return [
        "name",
        "mount",
        Key("joints", "joints", joint),
        "tip",
        Key("servos", "servos", servo),
        Key("bus", "bus", bus),
        "stance",
        "home",
        "approach",
        "link_radius",
        Key("tool", "tool", tool),
        Key("zones", "zones", Schema("name", "pose", "size", "radius")),
        Key("standstill", "stall_rule", Schema("reaction", Key("gap", "max_error"), "seconds")),
    ]


LIMB_VERSION_1 = Schema(
    *_limb_keys(
        servo=Schema("id", "model", "direction", "offset", Key("motor", "settings", _MOTOR)),
        bus=Schema("driver", "port", "baud", "rate"),
    ),
    implied={"role": _role_in_version_1},
)
_SENSOR = Schema(
    "name",
    "model",
    "kind",
    "port",
    "position",
    "rpy",
    Key("calibration", "calibration", Schema("accelerometer_bias", "gyro_bias")),
    "settings",
)
LIMB_VERSION_2 = Schema(
    "role",
    Key("sensors", "sensors", _SENSOR),
    *_limb_keys(
        servo=Schema(
            "id", "model", "direction", "offset", "settings", Key("variant", "variant", _VARIANT)
        ),
        bus=Schema("driver", "port", "baud", "rate", "settings"),
    ),
)
_ROBOT_VERSION_1 = Schema(
    "name",
    Key("body", "body", Schema("size", "mass", "lift", "friction")),
    Key("limbs", "limbs", LIMB_VERSION_1),
)
_SCENE_OBJECT = Schema("name", "centre", "size", "ball", "yaw", "mass")
_SCENE_VERSION_1 = Schema(
    Key("objects", "objects", _SCENE_OBJECT),
    Key("obstacles", "obstacles", _SCENE_OBJECT),
    Key("bins", "bins", Schema("name", "centre", "size")),
    "floor",
)


def describe_scene(scene: Scene) -> Fields:
    """Give a scene with the keys that it has in the reply to `status`."""
    return _SCENE_VERSION_1.dump(scene)


def fits_version_1(limb: Limb) -> bool:
    """Tell whether version 1 describes a limb without losing anything."""
    description = LIMB_VERSION_1.dump(limb)
    return checked(Limb, LIMB_VERSION_1.read(description, strict=True)) == limb


def describe_robot(robot: RobotModel) -> Fields:
    """Give version 1 of a robot's description, which JSON and msgpack can both hold."""
    return _ROBOT_VERSION_1.dump(robot)


def robot_from_description(description: Any) -> RobotModel:
    """Rebuild a model from version 1 of its description.

    Device settings that version 1 cannot hold are missing, so the model is good for kinematics
    and for drawing, but not for driving servos.

    Raises:
        BadInput: `description` is not a valid description of version 1.
    """
    return checked(RobotModel, _ROBOT_VERSION_1.read(description, strict=True))
