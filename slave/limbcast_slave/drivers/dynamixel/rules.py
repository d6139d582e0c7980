"""What the settings and the error bits of a Dynamixel mean."""

from collections.abc import Mapping

from limbcast_shared.devices.dynamixel import (
    MAX_HOMING_OFFSET,
    MODELS,
    DriveMode,
    OperatingMode,
    ServoModel,
    Status,
    model_of,
)
from limbcast_shared.model.robot import Servo
from limbcast_slave.drivers.dynamixel.bus import DynamixelBus
from limbcast_slave.drivers.dynamixel.register_writer import DynamixelWriter
from limbcast_slave.drivers.servo_bus import diagnostics
from limbcast_slave.drivers.servo_bus.rules import ServoRules


class DynamixelRules(ServoRules[ServoModel]):
    """The rules for every model, in both protocols."""

    title = "Dynamixel"
    models = MODELS
    bus_class = DynamixelBus
    writer_class = DynamixelWriter
    # The rates in the maker's manual. Factory settings come first, and the slowest rates last.
    usual_bauds = (
        *(1_000_000, 57_600, 115_200, 2_000_000, 3_000_000, 4_000_000, 500_000, 400_000),
        *(250_000, 200_000, 2_250_000, 2_500_000, 4_500_000, 19_200, 9600),
    )
    # The baud rate is included only to make the reply's size differ from a position's.
    identity = ("model_number", "baud")
    settings_registers = (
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
    state_registers = (
        "torque_enable",
        "torque_limit",
        "goal_position",
        "moving_speed",
        "bus_watchdog",
        "hardware_error",
        "present_position",
        "present_load",
        "present_voltage",
        "present_temperature",
    )
    must_not_be_zero = {
        "max_torque": "Max Torque or PWM Limit",
        "goal_pwm": "Goal PWM",
        "p_gain": "position P gain",
    }

    def model_of(self, servo: Servo) -> ServoModel:
        """Give the model of a robot file's servo."""
        return model_of(servo)

    def wrong_mode(self, model: ServoModel, settings: Mapping[str, int]) -> str | None:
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

    def alarms(self, model: ServoModel, status: int, values: Mapping[str, int]) -> list[str]:
        """Describe every alarm. In Protocol 2.0 only the register Hardware Error has the causes."""
        if error_bits := values.get("hardware_error"):
            status = model.alarms(error_bits)
        if not status:
            return []
        texts = {
            Status.OVERLOAD: diagnostics.OVERLOADED,
            Status.OVERHEAT: diagnostics.OVERHEATED,
            Status.VOLTAGE: diagnostics.wrong_voltage(model),
            Status.ENCODER: diagnostics.ENCODER_FAULT,
            Status.ELECTRICAL: "has an electrical fault: check its supply and its motor",
        }
        return [text for bit, text in texts.items() if bit & status]

    def seam_offset(self, settings: Mapping[str, int]) -> int:
        """Give the Homing Offset (counts), which a servo in position mode adds to its encoder's."""
        offset = settings.get("homing_offset", 0)
        return offset if abs(offset) <= MAX_HOMING_OFFSET else 0

    def joint_mode_settings(self, model: ServoModel, settings: Mapping[str, int]) -> dict[str, int]:
        """Give the settings with which a servo follows position goals over its whole travel."""
        wanted = super().joint_mode_settings(model, settings)
        if "drive_mode" in settings:
            wanted["drive_mode"] = settings["drive_mode"] & ~DriveMode.TIME_BASED_PROFILE.value
        if "torque_control" in settings:
            wanted["torque_control"] = 0
        # A servo refuses a Goal PWM above its PWM Limit.
        if "goal_pwm" in wanted and settings["max_torque"]:
            wanted["goal_pwm"] = settings["max_torque"]
        return wanted


RULES = DynamixelRules()


def shadows(secondary_id: int, other_label: str) -> str:
    """Say that a servo's Secondary ID is the id of another servo on its line."""
    return f"has Secondary ID {secondary_id}, and so would obey the orders for {other_label}"
