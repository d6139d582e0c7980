"""The base class of one emulated bus servo: when it hears, and the faults that it can be given."""

import math
from abc import ABC, abstractmethod

from limbcast_shared.devices.baud_rate import BAUD_TOLERANCE
from limbcast_shared.devices.bus_servo import FACTORY_ID, BusServoModel
from limbcast_shared.errors import Refused
from limbcast_shared.model.robot import Servo
from limbcast_sim.devices.motor import Motor

NORMAL_TEMPERATURE = 32
"""What a servo reports unless it is overheated (°C). It is our choice."""


class EmulatedBusServo(ABC):
    """One servo. `servo["torque_enable"]` gives a register, and setting one bypasses all checks.

    Attributes:
        model: Its model.
        motor: What it drives in the simulated world.
        silent: While this is set it neither hears nor answers, as with a broken data wire. It keeps
            holding.
        id: The id that it answers to now.
        return_delay: How long it waits before each reply (s).
    """

    def __init__(
        self, model: BusServoModel, servo: Servo, motor: Motor, baud: int, voltage: float
    ) -> None:
        """Raises `BadInput` if the model cannot talk at the rate `baud`."""
        if (baud_value := model.baud_value(baud)) is None:
            raise model.wrong_baud(baud)
        self.model, self.motor = model, motor
        self.silent = False
        self.id, self.return_delay = servo.id, 0.0
        self._servo, self._configured_baud_value, self._voltage = servo, baud_value, voltage
        self._baud_rate = model.bauds[baud_value]
        self._temperature, self._overloaded = NORMAL_TEMPERATURE, False
        self._deaf_until = -math.inf  # It hears nothing while it reboots.

    @abstractmethod
    def __getitem__(self, name: str) -> int: ...

    @abstractmethod
    def __setitem__(self, name: str, value: int) -> None: ...

    @abstractmethod
    def brown_out(self) -> None:
        """Restart: the torque goes off and all of the RAM returns to its defaults."""

    def receives(self, baud: int, now: float) -> bool:
        """Tell whether it can hear a packet that is sent at `baud`, at the time `now` (s)."""
        is_its_rate = abs(self._baud_rate / baud - 1) < BAUD_TOLERANCE
        return is_its_rate and not self.silent and now >= self._deaf_until

    def turn_by_hand(self, angle: float) -> None:
        """Turn a limp joint at once by `angle` radians, even past the end of the servo's travel."""
        if self.motor.strength > 0:
            raise Refused(f"servo {self.id} holds its joint: switch its torque off first")
        self.motor.position += angle

    def overheat(self, on: bool = True) -> None:
        """Get 10 °C hotter than the limit, or cool down."""
        self._temperature = min(self["temperature_limit"] + 10, 255) if on else NORMAL_TEMPERATURE
        self._apply_registers()

    def overload(self, on: bool = True) -> None:
        """Be overloaded, or end the cause of that."""
        self._overloaded = on
        self._apply_registers()

    def reset_id(self, on: bool = True) -> None:
        """Restart as id 1, or with the id from the robot file again."""
        self._set_address(FACTORY_ID if on else self._servo.id)
        self.brown_out()

    def clear_faults(self) -> None:
        """Remove the cause of every fault. The driver must still undo a shutdown or a restart."""
        self.silent = False
        self._set_address(self._servo.id, self._configured_baud_value)
        self._temperature, self._overloaded = NORMAL_TEMPERATURE, False
        self._apply_registers()

    def set_voltage(self, voltage: float) -> None:
        """Set the voltage that it gets (V)."""
        self._voltage = voltage
        self._apply_registers()

    @abstractmethod
    def _set_address(self, servo_id: int, baud_value: int | None = None) -> None:
        """Store an id for good, and a value of the `baud` register if one is given."""

    @abstractmethod
    def _apply_registers(self) -> None:
        """Bring the alarms, the motor and the attributes into line with the registers."""
