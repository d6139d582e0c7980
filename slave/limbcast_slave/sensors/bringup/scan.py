"""Has each sensor family look for its sensors on a port."""

from collections.abc import Collection, Iterable
from contextlib import closing
from dataclasses import dataclass, field
from typing import NamedTuple

from limbcast_shared.devices.family import load_reference
from limbcast_shared.devices.registry import load_sensor_family, sensor_models
from limbcast_shared.devices.sensor_family import Wiring
from limbcast_shared.errors import BadInput, Fault
from limbcast_shared.model.robot import DeviceSettings
from limbcast_slave.drivers.pin_lines import is_gpio_port, is_i2c_port
from limbcast_slave.drivers.serial_line import open_line

FIND_SWITCHES = "a scan cannot find switches: `limbcast calibrate ROBOT --sensors` tries their pins"


class FoundSensor(NamedTuple):
    """A sensor that answers, with the keys that its table in a robot file needs."""

    port: str
    model: str
    settings: DeviceSettings


@dataclass
class SensorScan:
    """The sensors' part of the command `scan`.

    Attributes:
        model: The one family to look for. Servos are then not looked for.
        sensors: What has been found so far.
    """

    model: str | None = None
    sensors: list[FoundSensor] = field(default_factory=list)
    _port_errors: list[str] = field(default_factory=list)

    def servo_ports(self, ports: Collection[str], driver: str | None) -> list[str]:
        """Give the ports on which to look for servos, or raise `BadInput` for a hopeless search."""
        if self.model and driver:
            raise BadInput("give --driver to look for servos, or --sensor, but not both")
        if any(map(is_gpio_port, ports)):
            raise BadInput(FIND_SWITCHES)
        # An I2C bus is searched for a servo board only if its driver is named.
        return [port for port in ports if not self.model and (driver or not is_i2c_port(port))]

    def run(self, ports: Iterable[str], with_servos: Collection[str]) -> None:
        """Search some ports, except for those on which servos have answered."""
        for port in ports:
            try:
                self.sensors += [] if port in with_servos else _scan_port(port, self.model)
            except Fault as error:
                self._port_errors.append(str(error))

    def why_none_answers(self, ports: Iterable[str]) -> str | None:
        """Explain an empty result, unless it is servos that the user was looking for."""
        if not (self.model or all(map(is_i2c_port, ports))):
            return None
        advice = "no sensor answers: check its power and its wires. For a PWM board, give --driver"
        return "; ".join(self._port_errors) or advice


def _scan_port(port: str, model: str | None) -> list[FoundSensor]:
    """Search one port.

    Args:
        port: The port.
        model: The one family to look for. By default, all whose wiring suits the port are tried,
            so nothing that is meant for an I2C chip is ever sent to a serial device.

    Raises:
        BadInput: There is no such model, or it cannot be scanned.
        Fault: The port cannot be used.
    """
    wiring = Wiring.I2C if is_i2c_port(port) else Wiring.SERIAL
    found = []
    for name in [model] if model else _models_with(wiring):
        family = load_sensor_family(name)
        if family.scan is None:
            raise BadInput(f"the sensor model {name} cannot be scanned for: try `limbcast check`")
        with closing(open_line(port, family.baud)) as line:
            scan = load_reference(family.scan)
            found += [FoundSensor(port, name.casefold(), settings) for settings in scan(line)]
    return found


def _models_with(wiring: Wiring) -> list[str]:
    """Name the families that can scan a kind of port. A broken plug-in hides none of the others."""
    names = []
    for name in sensor_models():
        try:
            family = load_sensor_family(name)
        except BadInput:
            continue
        if family.wiring is wiring and family.scan is not None:
            names.append(name)
    return names
