"""What can be wrong with a servo, each in words that give the cause and the way out."""

import math
from collections.abc import Mapping

from limbcast_shared.devices.dynamixel import (
    MAX_ID,
    DriveMode,
    ServoModel,
    Status,
    model_numbered,
    servo_model,
)
from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import Joint, Limb, Servo

_SETUP = (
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
_WITHOUT_FORCE_AT_0 = {
    "max_torque": "Max Torque or PWM Limit",
    "goal_pwm": "Goal PWM",
    "p_gain": "position P gain",
}
"""Registers, each with its name in the e-manual."""

BROWNED_OUT = "restarted, as after a brown-out: check the battery and the power leads, then resume"
SHUT_DOWN = "shut its torque down after an alarm: let it cool and lighten its load, then resume"
WENT_LIMP = "lost its torque: check its power, and that nothing else drives the bus, then resume"
WATCHDOG = "stopped itself when the bus fell silent: check its cable, then resume"
STAYS_LIMP = "does not take its goal and torque: check its cable, cycle its power, then resume"
STAYS_STIFF = "does not switch its torque off: cut its power"
NOT_READY = "was not ready when its limb was to stiffen: resume once it answers"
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
RUN_CHECK = "end the slave, and run `limbcast check` for the fix"


def label(limb: Limb, joint: Joint, servo: Servo) -> str:
    return f"{limb.name} {joint.name} (servo {servo.id})"


def fitting_model(limb: Limb, joint: Joint, servo: Servo) -> ServoModel:
    """The servo's model, or `BadInput` if it cannot drive this joint."""
    who = label(limb, joint, servo)
    try:
        model = servo_model(servo.model)
    except BadInput as error:
        raise BadInput(f"{who}: {error}") from None
    if not 0 <= servo.id <= MAX_ID[model.protocol]:
        raise BadInput(f"{who}: give it an id from 0 to {MAX_ID[model.protocol]}")
    if model.baud_value(limb.bus.baud) is None:
        raise BadInput(f"{who}: the {model.name} cannot talk at {limb.bus.baud} baud: try 1000000")
    if joint.prismatic:
        raise BadInput(f"{who}: the {model.name} turns, so it cannot drive a prismatic joint")
    low, high = sorted(servo.direction * end + servo.offset for end in (joint.lower, joint.upper))
    first, last = model.travel
    # The middle count is half a count off centre, and the nominal travel should still fit.
    if low < first - model.count_angle or high > last + model.count_angle:
        raise BadInput(
            f"{who}: the joint's limits need servo angles of {_span(low, high)}, but the "
            f"{model.name} travels {_span(first, last)}: narrow the limits or change the offset"
        )
    return model


def setup_registers(model: ServoModel) -> list[str]:
    return [name for name in _SETUP if name in model.registers]


def wrong_model(model: ServoModel, number: int) -> str | None:
    if number == model.number:
        return None
    found = model_numbered(number)
    return (
        f"is another model: expected {model.name}, found "
        f"{found.name if found else f'model number {number}'}; correct `servo` in the robot file"
    )


def joint_mode(model: ServoModel, setup: Mapping[str, int]) -> dict[str, int]:
    """The settings with which a servo follows position goals over its whole travel."""
    names = ("operating_mode", "min_position", "max_position")
    wanted = {name: model.registers[name].default for name in names if name in setup}
    if "drive_mode" in setup:
        wanted["drive_mode"] = setup["drive_mode"] & ~DriveMode.TIME_BASED_PROFILE.value
    if "torque_control" in setup:
        wanted["torque_control"] = 0
    for name in _WITHOUT_FORCE_AT_0:
        if setup.get(name) == 0:
            wanted[name] = model.registers[name].default
    if "goal_pwm" in wanted and setup["max_torque"]:  # A servo refuses more than its PWM Limit.
        wanted["goal_pwm"] = setup["max_torque"]
    return wanted


def wrong_mode(model: ServoModel, setup: Mapping[str, int]) -> str | None:
    mode, limits = setup.get("operating_mode"), (setup["min_position"], setup["max_position"])
    if mode == 1 or (mode is None and limits == (0, 0)):
        return "is in wheel mode"
    if mode is None and limits == (model.max_count, model.max_count):
        return "is in multi-turn mode"
    if setup.get("torque_control"):
        return "is in torque control mode"
    if mode is not None and mode != model.registers["operating_mode"].default:
        return f"is in operating mode {mode}, not in position mode"
    if setup.get("drive_mode", 0) & DriveMode.TIME_BASED_PROFILE:
        return "has a time-based profile"
    return None


def setup_problem(
    model: ServoModel, joint: Joint, servo: Servo, setup: Mapping[str, int]
) -> str | None:
    """Why a servo of the right model must not be driven, if there is a reason.

    `joint_mode` mends each of them.
    """
    if mode := wrong_mode(model, setup):
        return mode
    low, high = setup["min_position"], setup["max_position"]
    first, last = sorted(model.joint_count(servo, end) for end in (joint.lower, joint.upper))
    if first < low or last > high:
        return f"has angle limits of {low} to {high} counts, but the joint needs {first} to {last}"
    for name, title in _WITHOUT_FORCE_AT_0.items():
        if setup.get(name) == 0:
            return f"has its {title} set to 0"
    return None


def shadows(secondary_id: int, other_label: str) -> str:
    """Say that a servo's Secondary ID is the id of another servo on its line."""
    return f"has Secondary ID {secondary_id}, and so would obey the orders for {other_label}"


def alarms(model: ServoModel, status: Status) -> list[str]:
    """Every hardware alarm in `status`. The SDK would name only the first."""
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


def low_battery(model: ServoModel, voltage: float) -> str:
    return f"gets {voltage:.1f} V and needs {model.supply[0]:g} V or more: charge the battery"


def _span(low: float, high: float) -> str:
    return f"{math.degrees(low):.0f}° to {math.degrees(high):.0f}°"
