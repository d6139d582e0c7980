"""Reads a robot file's `[servo_models]`, which describe servos that limbcast does not know.

Such a model has the same registers as one that its device family does know:

    [servo_models.XW540-T140]
    like = "XM540-W150"
    number = 1180
    stall_torque_nm = 6.9
    speed_rpm = 72

In the robot model, a servo of this kind has the known model as its `model`, and the differences as
its `variant`.
"""

import math

from limbcast_shared.devices.family import DeviceFamily, is_same_model_name
from limbcast_shared.devices.registry import family_of
from limbcast_shared.errors import BadInput
from limbcast_shared.files.robot.schema import RobotTable
from limbcast_shared.files.toml_file import TomlFile
from limbcast_shared.model.robot import Limb, Servo, ServoVariant


def with_described_servos(limb: Limb, file: TomlFile, robot: RobotTable) -> Limb:
    """Give the limb with a `variant` for each servo whose model the file describes."""

    def resolved(servo: Servo) -> Servo:
        for name in robot.servo_models:
            if is_same_model_name(name, servo.model):
                return _as_variant(servo, name, family_of(limb), file, robot)
        return servo

    tool = limb.tool and limb.tool.model_copy(update={"servo": resolved(limb.tool.servo)})
    return limb.model_copy(update={"servos": tuple(map(resolved, limb.servos)), "tool": tool})


def _as_variant(
    servo: Servo, name: str, family: DeviceFamily, file: TomlFile, robot: RobotTable
) -> Servo:
    table = robot.servo_models[name]
    with file.errors_at("servo_models", name, "like"):
        if not family.models:
            raise BadInput("this limb's driver has no list of models, so any name will do for it")
        known = family.model(table.like)
    variant = ServoVariant(
        name=name,
        number=table.number,
        stall_torque=table.stall_torque_nm,
        free_speed=table.speed_rpm * math.tau / 60,
        voltage=table.voltage_v,
    )
    return servo.model_copy(update={"model": known.name, "variant": variant})
