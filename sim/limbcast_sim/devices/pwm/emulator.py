"""The base class of the emulated PWM boards, which plays the hobby servos on their outputs."""

from collections.abc import Mapping, Sequence

from limbcast_shared.devices.pwm.servos import LONGEST_PULSE, NO_PULSE, SHORTEST_PULSE, PulseScale
from limbcast_shared.model.robot import Limb
from limbcast_sim.devices.emulator import Emulator
from limbcast_sim.devices.motor import Motor

PULSE_PERIOD = 0.02
"""Seconds from one pulse to the next. A servo learns of a new width only with its next pulse."""
BOOT_TIME = 1.0
"""Seconds for which a board hears nothing after a power cycle. It is not measured."""
ADAPTER_DELAY = 0.016
"""Seconds for which the fault `slow-adapter` holds each reply back."""


class PwmEmulator(Emulator):
    """A board with its servos. A subclass writes `power_on`, `respond` and `pulse_on`.

    A servo goes to its pulse's angle at full speed, from wherever it is, and is limp without a
    pulse. Its true direction, offset and slope are those of the robot file.
    """

    def __init__(self, limbs: Sequence[Limb], motors: Mapping[str, Sequence[Motor]]) -> None:
        """Switch the board on. `Emulator` describes the arguments."""
        super().__init__(limbs, motors)
        self._servos = {
            servo.id: (PulseScale(servo), motor)
            for limb in limbs
            for servo, motor in zip(limb.servos, motors[limb.name], strict=True)
        }
        self._time_to_next_pulse = self._time_to_boot = 0.0
        self.power_on()

    def power_on(self) -> None:
        """Put the board into the state in which it starts."""
        raise NotImplementedError

    def pulse_on(self, channel: int) -> float:
        """Give the width (µs) of the pulses on an output, or 0 if it has none."""
        raise NotImplementedError

    def feed(self, data: bytes, now: float) -> list[tuple[float, bytes]]:
        """Do as `Emulator.feed` does, unless the board is starting or the bytes get lost."""
        if self._time_to_boot > 0 or self.faults.occurs(self.faults.unheard):
            return []
        delay = ADAPTER_DELAY if self.faults.slow_adapter else 0.0
        return [(arrival + delay, reply) for arrival, reply in super().feed(data, now)]

    def advance(self, seconds: float) -> None:
        """Send each servo its pulse, if that is due."""
        self._time_to_boot -= seconds
        self._time_to_next_pulse -= seconds
        if self._time_to_next_pulse > 0:
            return
        self._time_to_next_pulse %= PULSE_PERIOD
        for channel, (scale, motor) in self._servos.items():
            if (pulse := self.pulse_on(channel)) == NO_PULSE:
                motor.strength = 0.0
            else:
                motor.goal = scale.angle(min(max(pulse, SHORTEST_PULSE), LONGEST_PULSE))
                motor.strength = 1.0

    def inject(self, fault: str, servo_id: int | None, now: float) -> None:
        """Simulate `power-cycle` or `slow-adapter`."""
        if fault == "power-cycle":
            self.power_on()
            self._time_to_boot = BOOT_TIME
        elif fault == "slow-adapter":
            self.faults.slow_adapter = True
        else:
            super().inject(fault, servo_id, now)
