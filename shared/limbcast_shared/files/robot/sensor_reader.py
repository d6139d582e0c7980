"""Reads the `[sensors]` of a robot file, and hangs each on the limb whose slave reads it."""

import math

from limbcast_shared.devices.registry import family_of, load_sensor_family
from limbcast_shared.errors import unknown
from limbcast_shared.files.robot.schema import ImuKeys, SensorTable, metres
from limbcast_shared.files.toml_file import TomlFile
from limbcast_shared.model.robot import Limb, RobotModel, Role
from limbcast_shared.model.sensor import ImuCalibration, Sensor, SensorKind
from limbcast_shared.validation import Value, Vector


def add_sensors(file: TomlFile, tables: dict[str, SensorTable], robot: RobotModel) -> RobotModel:
    """Give a copy of a robot whose limbs have the sensors that `tables` describe, by their names.

    Raises:
        BadInput: A table has a mistake, or two sensors cannot both be there.
    """
    if tables and robot.body is None:
        raise file.error(["sensors"], "only a robot with legs has an IMU or foot switches")
    if len({name.casefold() for name in tables}) < len(tables):
        raise file.error(["sensors"], "two sensors' names differ only in letter case")
    placed: list[tuple[Sensor, Limb]] = []
    for name, table in tables.items():
        if name.casefold() in map(str.casefold, robot.limb_names):
            raise file.error(["sensors", name], "a limb has this name: give the sensor another")
        sensor = _read_sensor(file, name, table)
        limb = _find_limb(file, sensor, table, robot)
        _check_wiring(file, sensor, limb)
        for other, other_limb in placed:
            if cause := _conflict(sensor, limb, other, other_limb):
                raise file.error(["sensors", name], cause)
        placed.append((sensor, limb))
    limbs = tuple(
        limb.model_copy(update={"sensors": tuple(each for each, on in placed if on is limb)})
        for limb in robot.limbs
    )
    return robot.model_copy(update={"limbs": limbs})


def _read_sensor(file: TomlFile, name: str, table: SensorTable) -> Sensor:
    """Convert one table to SI units. Its family checks the keys that are its own."""
    path = ["sensors", name]
    with file.errors_at(*path, "model"):
        family = load_sensor_family(table.model)
    imu_keys = table.model_fields_set & ImuKeys.model_fields.keys()
    if imu_keys and family.kind is not SensorKind.IMU:
        raise file.error([*path, min(imu_keys)], "belongs to an IMU, not to a foot switch")
    if table.port is None and family.kind is SensorKind.IMU:
        raise file.error(path, f'an IMU needs a `port`, such as "{family.wiring.value}"')
    schema, family_keys = family.settings or Value, table.model_extra or {}
    for key in family_keys:
        if key not in schema.model_fields:
            known_keys = [*SensorTable.model_fields, *schema.model_fields]
            raise file.error([*path, key], str(unknown("key", key, known_keys)))
    calibration = None
    if table.accelerometer_bias_m_s2 or table.gyro_bias_deg_s:
        calibration = ImuCalibration(
            accelerometer_bias=table.accelerometer_bias_m_s2 or (0, 0, 0),
            gyro_bias=_radians(table.gyro_bias_deg_s or (0, 0, 0)),
        )
    return Sensor(
        name=name,
        model=table.model.casefold(),
        kind=family.kind,
        port=table.port,
        position=metres(table.mount_mm),
        rpy=_radians(table.mount_rpy_deg),
        calibration=calibration,
        settings=file.parse_table(schema, family_keys, path).model_dump(mode="json"),
    )


def _find_limb(file: TomlFile, sensor: Sensor, table: SensorTable, robot: RobotModel) -> Limb:
    """Give the limb that a table names. An IMU that names none hangs on the first leg."""
    path = ["sensors", sensor.name]
    if table.limb is None:
        if sensor.kind is SensorKind.FOOT_SWITCH:
            raise file.error(path, "a foot switch needs a `limb`: the leg that it is in")
        return robot.legs[0]
    with file.errors_at(*path, "limb"):
        limb = robot.limb(table.limb)
    if sensor.kind is SensorKind.FOOT_SWITCH and limb.role is not Role.LEG:
        raise file.error([*path, "limb"], f"{limb.name} is an arm, and has no foot")
    return limb


def _check_wiring(file: TomlFile, sensor: Sensor, limb: Limb) -> None:
    """Check that a sensor without a port has an input on its leg's servo controller."""
    if sensor.port is not None:
        return
    path, pins = ["sensors", sensor.name], family_of(limb).switch_pins
    if not pins:
        example = load_sensor_family(sensor.model).wiring.value
        cause = f"the driver {limb.bus.driver} has no switch inputs"
        raise file.error(path, f'{cause}: give the switch a `port`, such as "{example}"')
    if sensor.settings.get("pin") not in pins:
        cause = f"the switch inputs of the driver {limb.bus.driver} are {pins[0]} to {pins[-1]}"
        raise file.error([*path, "pin"], cause)


def _conflict(sensor: Sensor, limb: Limb, other: Sensor, other_limb: Limb) -> str | None:
    """Say why two sensors, each on its limb, cannot both be there. None means that they can."""
    if sensor.kind is not other.kind:
        return None
    if sensor.kind is SensorKind.IMU:
        return f"a robot has one IMU, and {other.name} is one already"
    if limb is other_limb:
        return f"a leg has one foot switch, and {limb.name} has {other.name} already"
    # Legs on different servo buses may be on different computers, each with pins of its own.
    same_inputs = limb.bus.port == other_limb.bus.port is not None and sensor.port == other.port
    pin = sensor.settings.get("pin")
    if same_inputs and pin is not None and pin == other.settings.get("pin"):
        return f"duplicate pin {pin}: {other.name} is wired to it"
    return None


def _radians(degrees: Vector) -> Vector:
    return math.radians(degrees[0]), math.radians(degrees[1]), math.radians(degrees[2])
