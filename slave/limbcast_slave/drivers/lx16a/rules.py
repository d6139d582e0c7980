"""What the settings and the measurements of an LX-16A mean."""

from collections.abc import Mapping

from limbcast_shared.devices.bus_servo import BusServoModel
from limbcast_shared.devices.lx16a.commands import BAUD
from limbcast_shared.devices.lx16a.models import LX_16A, model_of
from limbcast_shared.model.robot import Servo
from limbcast_slave.drivers.lx16a.bus import Lx16aBus
from limbcast_slave.drivers.lx16a.register_writer import Lx16aWriter
from limbcast_slave.drivers.servo_bus import diagnostics
from limbcast_slave.drivers.servo_bus.rules import ServoRules


class Lx16aRules(ServoRules[BusServoModel]):
    """The servo reports no model number, so whatever answers is taken for the file's model."""

    title = "LX-16A"
    models = (LX_16A,)
    bus_class = Lx16aBus
    writer_class = Lx16aWriter
    usual_bauds = (BAUD,)
    set_servo_options = ("--driver", "lx16a")
    identity = ("id",)
    settings_registers = (
        "min_position",
        "max_position",
        "min_voltage",
        "max_voltage",
        "temperature_limit",
    )
    # They are read one command after the other, so what ages fastest comes last.
    state_registers = (
        "present_temperature",
        "present_voltage",
        "operating_mode",
        "motor_speed",
        "goal_position",
        "torque_enable",
        "present_position",
    )

    def model_of(self, servo: Servo) -> BusServoModel:
        """Give the model of a robot file's servo."""
        return model_of(servo)

    def wrong_mode(self, model: BusServoModel, settings: Mapping[str, int]) -> str | None:
        """Name the mode of a servo that is not in plain position control."""
        return "is in motor mode" if settings["operating_mode"] else None

    def alarms(self, model: BusServoModel, status: int, values: Mapping[str, int]) -> list[str]:
        """Describe why the servo has cut its torque. It reports no alarm, so compare as it does."""
        found = []
        if values and is_overheated(values):
            found.append(diagnostics.OVERHEATED)
        if (
            values
            and not values["min_voltage"] <= values["present_voltage"] <= values["max_voltage"]
        ):
            low, high = model.volts(values["min_voltage"]), model.volts(values["max_voltage"])
            found.append(
                f"gets a voltage outside its own limits of {low:g} to {high:g} V, and so has cut "
                "its torque: check the battery"
            )
        return found


RULES = Lx16aRules()


def is_overheated(values: Mapping[str, int]) -> bool:
    """Tell from a servo's registers whether it is hotter than its limit."""
    return values["present_temperature"] > values["temperature_limit"]
