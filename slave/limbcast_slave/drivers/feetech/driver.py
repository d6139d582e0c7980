"""The driver for the limbs on one line of Feetech servos."""

from collections.abc import Mapping

from limbcast_shared.devices.feetech.tables import Alarm
from limbcast_slave.drivers.feetech.rules import RULES
from limbcast_slave.drivers.servo_bus.actuator import Actuator
from limbcast_slave.drivers.servo_bus.driver import ServoBusDriver

# At these alarms, a servo with the factory's Unload mask lowers or cuts its drive.
_UNLOADING_ALARMS = Alarm.OVERLOAD | Alarm.OVERHEAT | Alarm.CURRENT


class FeetechActuator(Actuator):
    """Keeps track of one Feetech servo, and switches it off once it protects itself."""

    def _note_state(self, state: Mapping[str, int], asked_at: float, now: float) -> None:
        super()._note_state(state, asked_at, now)
        if state["torque_enable"] and self._status & _UNLOADING_ALARMS.value:
            # It has given way but kept its goal, and would jump back there when the alarm ends.
            self.disable_torque()


class FeetechDriver(ServoBusDriver):
    """The `Driver` of the family `feetech`."""

    rules = RULES
    actuator_class = FeetechActuator
