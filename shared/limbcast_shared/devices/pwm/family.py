"""The declaration that all families of PWM board share."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from pydantic import BaseModel

from limbcast_shared.devices.family import DeviceFamily, GripSensing, ServoSpec
from limbcast_shared.devices.pwm.servos import MODELS, PulseSettings, check_limits_within_travel
from limbcast_shared.model.robot import Joint, Servo


@dataclass(frozen=True, kw_only=True)
class PwmFamily(DeviceFamily):
    """A board that sends pulses to hobby servos. A servo's id is its channel on the board.

    All such families have the same driver, check, calibration and servo models. So a new one gives
    only `board`, `ids` and `emulator`, and a `scan` if it has one.

    Attributes:
        board: The subclass of `PwmBoard` that speaks the board's protocol.
    """

    board: str

    driver: str = "limbcast_slave.drivers.pwm.driver:PwmDriver"
    check: str | None = "limbcast_slave.drivers.pwm.check:check"
    calibrate: str | None = "limbcast_slave.drivers.pwm.calibrate:calibrate"
    models: Collection[ServoSpec] = MODELS
    settings: type[BaseModel] | None = PulseSettings
    validate: Callable[[Joint, Servo], None] | None = check_limits_within_travel
    measures_position: bool = False
    lag: float = 0.1  # Seconds: a guess that covers the wait for the next pulse, and the servo.
    grip_sensing: GripSensing = GripSensing.NONE
