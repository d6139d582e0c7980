"""Reads the sensors of one line, and opens the line again when they have failed."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from limbcast_shared.devices.family import load_reference
from limbcast_shared.devices.registry import load_sensor_family
from limbcast_shared.errors import LimbcastError
from limbcast_shared.model.sensor import Sensor, SensorKind
from limbcast_shared.protocol.messages import ImuSample
from limbcast_slave.drivers.interface import Line
from limbcast_slave.sensors.imu_mounting import ImuMounting

Connect = Callable[[str, int], Line]
"""Opens a port at a baud rate."""

NO_READINGS = "it gives no new readings: check its power and its wires"
REOPEN_PERIOD = 0.6
"""A line that has given no reading for this long (s) is opened and set up anew."""


class Outcome(NamedTuple):
    """What one attempt to read a line gave. If there was no news, it has only its time.

    Attributes:
        time: When the attempt ended (s), on the line's clock.
        imu: The sample of an IMU, in the body frame. Its time is on the line's clock too.
        pressed: For each foot switch, by its name, whether it is pressed.
        error: Why the attempt failed.
    """

    time: float
    imu: ImuSample | None = None
    pressed: dict[str, bool] | None = None
    error: str | None = None

    @property
    def has_reading(self) -> bool:
        """Whether the sensors have told something new."""
        return self.imu is not None or self.pressed is not None


def open_sensors(sensors: Sequence[Sensor], connect: Connect) -> tuple[Line, Any]:
    """Open the line of some sensors, and give it with their `ImuDriver` or `SwitchDriver`.

    Raises:
        LimbcastError: Their family is not installed, the port cannot be opened, or the device
            cannot be set up.
    """
    family, port = load_sensor_family(sensors[0].model), sensors[0].port
    assert port is not None
    driver_class = load_reference(family.driver)
    line = connect(port, family.baud)
    try:
        return line, driver_class(sensors, line)
    except BaseException:
        line.close()
        raise


class SensorReader:
    """Owns one line and its driver. Its methods may block for as long as the device does."""

    def __init__(self, sensors: Sequence[Sensor], connect: Connect) -> None:
        """Open nothing yet. `sensors` are of one model, and have one port."""
        self._sensors, self._connect = sensors, connect
        self._mounting = ImuMounting(sensors[0]) if sensors[0].kind is SensorKind.IMU else None
        self._line: Line | None = None
        self._driver: Any = None
        self._reopen_at = -math.inf

    def read(self, now: float) -> Outcome:
        """Make one attempt to read, which begins at the time `now` (s). It raises nothing."""
        try:
            if now >= self._reopen_at:
                self.close()
                self._reopen_at = now + REOPEN_PERIOD
                self._line, self._driver = open_sensors(self._sensors, self._connect)
                self._reopen_at = self._line.now() + REOPEN_PERIOD
            if self._line is None:
                return Outcome(now)
            outcome = self._convert(self._driver.read(), self._line.now())
        except Exception as error:  # A bug in a plug-in must not end the slave.
            is_explained = isinstance(error, LimbcastError)
            cause = str(error) if is_explained else f"its driver has failed with {error!r}"
            return Outcome(now if self._line is None else self._line.now(), error=cause)
        if outcome.has_reading:
            self._reopen_at = outcome.time + REOPEN_PERIOD
        return outcome

    def close(self) -> None:
        """Release the port."""
        line, self._line = self._line, None
        if line is not None:
            line.close()

    def _convert(self, reading: Any, time: float) -> Outcome:
        if reading is None:
            return Outcome(time)
        if self._mounting is not None:
            return Outcome(time, imu=self._mounting.to_sample(reading, time))
        pairs = zip(self._sensors, reading, strict=True)
        return Outcome(time, pressed={sensor.name: bool(state) for sensor, state in pairs})
