"""What a family of bus servos tells the shared driver and bring-up about its registers.

`settings` and `values` map the names of a servo's registers to their values, and `place` is a servo
together with its limb and joint. A problem is a text to follow the servo's label.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Generic, TypeVar

from limbcast_shared.devices.bus_servo import BusServoModel
from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import Joint, Servo
from limbcast_slave.drivers.joint_servo import JointServo
from limbcast_slave.drivers.servo_bus import diagnostics
from limbcast_slave.drivers.servo_bus.bus import ServoBus
from limbcast_slave.drivers.servo_bus.register_writer import RegisterWriter
from limbcast_slave.drivers.servo_bus.safe_range import SafeRange

Model = TypeVar("Model", bound=BusServoModel)


class ServoRules(ABC, Generic[Model]):
    """A family's tables, and the meaning of its servos' settings. It has no state.

    Attributes:
        title: What messages call the family.
        models: The models that the family knows.
        bus_class: Its codec.
        writer_class: What switches one servo's torque.
        usual_bauds: The rates at which to look for servos, the most likely first.
        set_servo_options: What `limbcast set-servo` needs to choose this family.
        identity: The registers that are read first. Every model of a protocol must have them at
            the same addresses, since a servo of the wrong model may refuse other reads.
        settings_registers: What is read to learn how a servo is set up, as far as it has them.
        state_registers: What is read to learn how a servo is doing, as far as it has them.
        must_not_be_zero: The registers that leave a servo without force if they are 0, with their
            names in the maker's manual.
    """

    title: str
    models: Sequence[Model]
    bus_class: type[ServoBus]
    writer_class: type[RegisterWriter]
    usual_bauds: Sequence[int]
    set_servo_options: Sequence[str] = ()
    identity: tuple[str, ...]
    settings_registers: tuple[str, ...]
    state_registers: tuple[str, ...]
    must_not_be_zero: Mapping[str, str] = {}

    @abstractmethod
    def model_of(self, servo: Servo) -> Model:
        """Give the model of a robot file's servo."""

    @abstractmethod
    def wrong_mode(self, model: Model, settings: Mapping[str, int]) -> str | None:
        """Name the mode of a servo that is not in plain position control."""

    @abstractmethod
    def alarms(self, model: Model, status: int, values: Mapping[str, int]) -> list[str]:
        """Describe every alarm that a reply's error bits, or the registers in `values`, show."""

    def model_numbered(self, number: int) -> Model | None:
        """Give the model that reports this model number, if limbcast knows it."""
        return next((model for model in self.models if model.number == number), None)

    def seam_offset(self, settings: Mapping[str, int]) -> int:
        """Give the count that a servo reports where its encoder wraps around."""
        return 0

    def joint_mode_settings(self, model: Model, settings: Mapping[str, int]) -> dict[str, int]:
        """Give the settings with which a servo follows position goals over its whole travel."""
        names = [
            name for name in ("operating_mode", "min_position", "max_position") if name in settings
        ]
        names += [name for name in self.must_not_be_zero if settings.get(name) == 0]
        return {name: model.registers[name].default for name in names}

    def stored_writes(self, writes: Mapping[str, int]) -> list[tuple[str, int]]:
        """Give the writes, in their order, that make some settings outlast a power-off."""
        return list(writes.items())

    def settings_problem(
        self, model: Model, place: JointServo, settings: Mapping[str, int]
    ) -> str | None:
        """Say why a servo of the right model must not be driven, if there is a reason."""
        _, joint, servo = place
        if mode := self.wrong_mode(model, settings):
            return mode
        low, high = settings["min_position"], settings["max_position"]
        first, last = sorted(model.joint_count(servo, end) for end in (joint.lower, joint.upper))
        if first < low or last > high:
            return (
                f"has angle limits of {low} to {high} counts, but the joint needs {first} to {last}"
            )
        for name, title in self.must_not_be_zero.items():
            if settings.get(name) == 0:
                return f"has its {title} set to 0"
        return None

    def settings_fix(
        self, model: Model, place: JointServo, settings: Mapping[str, int], joint_mode: str
    ) -> str:
        """Say how to mend a `settings_problem`. The usual advice is `joint_mode`."""
        return joint_mode

    def validated_model(self, place: JointServo) -> Model:
        """Give a servo's model, or raise `BadInput` if the robot file asks what it cannot do."""
        limb, joint, servo = place
        try:
            model = self.model_of(servo)
            _check_fit(model, joint, servo, limb.bus.baud)
        except BadInput as error:
            raise error.with_context(place.label, limb=limb.name, joint=joint.name) from None
        return model

    def wrong_model(self, model: Model, identity: Mapping[str, int]) -> str | None:
        """Say that a servo reports another model number than expected, if it does."""
        number = identity.get("model_number", model.number)
        if number == model.number:
            return None
        found = self.model_numbered(number)
        return (
            f"is another model: expected {model.name}, found "
            f"{found.name if found else f'model number {number}'}; {diagnostics.CORRECT_MODEL}"
        )

    def safe_range(self, model: Model, place: JointServo, settings: Mapping[str, int]) -> SafeRange:
        """Give the positions from which a servo may be switched on."""
        return SafeRange(model, place, settings, self.seam_offset(settings))


AnyRules = ServoRules[Any]
"""The rules of whichever family."""


def _check_fit(model: BusServoModel, joint: Joint, servo: Servo, baud: int) -> None:
    """Raise `BadInput` unless the model can have this id and rate, and cover the joint's range."""
    if not 0 <= servo.id <= model.max_id:
        raise BadInput(f"give it an id from 0 to {model.max_id}")
    if model.baud_value(baud) is None:
        raise model.wrong_baud(baud)
    if joint.prismatic:
        raise BadInput(f"the {model.name} turns, so it cannot drive a prismatic joint")
    low, high = sorted(servo.direction * end + servo.offset for end in (joint.lower, joint.upper))
    first, last = model.travel
    # Angle zero is at the middle count, which is half a count off the centre of the travel. One
    # count of slack lets a joint use the whole nominal travel all the same.
    if low < first - model.count_angle or high > last + model.count_angle:
        raise BadInput(
            f"the joint's limits need servo angles of {_angle_range(low, high)}, but the "
            f"{model.name} travels {_angle_range(first, last)}: "
            "narrow the limits or change the offset"
        )


def _angle_range(low: float, high: float) -> str:
    return f"{math.degrees(low):.0f}° to {math.degrees(high):.0f}°"
