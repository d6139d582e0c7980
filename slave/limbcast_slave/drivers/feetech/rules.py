"""What the settings and the error bits of a Feetech servo mean."""

from collections.abc import Mapping

from limbcast_shared.devices.feetech.models import MODELS, FeetechModel, model_of
from limbcast_shared.devices.feetech.settings import expected_registers
from limbcast_shared.devices.feetech.tables import BAUDS, COUNTS_TURNS, Alarm, OperatingMode
from limbcast_shared.model.robot import Servo
from limbcast_slave.drivers.feetech.register_writer import FeetechWriter
from limbcast_slave.drivers.joint_servo import JointServo
from limbcast_slave.drivers.servo_bus import diagnostics
from limbcast_slave.drivers.servo_bus.bus import ServoBus
from limbcast_slave.drivers.servo_bus.packets import ChecksumFormat
from limbcast_slave.drivers.servo_bus.rules import ServoRules

_TAKE_OVER = "`limbcast init FILE --from so101 --lerobot CALIBRATION.json`"


class FeetechBus(ServoBus):
    """Both series have the plain packet format. Each model states its own byte order."""

    formats = {1: ChecksumFormat()}


class FeetechRules(ServoRules[FeetechModel]):
    """The rules for the STS and the SCS series."""

    title = "Feetech"
    models = MODELS
    bus_class = FeetechBus
    writer_class = FeetechWriter
    usual_bauds = tuple(BAUDS.values())
    set_servo_options = ("--driver", "feetech")
    # The baud rate is included only to make the reply's size differ from a position's.
    identity = ("model_number", "baud")
    settings_registers = (
        "model_number",
        "return_delay",
        "min_position",
        "max_position",
        "max_torque",
        "phase",
        "p_gain",
        "homing_offset",
        "operating_mode",
        "overload_threshold",
    )
    state_registers = (
        "torque_enable",
        "goal_position",
        "moving_speed",
        "torque_limit",
        "present_position",
        "present_load",
        "present_voltage",
        "present_temperature",
        "alarms",
    )
    must_not_be_zero = {"max_torque": "Max Torque", "p_gain": "P gain"}

    def model_of(self, servo: Servo) -> FeetechModel:
        """Give the model of a robot file's servo."""
        return model_of(servo)

    def model_numbered(self, number: int) -> FeetechModel | None:
        """Give the model with this number, which may have been read in the wrong byte order."""
        swapped = int.from_bytes(number.to_bytes(2, "little"), "big")
        return super().model_numbered(number) or super().model_numbered(swapped)

    def wrong_mode(self, model: FeetechModel, settings: Mapping[str, int]) -> str | None:
        """Name the mode of a servo that is not in plain position control."""
        mode = settings.get("operating_mode")
        if mode not in (None, OperatingMode.POSITION):
            return f"is in mode {mode}, not in position mode"
        if settings["min_position"] == settings["max_position"] == 0:
            return "is in PWM mode" if mode is None else "is in multi-turn mode"
        if settings.get("phase", 0) & COUNTS_TURNS:
            return "counts on past a whole turn, as bit 4 of its Phase register is set"
        return None

    def settings_problem(
        self, model: FeetechModel, place: JointServo, settings: Mapping[str, int]
    ) -> str | None:
        """Say why a servo must not be driven. That may be a calibration other than the file's."""
        if differences := _calibration_differences(place.servo, settings):
            return (
                f"has another calibration than the robot file ({differences}), as when the ports "
                "of two arms are swapped"
            )
        return super().settings_problem(model, place, settings)

    def settings_fix(
        self, model: FeetechModel, place: JointServo, settings: Mapping[str, int], joint_mode: str
    ) -> str:
        """Say how to mend a `settings_problem`, without losing a calibration by lerobot."""
        if _calibration_differences(place.servo, settings):
            return (
                "give each arm its own port; or, if lerobot has calibrated this arm anew, take "
                f"that over with {_TAKE_OVER}"
            )
        is_calibrated = "max_position" in expected_registers(place.servo)
        if is_calibrated and not self._has_other_problem(model, settings):
            return "narrow `limits_deg` in the robot file to the range that lerobot calibrated"
        if settings.get("homing_offset") and not expected_registers(place.servo):
            take_over = f"if lerobot calibrated this arm, take that over with {_TAKE_OVER}"
            return f"{take_over}; else {joint_mode}"
        return joint_mode

    def joint_mode_settings(
        self, model: FeetechModel, settings: Mapping[str, int]
    ) -> dict[str, int]:
        """Give the settings for position control.

        A servo with any other problem keeps its position limits, which may be a calibration.
        """
        wanted = super().joint_mode_settings(model, settings)
        if "phase" in settings:
            wanted["phase"] = settings["phase"] & ~COUNTS_TURNS
        if self._has_other_problem(model, settings) and settings["max_position"]:
            del wanted["min_position"], wanted["max_position"]
        return wanted

    def _has_other_problem(self, model: FeetechModel, settings: Mapping[str, int]) -> bool:
        """Tell whether any setting but its position limits keeps a servo from being driven."""
        is_powerless = any(settings.get(name) == 0 for name in self.must_not_be_zero)
        return is_powerless or self.wrong_mode(model, settings) is not None

    def stored_writes(self, writes: Mapping[str, int]) -> list[tuple[str, int]]:
        """Unlock the EEPROM first. A locked servo takes a write, but forgets it at power-off."""
        return [("eeprom_lock", 0), *writes.items(), ("eeprom_lock", 1)] if writes else []

    def alarms(self, model: FeetechModel, status: int, values: Mapping[str, int]) -> list[str]:
        """Describe every alarm in a reply's error bits."""
        if not status:
            return []
        texts = {
            Alarm.OVERLOAD: diagnostics.OVERLOADED,
            Alarm.OVERHEAT: diagnostics.OVERHEATED,
            Alarm.VOLTAGE: diagnostics.wrong_voltage(model),
            Alarm.ENCODER: diagnostics.ENCODER_FAULT,
            Alarm.CURRENT: "draws too much current: free the joint, and lighten its load",
        }
        return [text for bit, text in texts.items() if bit & status]


RULES = FeetechRules()


def _calibration_differences(servo: Servo, settings: Mapping[str, int]) -> str:
    """List the registers that do not hold what the robot file states. It is empty if all do."""
    return ", ".join(
        f"{name.replace('_', ' ')} {settings[name]} instead of {stated}"
        for name, stated in expected_registers(servo).items()
        if settings[name] != stated
    )
