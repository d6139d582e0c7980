"""An emulated Pimoroni Servo 2040 with the Chica firmware, behind a relay for the servos' power.

The protocol is that of EddieCarrera/chica-servo2040-simpleDriver. That a pulse of 0 switches one
output off, and that its last width can still be read, is from Pimoroni's servo library.
"""

from collections.abc import Mapping, Sequence

from limbcast_shared.model.robot import Limb
from limbcast_sim.devices.motor import Motor
from limbcast_sim.devices.pwm.emulator import PwmEmulator

BATTERY_VOLTS = 7.4
FLAT_BATTERY = 0.7
"""The share of its normal voltage that the fault `low-battery` leaves."""
STALL_AMPS = 2.3
"""What one servo draws at a standstill and full drive. Sellers give 2.2 to 4 A."""

_SET, _GET = 0xD3, 0xC7
_TOP_BIT = 0x80
_SERVO_COUNT = 18
_FIRST_INPUT, _CURRENT, _VOLTAGE, _RELAY = 18, 24, 25, 26
_COUNTS_PER_VOLT, _AMPS_PER_COUNT, _COUNT_AT_NO_CURRENT = 310.3, 0.0814, 512
_LOGIC_VOLTS = 3.3
_MIDDLE_PULSE = 1500
_CUT_OFF_BYTE = b"\xff"  # What the firmware makes of a byte that does not come within 100 µs.


class Servo2040Emulator(PwmEmulator):
    """A Servo 2040. It has no checksum and no watchdog, and garbles a packet that comes in pieces.

    Attributes:
        battery_volts: The supply, which the board sees only while its relay is on.
        relay_is_on: Whether the servos have power and pulses.
    """

    def __init__(self, limbs: Sequence[Limb], motors: Mapping[str, Sequence[Motor]]) -> None:
        super().__init__(limbs, motors)
        self.battery_volts = BATTERY_VOLTS
        self._motors = [motor for limb in limbs for motor in motors[limb.name]]
        self._limbs = limbs
        self._now = 0.0  # The time (s) of the latest request, at which the switches are read.

    def power_on(self) -> None:
        self.relay_is_on = False
        self._pulses = [0] * _SERVO_COUNT
        self._enabled: set[int] = set()

    def pulse_on(self, channel: int) -> float:
        return self._pulses[channel] if self.relay_is_on and channel in self._enabled else 0.0

    def feed(self, data: bytes, now: float) -> list[tuple[float, bytes]]:
        self._now = now
        return super().feed(data, now)

    def respond(self, data: bytes) -> bytes:
        replies = b""
        while data:
            command, data = data[0], data[1:]
            if not command & _TOP_BIT:
                continue
            (first, count), data = data[:2].ljust(2, _CUT_OFF_BYTE), data[2:]
            if command == _SET:
                values, data = data[: 2 * count].ljust(2 * count, _CUT_OFF_BYTE), data[2 * count :]
                for index in range(count):
                    low, high = values[2 * index : 2 * index + 2]
                    self._set(first + index, low & 0x7F | (high & 0x7F) << 7)
            elif command == _GET:
                replies += bytes([_GET, first, count])
                for index in range(first, min(first + count, _RELAY)):  # Outputs send no value.
                    value = self._get(index)
                    replies += bytes([value & 0x7F, value >> 7 & 0x7F])
        return replies

    def inject(self, fault: str, servo_id: int | None, now: float) -> None:
        if fault == "low-battery":
            self.battery_volts = FLAT_BATTERY * BATTERY_VOLTS
        else:
            super().inject(fault, servo_id, now)

    def clear_faults(self) -> None:
        super().clear_faults()
        self.battery_volts = BATTERY_VOLTS

    def _set(self, index: int, value: int) -> None:
        if index < _SERVO_COUNT and value:
            self._pulses[index] = min(max(value, 500), 2500)
            self._enabled.add(index)
        elif index < _SERVO_COUNT:
            self._enabled.discard(index)
        elif index == _RELAY:
            self.relay_is_on = bool(value)
            if value:  # Every output comes on, and one that was never set goes to the middle.
                self._pulses = [pulse or _MIDDLE_PULSE for pulse in self._pulses]
                self._enabled = set(range(_SERVO_COUNT))

    def _get(self, index: int) -> int:
        if index < _SERVO_COUNT:
            return self._pulses[index]
        if index == _VOLTAGE:
            return round(self.battery_volts * _COUNTS_PER_VOLT) if self.relay_is_on else 0
        if index == _CURRENT:
            amps = STALL_AMPS * sum(map(_current_share, self._motors))
            return _COUNT_AT_NO_CURRENT + round(amps / _AMPS_PER_COUNT)
        is_high = self._input_is_high(index - _FIRST_INPUT)
        return round(_LOGIC_VOLTS * _COUNTS_PER_VOLT) if is_high else 0

    def _input_is_high(self, pin: int) -> bool:
        """Give the level of a sensor input. One without a foot switch is pulled down."""
        for limb in self._limbs:
            switch = limb.foot_switch
            if switch is not None and switch.port is None and switch.settings["pin"] == pin:
                return self.foot_switches[limb.name].level(self._now)
        return False


def _current_share(motor: Motor) -> float:
    """Give a motor's draw as a share of its stall current. Its back-EMF lowers that as it turns."""
    return max(motor.load * (motor.load - motor.velocity / motor.free_speed), 0.0)
