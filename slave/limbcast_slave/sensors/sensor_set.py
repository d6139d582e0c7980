"""All the sensors of one slave: it polls them in each tick, and adds them to the limbs' reports."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from limbcast_shared.errors import BadInput, pick_name
from limbcast_shared.model.robot import Limb
from limbcast_shared.model.sensor import Sensor, SensorKind, sensors_by_line
from limbcast_shared.protocol.messages import LimbReport
from limbcast_slave.drivers.serial_line import open_line
from limbcast_slave.sensors.sensor_poller import SensorPoller
from limbcast_slave.sensors.sensor_reader import Connect


class SensorPorts(NamedTuple):
    """How a slave reaches its sensors.

    Attributes:
        replacements: The port to use in place of the robot file's, by a sensor's name or by that
            port.
        connect: Opens a port.
    """

    replacements: Mapping[str, str] = {}
    connect: Connect = open_line

    @classmethod
    def parse(cls, options: Sequence[str]) -> "SensorPorts":
        """Read the values of `--sensor-port`, or raise `BadInput`."""
        replacements = {}
        for option in options:
            name, _, port = option.partition("=")
            if not (name and port):
                raise BadInput(f"bad --sensor-port {option!r}: write it like imu=/dev/i2c-3")
            replacements[name] = port
        return cls(replacements, open_line)

    def lines_of(self, limbs: Sequence[Limb]) -> list[list[Sensor]]:
        """Give the limbs' sensors with the ports to use, grouped by their line.

        Raises:
            BadInput: A replacement is for none of these sensors.
        """
        wired = [sensor for limb in limbs for sensor in limb.sensors if sensor.port]
        names = [name for sensor in wired for name in (sensor.name, sensor.port) if name]
        if self.replacements and not wired:
            raise BadInput("--sensor-port is given, but these limbs have no sensor with a port")
        ports: dict[str | None, str] = {
            pick_name("sensor", name, dict.fromkeys(names)): port
            for name, port in self.replacements.items()
        }
        return sensors_by_line(
            each.model_copy(update={"port": ports.get(each.name, ports.get(each.port, each.port))})
            for each in wired
        )


class SensorSet:
    """Has a `SensorPoller` for each line. None of its methods waits for a sensor."""

    def __init__(self, limbs: Sequence[Limb], ports: SensorPorts, *, in_background: bool) -> None:
        """Open nothing yet. `in_background` gives each line a thread, as real time needs."""
        self._pollers = [
            SensorPoller(sensors, ports.connect, in_background=in_background)
            for sensors in ports.lines_of(limbs)
        ]
        poller_of = {sensor.name: poller for poller in self._pollers for sensor in poller.sensors}
        # For each limb's name, its sensors that have a line, and the poller of each.
        self._of_limb = {
            limb.name: [(each, poller_of[each.name]) for each in limb.sensors if each.port]
            for limb in limbs
        }

    def start_polls(self, line_time: float, budget: float) -> None:
        """Begin to read every line. `budget` is the time (s) that this tick has for reading."""
        for poller in self._pollers:
            poller.start_poll(line_time, budget)

    def finish_polls(self) -> None:
        """Take what has arrived. What has not is taken in a later tick."""
        for poller in self._pollers:
            poller.finish_poll()

    def foot_switch(self, limb: str) -> bool | None:
        """Tell whether a leg's switch is pressed, or give None if no line of ours tells that."""
        for sensor, poller in self._of_limb[limb]:
            if sensor.kind is SensorKind.FOOT_SWITCH:
                return poller.is_pressed(sensor.name)
        return None

    def add_to_report(self, report: LimbReport, clock_offset: float) -> LimbReport:
        """Add the IMU's new samples and the sensors' faults to a limb's report.

        Args:
            report: The report without them.
            clock_offset: What to add to a time on the lines' clock, to get the master's time (s).
        """
        update: dict[str, Any] = {}
        for sensor, poller in self._of_limb[report.limb]:
            if poller.fault:
                fault = f"the sensor {sensor.name} has failed: {poller.fault}"
                update.setdefault("sensor_faults", {})[sensor.name] = fault
            if samples := poller.take_imu_samples():
                update["imu"] = tuple(
                    each.model_copy(update={"time": each.time + clock_offset}) for each in samples
                )
        return report.model_copy(update=update) if update else report

    def close(self) -> None:
        """Release every port."""
        for poller in self._pollers:
            poller.close()
