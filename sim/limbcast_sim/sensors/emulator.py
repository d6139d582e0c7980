"""The base classes of the emulators that play the sensors on one line, byte for byte."""

from collections.abc import Iterable, Sequence
from typing import ClassVar

from limbcast_shared.devices.registry import load_sensor_family
from limbcast_shared.errors import BadInput
from limbcast_shared.model.sensor import Sensor
from limbcast_sim.devices.line_faults import LineFaults
from limbcast_sim.sensors.imu_model import ImuErrors, ImuMeasurement, ImuModel
from limbcast_sim.sensors.sensed_world import SensedWorld

_INT16_RANGE = (-32768, 32767)


class SensorEmulator:
    """Stands in for the sensors of one family on one line. It has no clock and does no I/O.

    Attributes:
        baud: The baud rate that the host has set, on a serial port.
        faults: The damage that is done to the traffic.
    """

    def __init__(self, sensors: Sequence[Sensor], world: SensedWorld) -> None:
        """Switch the sensors on. `world` is what they feel."""
        self.baud = load_sensor_family(sensors[0].model).baud
        self.faults = LineFaults()

    def feed(self, data: bytes, now: float) -> list[tuple[float, bytes]]:
        """Take the host's bytes at the time `now` (s). It is also called with none, to let it send.

        Returns:
            What the sensors send, in order, each with the time at which its last byte arrives.
        """
        raise NotImplementedError

    def inject(self, fault: str, now: float) -> None:
        """Simulate a fault of the device, or raise `BadInput` if it does not have this one."""
        raise BadInput(f"this sensor cannot be given the fault {fault}")

    def clear_faults(self) -> None:
        """Remove the cause of every fault."""
        self.faults = LineFaults()


class ImuEmulator(SensorEmulator):
    """The emulator of an inertial measurement unit. A subclass sets `errors`, and writes `feed`.

    Attributes:
        errors: The figures from the chip's data sheet.
        responds: False while the chip is dead. It must then send nothing.
    """

    errors: ClassVar[ImuErrors] = ImuErrors()

    def __init__(self, sensors: Sequence[Sensor], world: SensedWorld) -> None:
        super().__init__(sensors, world)
        self.responds = True
        self._model = ImuModel(sensors[0], self.errors, world)
        self._frozen: ImuMeasurement | None = None

    def measure(self, now: float) -> ImuMeasurement:
        """Give the sample that the chip has ready at the time `now` (s), with its errors."""
        return self._frozen or self._model.measure(now)

    def restart(self, now: float) -> None:
        """Return to the state after power-on. A subclass adds its own registers to this."""
        self._model.restart(now)

    def inject(self, fault: str, now: float) -> None:
        if fault == "silent":
            self.responds = False
        elif fault == "frozen":
            self._frozen = self.measure(now)
        elif fault == "brown-out":
            self.restart(now)
        else:
            super().inject(fault, now)

    def clear_faults(self) -> None:
        super().clear_faults()
        self.responds, self._frozen = True, None


def to_counts(values: Iterable[float], counts_per_unit: float) -> list[int]:
    """Convert measurements to signed 16-bit numbers, which saturate as a chip's do."""
    lowest, highest = _INT16_RANGE
    return [min(max(round(value * counts_per_unit), lowest), highest) for value in values]
