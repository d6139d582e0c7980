"""Lists serial ports, and has each device family look for its servos on them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from serial.tools import list_ports

from limbcast_shared.devices.family import load_reference
from limbcast_shared.devices.registry import driver_names, load_family
from limbcast_shared.errors import BadInput, Fault, LimbcastError
from limbcast_slave.drivers.bringup.interface import FoundServo, Say

NOTHING_FOUND = (
    "no servo answers: check their power (USB gives none), and that the adapter suits them (TTL, "
    "RS-485). A controller board such as an ArbotiX, OpenCM or OpenCR is no adapter: it passes "
    "packets on only while it runs a bridge sketch, often at a rate of its own (try --baud 38400 "
    "or 115200), and it may restart whenever its port is opened. For a PWM board, give --driver"
)

ScanFunction = Callable[[str, Sequence[int], int | None, Say], Iterable[FoundServo]]
"""A family's `scan`. It takes the port, and then the other arguments of `Scan.run`."""


def usb_ports() -> dict[str, str]:
    """Give this machine's USB serial ports, each with its description. None is opened."""
    ports = sorted(list_ports.comports())  # Only USB ports have a vendor id, `vid`.
    return {port.device: port.description for port in ports if port.vid is not None}


@dataclass
class Scan:
    """One search for servos. What it has found so far can be read after an interruption too.

    Attributes:
        driver: The one family to look for, or None for all that can be scanned.
        servos: The port, the family's name and the description of each servo.
        port_errors: For each port that failed, the reason.
        driver_errors: For each family that is broken, the reason. The others go on.
    """

    driver: str | None = None
    servos: list[tuple[str, str, FoundServo]] = field(default_factory=list)
    port_errors: dict[str, str] = field(default_factory=dict)
    driver_errors: dict[str, str] = field(default_factory=dict)

    def run(
        self, ports: Iterable[str], bauds: Sequence[int], protocol: int | None, progress: Say
    ) -> None:
        """Search some ports. Nothing moves.

        Args:
            ports: The ports.
            bauds: The rates to try. If there are none, each family tries its usual ones.
            protocol: The version to try in a family that has several, or None for all.
            progress: Is called with a line of text for each step.

        Raises:
            BadInput: A port's name is malformed, or `driver` cannot be scanned.
        """
        functions = self._scan_functions()
        for port in ports:
            for name in self._families_to_try(port, functions):
                try:
                    for servo in functions[name](port, bauds, protocol, progress):
                        self._add(port, name, servo)
                except BadInput:
                    raise
                except Fault as error:
                    self.port_errors.setdefault(port, str(error))
                except Exception as error:  # A bug in one plug-in must not hide other servos.
                    self.driver_errors[name] = f"the scan of the driver {name} failed: {error!r}"

    def _add(self, port: str, driver: str, servo: FoundServo) -> None:
        """List a servo, unless it is one that another family has found already.

        Dynamixel and Feetech servos answer each other's pings, but tell their model only to their
        own family. So of two finds at one id and rate, one whose model is unknown is left out.
        """
        for earlier in self.servos:
            other_port, other_driver, other = earlier
            is_same_address = (other_port, other.id, other.baud) == (port, servo.id, servo.baud)
            if is_same_address and other_driver != driver:
                if not _is_known(driver, servo):
                    return
                if not _is_known(other_driver, other):
                    self.servos.remove(earlier)
                    break
        self.servos.append((port, driver, servo))

    def _families_to_try(self, port: str, names: Iterable[str]) -> list[str]:
        """Choose the families that may talk on a port. See `DeviceFamily.owns_port`."""
        if self.driver is not None:
            return list(names)
        port_tests = {name: load_family(name).owns_port for name in names}
        owners = [name for name, owns_port in port_tests.items() if owns_port and owns_port(port)]
        return owners or [name for name, owns_port in port_tests.items() if owns_port is None]

    def _scan_functions(self) -> dict[str, ScanFunction]:
        """Import the `scan` function of each family that is searched for, by the family's name."""
        if self.driver is not None:
            if (reference := load_family(self.driver).scan) is None:
                raise BadInput(f"the driver {self.driver} cannot scan: try `limbcast check`")
            return {self.driver.casefold(): load_reference(reference)}
        functions = {}
        for name in driver_names():
            try:
                if (reference := load_family(name).scan) is not None:
                    functions[name] = load_reference(reference)
            except LimbcastError as error:
                self.driver_errors[name] = str(error)
        return functions


def _is_known(driver: str, servo: FoundServo) -> bool:
    """Tell whether a family has found one of its own models."""
    return any(model.name == servo.model for model in load_family(driver).models)
