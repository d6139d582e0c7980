"""Reads sensors for a while, with no master or slave running."""

from collections.abc import Sequence
from contextlib import closing
from time import sleep
from typing import Any

from limbcast_shared.errors import Fault
from limbcast_shared.model.sensor import Sensor
from limbcast_slave.sensors.sensor_reader import NO_READINGS, Connect, open_sensors

SAMPLE_PERIOD = 0.02
"""The seconds between two readings, as in a slave."""


def take_readings(sensors: Sequence[Sensor], connect: Connect, seconds: float) -> list[Any]:
    """Open the line of some sensors, and give their driver's readings of the next `seconds`.

    Raises:
        Fault: The line cannot be opened, or fewer than half of the attempts gave a reading.
    """
    line, driver = open_sensors(sensors, connect)
    attempts, readings, failure = round(seconds / SAMPLE_PERIOD), [], Fault(NO_READINGS)
    with closing(line):
        for _ in range(attempts):
            sleep(SAMPLE_PERIOD)
            try:
                if (reading := driver.read()) is not None:
                    readings.append(reading)
            except Fault as error:
                failure = error
    if len(readings) < attempts / 2:
        raise failure
    return readings
