"""The declaration of a device family, which is all that the rest of limbcast knows of it.

A family is a set of actuators that one driver can operate, such as the Dynamixel servos. The
master plans with the capabilities that are declared here, and never looks at a family's name.
docs/drivers.md shows how to add a family, and `dynamixel/family.py` is a short example.
"""

import math
import pkgutil
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

from pydantic import BaseModel

from limbcast_shared.errors import BadInput, Fault
from limbcast_shared.model.robot import Joint, Servo


class GripSensing(Enum):
    """How limbcast learns that a tool holds an object."""

    NONE = auto()
    """It cannot tell."""
    POSITION = auto()
    """It infers a grip from fingers that stop short, or from the load on a suction cup's servo."""
    SENSORS = auto()
    """The driver senses the grip itself, and reports it in `Reading.holding`."""


@dataclass(frozen=True, kw_only=True)
class ServoSpec:
    """The data sheet of one model of servo.

    Attributes:
        name: What a robot file gives as `servo`.
        stall_torque: The torque at standstill (N·m).
        free_speed: The speed without a load (rad/s).
        travel: The lowest and the highest servo angle (rad). Zero is the middle of the travel.
        stiffness: The torque per position error (N·m/rad). A load makes a joint sag by its torque
            divided by this, and the master allows for that. Infinity means that it does not sag.
        aliases: Other names of the same model.
    """

    name: str
    stall_torque: float
    free_speed: float
    travel: tuple[float, float]
    stiffness: float = math.inf
    aliases: tuple[str, ...] = ()

    @property
    def time_constant(self) -> float:
        """The seconds by which its shaft trails a steadily moving goal.

        Its speed is proportional to its position error, and is its free speed at the error for
        which its drive is full. The time constant is that error divided by the free speed.
        """
        return self.stall_torque / self.stiffness / self.free_speed


@dataclass(frozen=True, kw_only=True)
class DeviceFamily:
    """What a family of actuators can do, and where its code is.

    A package registers one under the entry point group `limbcast.drivers`. The entry point's name
    is what robot files give as `driver`. The code is named by references of the form
    `"package.module:name"`, so that each process imports only the part that it runs.

    Attributes:
        driver: The class that operates the devices. A slave makes one instance for each serial
            line, from the limbs and the open line.
        emulator: The subclass of `Emulator` that stands in for the hardware in simulation.
        scan: The function that finds the family's servos on a port.
        check: The function that compares a robot file with the hardware. Without one, the command
            `limbcast check` opens the driver and reports what it reads.
        calibrate: The function that measures the servos' offsets and directions.
        set_servo: The function that changes the settings which a servo stores.
        owns_port: Tells from a port's name alone that the family's device is on it. This is for a
            device that another family's scan could upset. Unless the user names a family, `scan`
            then tries only this one on such a port, and does not try it on any other.
        models: The models that a robot file may name. If there are none, any name is accepted.
        ids: The ids that a robot file may give to servos.
        settings: A pydantic class with the keys that each entry of the robot file's `motors` needs,
            besides its `id`. The driver finds their values in `Servo.settings`, together with
            `order`, which is the entry's index. If all keys have defaults, no entry is needed.
        board_settings: A pydantic class with the keys of the robot file's `board`, which concern
            all servos on a port. The driver finds their values in `limb.bus.settings`.
        validate: Raises `BadInput` if a servo's settings do not suit its joint.
        has_port: Whether there is hardware behind a port. If not, the driver gets no line, and
            the simulator leaves the limb out.
        numbers_servos: Whether the servos are numbered from 1 along the limb, so that a robot
            file may leave their ids out.
        needs_homing: Whether positions are unknown after power-on, until the limb is homed, which
            means driven to known positions such as its mechanical stops.
        measures_position: Whether the servos report where they are. If not, the robot file must
            declare a rest pose, the limbs on a port are switched on one at a time, and positions
            are shown as assumed. docs/pwm.md lists the safety rules that then cannot hold.
        lag: The time by which a joint may trail its goal (s). Arms keep clear of each other for
            that much longer.
        grip_sensing: How a grip is detected.
        switch_pins: The inputs for foot switches on the servos' controller, if it has any. The
            driver reports such a switch in `Reading.foot_switch`.
    """

    driver: str
    emulator: str | None = None
    scan: str | None = None
    check: str | None = None
    calibrate: str | None = None
    set_servo: str | None = None
    owns_port: Callable[[str], bool] | None = None

    models: Collection[ServoSpec] = ()
    ids: range = range(254)
    settings: type[BaseModel] | None = None
    board_settings: type[BaseModel] | None = None
    validate: Callable[[Joint, Servo], None] | None = None

    has_port: bool = True
    numbers_servos: bool = False
    needs_homing: bool = False
    measures_position: bool = True
    lag: float = 0.0
    grip_sensing: GripSensing = GripSensing.POSITION
    switch_pins: range = range(0)

    def model(self, name: str) -> ServoSpec:
        """Give the data sheet of the model with this name, or raise `BadInput`."""
        return find_model(name, self.models)

    def spec_of(self, servo: Servo) -> ServoSpec:
        """Give a servo's data sheet, which for a `variant` is partly the robot file's."""
        known, variant = self.model(servo.model), servo.variant
        if variant is None:
            return known
        return replace(
            known,
            name=variant.name,
            aliases=(),
            stall_torque=variant.stall_torque,
            free_speed=variant.free_speed,
            # It is taken to reach its full drive at the same position error as the known model.
            stiffness=known.stiffness * variant.stall_torque / known.stall_torque,
        )


def find_model(name: str, models: Collection[ServoSpec]) -> ServoSpec:
    """Give the model with this name or alias.

    Raises:
        BadInput: There is no such model.
    """
    for model in models:
        if any(is_same_model_name(name, each) for each in (model.name, *model.aliases)):
            return model
    known = ", ".join(model.name for model in models)
    raise BadInput(
        f"unknown servo model {name!r}: choose from {known}, or describe it under [servo_models]"
    )


def is_same_model_name(name: str, other: str) -> bool:
    """Compare two models' names, ignoring case, spaces and the characters `-_()`."""
    return _normalized(name) == _normalized(other)


def _normalized(name: str) -> str:
    return "".join(letter for letter in name.casefold() if letter not in "-_ ()")


def load_reference(reference: str) -> Any:
    """Import what a family names as `"package.module:name"`.

    Raises:
        Fault: The import failed. A plug-in's module can raise anything while it loads.
    """
    try:
        return pkgutil.resolve_name(reference)
    except Exception as error:
        raise Fault(
            f"cannot load {reference} ({type(error).__name__}: {error}): "
            "reinstall or update the package that provides it"
        ) from error
