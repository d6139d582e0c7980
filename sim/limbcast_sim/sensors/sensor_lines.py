"""Wires a robot's sensors to emulated lines."""

from collections.abc import Sequence

from limbcast_shared.devices.family import load_reference
from limbcast_shared.devices.registry import load_sensor_family
from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import Limb
from limbcast_shared.model.sensor import Sensor, sensors_by_line
from limbcast_sim.sensors.emulator import SensorEmulator
from limbcast_sim.sensors.sensed_world import SensedWorld


class SensorLines:
    """The lines of the sensors that have a port. Their indices follow those of the servos' lines.

    An emulated line has one user. So the sensors of different servo lines, which different slaves
    may serve, get different lines even if the robot file names one port for them.

    Attributes:
        emulators: By the index of their line.
        line_of: The index of each sensor's line, by the sensor's name.
    """

    def __init__(self, servo_lines: Sequence[Sequence[Limb]], world: SensedWorld) -> None:
        """Make the emulators. It raises `BadInput` if a sensor's family has none."""
        self.emulators: dict[int, SensorEmulator] = {}
        self.line_of: dict[str, int] = {}
        for limbs in servo_lines:
            for sensors in sensors_by_line(each for limb in limbs for each in limb.sensors):
                index = len(servo_lines) + len(self.emulators)
                self.emulators[index] = _emulator_class(sensors[0])(sensors, world)
                self.line_of |= {sensor.name: index for sensor in sensors}


def _emulator_class(sensor: Sensor) -> type[SensorEmulator]:
    if (reference := load_sensor_family(sensor.model).emulator) is None:
        raise BadInput(f"the sensor model {sensor.model} has no emulator to simulate")
    emulator_class: type[SensorEmulator] = load_reference(reference)
    return emulator_class
