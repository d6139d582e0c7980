"""Declares the built-in sensor families, and their keys in a robot file. See docs/sensors.md."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from limbcast_shared.devices.sensor_family import SensorFamily, Wiring
from limbcast_shared.model.sensor import SensorKind
from limbcast_shared.validation import Value

_LowerCase = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)


def _i2c_address(*choices: int) -> BeforeValidator:
    """Make the check of an address. Its message has hexadecimal numbers, as data sheets do."""

    def check(value: object) -> object:
        if value not in choices:
            raise ValueError(f"must be {' or '.join(map(hex, choices))}, without quotes")
        return value

    return BeforeValidator(check)


class Mpu6050Settings(Value):
    """The I2C address is 0x68, or 0x69 while the chip's pin AD0 is high."""

    address: Annotated[int, _i2c_address(0x68, 0x69)] = 0x68


class Bno055Settings(Value):
    """The I2C address is 0x28, or 0x29 while the board's pin ADR is high."""

    address: Annotated[int, _i2c_address(0x28, 0x29)] = 0x28


class Bno085Settings(Value):
    """`clockwise_yaw` says that the chip's yaw rises as it turns clockwise, seen from above."""

    clockwise_yaw: bool = False


class FootSwitchSettings(Value):
    """How a switch is wired.

    Attributes:
        pin: The number of its input. On a Raspberry Pi that is the GPIO number.
        active: The input's level while the switch is pressed. "low" suits a switch to ground, and
            turns the input's pull-up resistor on. "high" turns its pull-down resistor on.
        debounce_ms: After each change, further changes are ignored for this long.
    """

    pin: Annotated[int, Field(ge=0, le=255, strict=True)]
    active: Annotated[Literal["low", "high"], _LowerCase] = "low"
    debounce_ms: Annotated[float, Field(ge=0, le=100)] = 15


MPU6050 = SensorFamily(
    kind=SensorKind.IMU,
    wiring=Wiring.I2C,
    driver="limbcast_slave.sensors.mpu6050:Mpu6050Driver",
    emulator="limbcast_sim.sensors.mpu6050:Mpu6050Emulator",
    scan="limbcast_slave.sensors.mpu6050:scan",
    settings=Mpu6050Settings,
)
BNO055 = SensorFamily(
    kind=SensorKind.IMU,
    wiring=Wiring.I2C,
    driver="limbcast_slave.sensors.bno055:Bno055Driver",
    emulator="limbcast_sim.sensors.bno055:Bno055Emulator",
    scan="limbcast_slave.sensors.bno055:scan",
    settings=Bno055Settings,
)
BNO085 = SensorFamily(
    kind=SensorKind.IMU,
    wiring=Wiring.SERIAL,
    driver="limbcast_slave.sensors.bno085:Bno085Driver",
    emulator="limbcast_sim.sensors.bno085:Bno085Emulator",
    scan="limbcast_slave.sensors.bno085:scan",
    settings=Bno085Settings,
    baud=115_200,
)
FOOT_SWITCH = SensorFamily(
    kind=SensorKind.FOOT_SWITCH,
    wiring=Wiring.GPIO,
    driver="limbcast_slave.sensors.gpio_switches:GpioSwitchDriver",
    emulator="limbcast_sim.sensors.gpio_switches:GpioSwitchEmulator",
    settings=FootSwitchSettings,
)
