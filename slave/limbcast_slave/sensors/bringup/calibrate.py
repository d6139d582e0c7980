"""Calibrates a robot's sensors together with the user, and saves the results in the robot file.

The file is edited with tomlkit, a TOML library that keeps comments and layout.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomlkit

from limbcast_shared.errors import BadInput, Refused
from limbcast_shared.files.robot.loader import load_robot, parse_robot, refuse_built_in, robot_path
from limbcast_shared.files.robot.writer import Table
from limbcast_shared.files.text_files import edit_text
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.model.sensor import Sensor, SensorKind
from limbcast_slave.drivers.bringup.interface import Ask, Say
from limbcast_slave.sensors.bringup.calibrate_imu import calibrate_imu
from limbcast_slave.sensors.bringup.sampling import take_readings
from limbcast_slave.sensors.sensor_reader import Connect
from limbcast_slave.sensors.sensor_set import SensorPorts

SWITCH_TIME = 0.1
"""The seconds for which switches are read, to learn their states."""


def calibrate_sensors(robot: str, ports: SensorPorts, ask: Ask, say: Say) -> None:
    """Calibrate the sensors of a robot file. Those of each line are saved as soon as they are done.

    Raises:
        BadInput: The robot is built in, or has no sensor with a port.
        Refused: A step went wrong, or the sensors were edited in the file meanwhile.
        Fault: A sensor cannot be read.
    """
    path = robot_path(robot)
    model = load_robot(path)
    if not (lines := ports.lines_of(model.limbs)):
        raise BadInput(f"{model.name} has no sensor with a port: add [sensors] to its file")
    refuse_built_in(path)
    for sensors in lines:
        if sensors[0].kind is SensorKind.IMU:
            tables = {sensors[0].name: calibrate_imu(sensors[0], ports.connect, ask)}
        else:
            tables = _sort_switches(model, sensors, ports.connect, ask)
        _save(path, model, tables)
        for name, table in tables.items():
            say(f"  saved {name}: {', '.join(f'{key} = {value}' for key, value in table.items())}")
        if not tables:
            say("  every switch is wired as the file says")


def _sort_switches(
    robot: RobotModel, switches: Sequence[Sensor], connect: Connect, ask: Ask
) -> dict[str, Table]:
    """Have each foot pressed. Give new settings for the switches whose wires are swapped."""

    def pressed() -> list[Sensor]:
        states = take_readings(switches, connect, SWITCH_TIME)[-1]
        return [switch for switch, is_pressed in zip(switches, states, strict=True) if is_pressed]

    ask("Prop the body up so that no foot touches anything, and press Enter.")
    if closed := pressed():
        raise Refused(
            f"{', '.join(switch.name for switch in closed)}: pressed with the foot in the air: "
            "wire the contact that is normally open, and check `active`"
        )
    leg_of = {leg.foot_switch.name: leg.name for leg in robot.legs if leg.foot_switch}
    wired_as: dict[str, Sensor] = {}  # For each switch, the table that describes its wiring now.
    for switch in switches:
        leg = leg_of[switch.name]
        ask(f"Hold only the switch of {leg} pressed, and press Enter.")
        if not (closed := pressed()):
            remedy = "check its wires, its `pin` and `active`"
            raise Refused(f"no input changes when {leg} is pressed: {remedy}", limb=leg)
        if len(closed) > 1 or closed[0] in wired_as.values():
            remedy = "press one foot at a time, and look for a short circuit"
            raise Refused(f"another foot's input changes when {leg} is pressed: {remedy}", limb=leg)
        wired_as[switch.name] = closed[0]
    return {name: dict(other.settings) for name, other in wired_as.items() if other.name != name}


def _save(path: Path, robot: RobotModel, tables: dict[str, Table]) -> None:
    """Write new values into some sensors' tables."""

    def edited(text: str) -> str:
        now_in_file = parse_robot(text, str(path)).sensors
        for sensor in robot.sensors:
            if sensor.name in tables and sensor not in now_in_file:
                raise Refused(f"{sensor.name} was changed in {path} meanwhile: calibrate it again")
        document: Any = tomlkit.parse(text)
        for name, table in tables.items():
            document["sensors"][name].update(table)
        result = tomlkit.dumps(document)
        parse_robot(result, str(path))  # A file that would no longer load is not written.
        return result

    if tables:
        edit_text(path, edited)
