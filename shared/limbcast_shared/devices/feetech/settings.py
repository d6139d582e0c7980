"""What a robot file may say about the calibration that a Feetech servo stores in itself.

lerobot writes three values into each servo, and the same three into its calibration file. A robot
file that was made from that file repeats them in `motors`:

    { id = 1, homing_offset = -1470, range_min = 758, range_max = 3292 }

The servo applies the offset itself, so limbcast only compares these values with the registers. If
they differ, the file's angles are not those of this arm.
"""

from typing import Annotated, cast

from pydantic import Field

from limbcast_shared.devices.bus_servo import require_model_number
from limbcast_shared.devices.feetech.models import model_of
from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import Joint, Servo
from limbcast_shared.validation import Value

_REGISTER_OF_KEY = {
    "homing_offset": "homing_offset",
    "range_min": "min_position",
    "range_max": "max_position",
}
_Count = Annotated[int, Field(ge=0, le=4095)]


class StoredCalibration(Value):
    """The keys of one entry in `motors`, in counts. One that is left out is not compared."""

    homing_offset: Annotated[int, Field(ge=-2047, le=2047)] | None = None
    range_min: _Count | None = None
    range_max: _Count | None = None


def expected_registers(servo: Servo) -> dict[str, int]:
    """Give the registers whose values the robot file states."""
    return {
        register: cast(int, servo.settings[key])
        for key, register in _REGISTER_OF_KEY.items()
        if servo.settings.get(key) is not None
    }


def check_settings(joint: Joint, servo: Servo) -> None:
    """Raise `BadInput` if the robot file states what the servo's model cannot have."""
    require_model_number(joint, servo)
    model = model_of(servo)
    for name in expected_registers(servo).keys() - model.registers.keys():
        raise BadInput(f"the {model.name} has no {name}")
