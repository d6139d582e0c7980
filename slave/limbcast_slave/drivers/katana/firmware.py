"""Finds out which firmware a Katana runs, and the encoder scale that follows from it.

The arm has a master board, which talks to the host, and a board for each motor. Each has its own
firmware. An encoder's scale is its counts per turn of the joint. The elbow of a Katana 300 has one
of two scales, depending on the firmware of its motor board.
"""

import logging
import math
from contextlib import suppress
from typing import NamedTuple

from limbcast_shared.devices.katana.protocol import ELBOW_COUNTS_PER_TURN, ELBOW_MOTOR, MotorQuery
from limbcast_shared.devices.katana.settings import MAX_COUNT, count_of, motor_settings
from limbcast_shared.model.robot import Limb, Servo
from limbcast_slave.drivers.joint_servo import JointServo, joint_servos
from limbcast_slave.drivers.katana.link import (
    ATTEMPTS,
    IDENTITY,
    CountsLost,
    KatanaLink,
    NoAnswer,
    Resumable,
)
from limbcast_slave.drivers.katana.master_board import MasterBoard, MotorBoardError

log = logging.getLogger(__name__)

_FEW_ATTEMPTS = 2  # For a query that decides little, so that silence does not delay the start.
_CURRENT_CONTROLLER = 1  # The type that a motor board reports if it controls the motor's current.


class MotorFirmware(NamedTuple):
    """What a motor board says of itself."""

    major_version: int | None
    """None if it does not say."""
    controls_current: bool
    """Whether it controls the motor's current. Such a board has no PWM limits."""


def read_identity(link: KatanaLink) -> Resumable[str]:
    """Give the master board's name and version for the log, as far as it tells them."""
    name, version = "a Katana", "unknown"
    with suppress(NoAnswer):  # The command `B` gives the version and the revision.
        version = ".".join(map(str, (yield from link.ask(b"B", attempts=_FEW_ATTEMPTS))))
    with suppress(NoAnswer):
        text = yield from link.ask(IDENTITY, attempts=_FEW_ATTEMPTS)
        name = " ".join(text.decode("ascii", "replace").replace("\0", " ").split())
    return f"{name} (firmware {version})"


def read_firmware(board: MasterBoard, servo: Servo) -> Resumable[MotorFirmware]:
    """Ask a motor board for its version.

    If the query fails, the board is taken for a position controller, as the maker's library does.
    """
    attempts = ATTEMPTS if _scale_depends_on_firmware(servo) else _FEW_ATTEMPTS
    with suppress(NoAnswer, MotorBoardError):
        query = bytes([*b"V", servo.id, MotorQuery.VERSION])
        match list((yield from board.ask_motor(servo.id, query, attempts))):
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
    servos = [_with_scale(each, firmware[each.servo.id]) for each in joint_servos(limb)]
    return limb.model_copy(update={"servos": tuple(servos)})


def _with_scale(place: JointServo, firmware: MotorFirmware) -> Servo:
    """Give the servo with its firmware's scale, or unchanged if the robot file's is to stay."""
    limb, joint, servo = place
    file_scale = motor_settings(servo).counts_per_turn
    scale = ELBOW_COUNTS_PER_TURN.get(firmware.major_version or 0)
    if not _scale_depends_on_firmware(servo) or scale == file_scale:
        return servo
    if scale is None:
        log.warning(
            "%s %s reports no known firmware version, so the robot file's %d counts per turn "
            "are used: check its angle after homing",
            *(limb.name, joint.name, file_scale),
        )
        return servo
    scaled = _rescaled(servo, scale)
    if any(abs(count_of(scaled, end)) > MAX_COUNT for end in (joint.lower, joint.upper)):
        raise CountsLost(
            f"counts {scale} per turn of {joint.name}, too many for its limits to fit "
            "into 16 bits: narrow its `limits_deg` at the far end"
        )
    log.info("%s %s has %d counts per turn, by its firmware", limb.name, joint.name, scale)
    return scaled


def _scale_depends_on_firmware(servo: Servo) -> bool:
    makers_scales = ELBOW_COUNTS_PER_TURN.values()
    return servo.id == ELBOW_MOTOR and motor_settings(servo).counts_per_turn in makers_scales


def _rescaled(servo: Servo, counts_per_turn: int) -> Servo:
    """Change the scale. The stop that the motor is homed against keeps its count and angle."""
    motor = motor_settings(servo)
    stop, far = motor.stops
    far = round(stop + (far - stop) * counts_per_turn / motor.counts_per_turn)
    stops = stop, min(max(far, -MAX_COUNT), MAX_COUNT)
    offset = servo.offset + math.tau * stop * (1 / counts_per_turn - 1 / motor.counts_per_turn)
    motor = motor.model_copy(update={"counts_per_turn": counts_per_turn, "stops": stops})
    return servo.model_copy(update={"offset": offset, "settings": motor.model_dump(mode="json")})
