"""Which firmware a Katana runs, and the encoder scale that follows from it."""

import logging
import math
from contextlib import suppress
from typing import NamedTuple

from limbcast_shared.devices.katana.settings import count_of, motor_settings
from limbcast_shared.model.robot import Limb, Servo
from limbcast_slave.drivers.katana.controller import Controller, Refusal
from limbcast_slave.drivers.katana.link import ATTEMPTS, IDENTITY, Link, NoAnswer, Step, Trouble

log = logging.getLogger(__name__)

_ELBOW_MOTOR = 3
# Of a Katana 300, by the major version of the elbow's firmware. From KNI's configuration files.
_ELBOW_COUNTS_PER_TURN = {1: 94976, 2: 81408}
_MAX_COUNT = 31500  # Leaves room for homing within the 16-bit counter.
_READ_VERSION = 32  # The sub-code of `V`.
_FEW_ATTEMPTS = 2  # For a query that decides little, so that silence does not delay the start.
_CURRENT_CONTROLLER = 1  # The board type.


class MotorFirmware(NamedTuple):
    """What a motor board says of itself."""

    major_version: int | None
    """None if it does not say."""
    controls_current: bool
    """Such a board has no PWM limits."""


def read_identity(link: Link) -> Step[str]:
    """Give the master board's name and version for the log, as far as it tells them."""
    name, version = "a Katana", "unknown"
    with suppress(NoAnswer):
        version = ".".join(map(str, (yield from link.ask(b"B", attempts=_FEW_ATTEMPTS))))
    with suppress(NoAnswer):
        text = yield from link.ask(IDENTITY, attempts=_FEW_ATTEMPTS)
        name = " ".join(text.decode("ascii", "replace").replace("\0", " ").split())
    return f"{name} (firmware {version})"


def read_firmware(controller: Controller, servo: Servo) -> Step[MotorFirmware]:
    """Ask a motor board for its version.

    If the query fails, the board is taken for a position controller, as the maker's library does.
    """
    attempts = ATTEMPTS if _scale_depends_on_firmware(servo) else _FEW_ATTEMPTS
    with suppress(NoAnswer, Refusal):
        query = bytes([*b"V", servo.id, _READ_VERSION])
        match list((yield from controller.ask_motor(servo.id, query, attempts))):
            case [_, major_version, _, _, board_type, *_]:
                return MotorFirmware(major_version, board_type == _CURRENT_CONTROLLER)
    return MotorFirmware(major_version=None, controls_current=False)


def with_firmware_scales(limb: Limb, firmware: dict[int, MotorFirmware]) -> Limb:
    """Give the limb with the encoder scales that its motors' firmware uses.

    A robot file with one of the maker's two elbow scales describes a Katana 300, and gets
    the one that fits. Any other scale was measured by the file's author, and stays.

    Args:
        limb: As the robot file describes it.
        firmware: By motor number.
    """
    servos = []
    for joint, servo in zip(limb.joints, limb.servos, strict=True):
        written = motor_settings(servo).counts_per_turn
        scale = _ELBOW_COUNTS_PER_TURN.get(firmware[servo.id].major_version or 0)
        if not _scale_depends_on_firmware(servo) or scale == written:
            servos.append(servo)
        elif scale is None:
            log.warning(
                "%s %s reports no known firmware version, so the robot file's %d counts per turn "
                "are used: check its angle after homing",
                *(limb.name, joint.name, written),
            )
            servos.append(servo)
        else:
            scaled = _rescaled(servo, scale)
            if any(abs(count_of(scaled, end)) > _MAX_COUNT for end in (joint.lower, joint.upper)):
                raise Trouble(
                    f"counts {scale} per turn of {joint.name}, too many for its limits to fit "
                    "into 16 bits: narrow its `limits_deg` at the far end"
                )
            log.info("%s %s has %d counts per turn, by its firmware", limb.name, joint.name, scale)
            servos.append(scaled)
    return limb.model_copy(update={"servos": tuple(servos)})


def _scale_depends_on_firmware(servo: Servo) -> bool:
    makers_scales = _ELBOW_COUNTS_PER_TURN.values()
    return servo.id == _ELBOW_MOTOR and motor_settings(servo).counts_per_turn in makers_scales


def _rescaled(servo: Servo, counts_per_turn: int) -> Servo:
    """Change the scale. The stop that the motor is homed against keeps its count and angle."""
    motor = motor_settings(servo)
    stop, far = motor.stops
    far = round(stop + (far - stop) * counts_per_turn / motor.counts_per_turn)
    stops = stop, min(max(far, -_MAX_COUNT), _MAX_COUNT)
    offset = servo.offset + math.tau * stop * (1 / counts_per_turn - 1 / motor.counts_per_turn)
    motor = motor.model_copy(update={"counts_per_turn": counts_per_turn, "stops": stops})
    return servo.model_copy(update={"offset": offset, "settings": motor.model_dump(mode="json")})
