"""Finds what is wrong with a servo's settings, and puts each fault into words.

Every text gives the cause and the way out. Most are meant to follow the servo's label, as in
"left_front knee (servo 5) is overheated: let it cool". `settings` maps the names of a servo's
registers to their values, and `place` is a servo together with its limb and joint.
"""

import math
from collections.abc import Mapping

from limbcast_shared.devices.dynamixel import (
    MAX_ID,
    DriveMode,
    OperatingMode,
    ServoModel,
    Status,
    model_numbered,
    model_of,
)
from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import Joint, Servo
from limbcast_slave.drivers.joint_servo import JointServo

SETTINGS_REGISTERS = (
    "model_number",
    "firmware",
    "min_position",
    "max_position",
    "max_torque",
    "temperature_limit",
    "min_voltage",
    "max_voltage",
    "drive_mode",
    "operating_mode",
    "velocity_limit",
    "return_delay",
    "homing_offset",
    "secondary_id",
    "p_gain",
    "goal_pwm",
    "torque_control",
)
"""What is read to learn how a servo is set up, as far as its model has it."""
_MUST_NOT_BE_ZERO = {
    "max_torque": "Max Torque or PWM Limit",
    "goal_pwm": "Goal PWM",
    "p_gain": "position P gain",
}
"""The registers that leave a servo without force if they are 0, with their names in the manual."""

BROWNED_OUT = "restarted, as after a brown-out: check the battery and the power leads, then resume"
SHUT_DOWN = "shut its torque down after an alarm: let it cool and lighten its load, then resume"
WENT_LIMP = "lost its torque: check its power, and that nothing else drives the bus, then resume"
WATCHDOG_STOP = "stopped itself when the bus fell silent: check its cable, then resume"
TORQUE_STAYS_OFF = (
    "does not take its goal and torque: check its cable, cycle its power, then resume"
)
TORQUE_STAYS_ON = "does not switch its torque off: cut its power"
NOT_READY = "was not ready when its limb was to get its torque: resume once it answers"
BAD_GOAL = "was given a goal that is no finite number, and holds its last one: resume"
MOVED = "moved while its torque was being switched on: let the limb come to rest, then resume"
JUMPED = (
    "reports a position that it cannot have reached so quickly: check its gears and its sensor, "
    "then resume"
)
ERRATIC = (
    "reports positions that make no sense: turn the joint toward its middle by hand, in case it "
    "is beyond the servo's travel, or else replace the servo"
)
CORRECT_MODEL = "correct `servo` in the robot file"
RUN_CHECK = "end the slave, and run `limbcast check` for the fix"


def validated_model(place: JointServo) -> ServoModel:
    """Give a servo's model, or raise `BadInput` if the robot file asks what it cannot do."""
    limb, joint, servo = place
    try:
        model = model_of(servo)
        _check_fit(model, joint, servo, limb.bus.baud)
    except BadInput as error:
        raise error.with_context(place.label, limb=limb.name, joint=joint.name) from None
    return model


def _check_fit(model: ServoModel, joint: Joint, servo: Servo, baud: int) -> None:
    """Raise `BadInput` unless the model can have this id and rate, and cover the joint's range."""
    if not 0 <= servo.id <= MAX_ID[model.protocol]:
        raise BadInput(f"give it an id from 0 to {MAX_ID[model.protocol]}")
    if model.baud_value(baud) is None:
        raise BadInput(f"the {model.name} cannot talk at {baud} baud: try 1000000")
    if joint.prismatic:
        raise BadInput(f"the {model.name} turns, so it cannot drive a prismatic joint")
    low, high = sorted(servo.direction * end + servo.offset for end in (joint.lower, joint.upper))
    first, last = model.travel
    # Angle zero is at the middle count, which is half a count off the centre of the travel. One
    # count of slack lets a joint use the whole nominal travel all the same.
    if low < first - model.count_angle or high > last + model.count_angle:
        raise BadInput(
            f"the joint's limits need servo angles of {_angle_range(low, high)}, but the "
            f"{model.name} travels {_angle_range(first, last)}: "
            "narrow the limits or change the offset"
        )


