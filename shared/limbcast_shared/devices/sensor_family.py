"""The declaration of a sensor family, which is all that the rest of limbcast knows of it.

docs/sensors.md shows how to add a family. The built-in ones are in `sensors/families.py`.
"""

from dataclasses import dataclass
from enum import Enum

from pydantic import BaseModel

from limbcast_shared.model.sensor import SensorKind


class Wiring(Enum):
    """The kind of port that a sensor is wired to. The value is a typical port of that kind."""

    I2C = "/dev/i2c-1"
    SERIAL = "/dev/serial0"
    GPIO = "/dev/gpiochip0"


@dataclass(frozen=True, kw_only=True)
class SensorFamily:
    """What one type of sensor measures, and where its code is.

    A package registers one under the entry point group `limbcast.sensors`. The entry point's name
    is what robot files give as a sensor's `model`. Code is named as `"package.module:name"`, so
    that each process imports only the part that it runs.

    Attributes:
        kind: What it measures.
        wiring: The kind of port that it needs.
        driver: The class that reads it: an `ImuDriver` or a `SwitchDriver`, as `kind` says.
        emulator: The subclass of `SensorEmulator` that stands in for it in simulation.
        scan: A function that takes an open `Line`, and gives the settings of each sensor of this
            family that it finds there.
        settings: A pydantic class with the further keys of the sensor's table in a robot file. The
            driver finds their values in `Sensor.settings`.
        baud: The bits per second on a serial port. Other kinds of port ignore it.
    """

    kind: SensorKind
    wiring: Wiring
    driver: str
    emulator: str | None = None
    scan: str | None = None
    settings: type[BaseModel] | None = None
    baud: int = 115_200