def wrong_model(model: ServoModel, number: int) -> str | None:
    """Say that a servo reports another model number than expected, if it does."""
    if number == model.number:
        return None
    found = model_numbered(number)
    return (
        f"is another model: expected {model.name}, found "
        f"{found.name if found else f'model number {number}'}; {CORRECT_MODEL}"
    )


def joint_mode_settings(model: ServoModel, settings: Mapping[str, int]) -> dict[str, int]:
    """Give the settings with which a servo follows position goals over its whole travel."""
    names = ("operating_mode", "min_position", "max_position")
    wanted = {name: model.registers[name].default for name in names if name in settings}
    if "drive_mode" in settings:
        wanted["drive_mode"] = settings["drive_mode"] & ~DriveMode.TIME_BASED_PROFILE.value
    if "torque_control" in settings:
        wanted["torque_control"] = 0
    for name in _MUST_NOT_BE_ZERO:
        if settings.get(name) == 0:
            wanted[name] = model.registers[name].default
    if "goal_pwm" in wanted and settings["max_torque"]:  # A servo refuses more than its PWM Limit.
        wanted["goal_pwm"] = settings["max_torque"]
    return wanted


def wrong_mode(model: ServoModel, settings: Mapping[str, int]) -> str | None:
    """Name the mode of a servo that is not in plain position control."""
    mode, limits = (
        settings.get("operating_mode"),
        (settings["min_position"], settings["max_position"]),
    )
    # Models without an Operating Mode register take their mode from their angle limits.
    if mode == OperatingMode.VELOCITY or (mode is None and limits == (0, 0)):
        return "is in wheel mode"
    if mode is None and limits == (model.max_count, model.max_count):
        return "is in multi-turn mode"
    if settings.get("torque_control"):
        return "is in torque control mode"
    if mode is not None and mode != model.registers["operating_mode"].default:
        return f"is in operating mode {mode}, not in position mode"
    if settings.get("drive_mode", 0) & DriveMode.TIME_BASED_PROFILE:
        return "has a time-based profile"
    return None


def settings_problem(
    model: ServoModel, place: JointServo, settings: Mapping[str, int]
) -> str | None:
    """Say why a servo of the right model must not be driven, if there is a reason.

    Writing `joint_mode_settings` mends each of these problems.
    """
    _, joint, servo = place
    if mode := wrong_mode(model, settings):
        return mode
    low, high = settings["min_position"], settings["max_position"]
    first, last = sorted(model.joint_count(servo, end) for end in (joint.lower, joint.upper))
    if first < low or last > high:
        return f"has angle limits of {low} to {high} counts, but the joint needs {first} to {last}"
    for name, title in _MUST_NOT_BE_ZERO.items():
        if settings.get(name) == 0:
            return f"has its {title} set to 0"
    return None


def shadows(secondary_id: int, other_label: str) -> str:
    """Say that a servo's Secondary ID is the id of another servo on its line."""
    return f"has Secondary ID {secondary_id}, and so would obey the orders for {other_label}"


def alarms(model: ServoModel, status: Status) -> list[str]:
    """Describe every hardware alarm in `status`. The maker's SDK would name only one."""
    if not status:
        return []
    low, high = model.supply
    texts = {
        Status.OVERLOAD: "is overloaded: free the joint, and cycle its power if the alarm stays",
        Status.OVERHEAT: "is overheated: let it cool",
        Status.VOLTAGE: f"has a voltage outside its limits: supply {low:g} to {high:g} V",
        Status.ENCODER: "has an encoder fault: replace it if the alarm comes back",
        Status.ELECTRICAL: "has an electrical fault: check its supply and its motor",
    }
    return [text for bit, text in texts.items() if bit in status]


def _angle_range(low: float, high: float) -> str:
    return f"{math.degrees(low):.0f}° to {math.degrees(high):.0f}°"
