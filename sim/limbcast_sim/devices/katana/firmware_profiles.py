"""The firmware versions that the Katana's emulator can play, and what sets them apart.

K200 and K300 are two models of the arm, the Katana 200 and 300. A capital letter such as `B` is the
opcode of a command, and `emulator.py` lists them. A value that is marked as chosen has no source.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

from limbcast_shared.devices.katana.protocol import ADDRESS, REPLY_TAG_OFFSET, MotorStatus
from limbcast_shared.errors import pick_name


class TableEntry(NamedTuple):
    """One command in the master board's table. The sizes include the opcode but not the CRC."""

    opcode: str
    request_size: int
    reply_size: int


# These are in the order of firmware 4.19's table. Like that table, they give 121 bytes for the
# reply to X, which really has 139.
_COMMANDS = tuple(map(TableEntry._make, [
    ("B", 1, 3), ("X", 1, 121), ("Y", 1, 84), ("Z", 1, 1), ("K", 11, 2), ("O", 12, 2),
    ("C", 5, 3), ("D", 2, 8), ("U", 3, 5), ("E", 2, 18), ("F", 12, 2), ("V", 3, 13),
    ("N", 3, 13), ("G", 14, 2), ("Q", 7, 2), ("\xc5", 2, 18), ("L", 38, 2), ("\xcc", 3, 2),
    ("A", 3, 2), ("S", 6, 6), ("R", 3, 3), ("\xc7", 3, 2), ("I", 2, 3),
]))  # fmt: skip

_PADDED_TABLE_VERSION = bytes([4, 40])  # From version 4.40 on, the table always has 30 records.
_PADDED_TABLE_SIZE = 180  # In bytes, at six for each record.


@dataclass(frozen=True)
class FirmwareProfile:
    """The traits of a master board and its motor boards, which the maker calls slaves.

    Attributes:
        version: The master board's version and revision, which are the reply to `B`.
        board: The board's name in the banner.
        revision: The revision in the banner.
        commands: Its table of commands.
        byte_gap: The silence after each byte that it sends (s).
        motor_board_type: The type that a motor board reports.
        arrived_status: What a motor board reports at its target.
        max_pwm: A motor board clamps its PWM limits to this.
        position_gain_offset: The index of the position gain in `MotorBoard.gains`.
        usual_position_gain: The gain that gives a motor its nominal stiffness.
        power_on_gains: `MotorBoard.gains` after power-on.
        power_on_acceleration: The acceleration after power-on, in counts per (10 ms)².
        motor_board_version: The major version of the motor boards' firmware. None means the one
            that fits the elbow's scale in the robot file.
    """

    version: bytes
    board: str
    revision: str
    commands: tuple[TableEntry, ...]
    byte_gap: float
    motor_board_type: int
    arrived_status: int
    max_pwm: int
    position_gain_offset: int
    usual_position_gain: int
    power_on_gains: bytes
    power_on_acceleration: int
    motor_board_version: int | None = None

    @property
    def banner(self) -> bytes:
        """The reply to `Y`, which the arm also sends unasked when it has started."""
        maker = "Katana 6M Arm, Neuronics AG"
        text = f"{'Katana':13}{ADDRESS}  {self.board} {maker:37}$Revision: {self.revision} $UX\r\n"
        return text.encode() + bytes(4)

    @property
    def table(self) -> bytes:
        """The reply to `X`, with one record for each command.

        A record is the address, the opcode, the request's size with and without its CRC, the
        reply's size, and the reply's first byte.
        """
        records = b"".join(
            bytes([ADDRESS, ord(code), request + 2, request, reply, ord(code) + REPLY_TAG_OFFSET])
            for code, request, reply in self.commands
        )
        if self.version >= _PADDED_TABLE_VERSION:
            return records.ljust(_PADDED_TABLE_SIZE, b"\0")
        return records


_K200 = FirmwareProfile(
    version=b"\x04\x00",
    board="exp",
    revision="40.0",
    commands=tuple(command for command in _COMMANDS if command.opcode in "BCDEKNOVXYZ"),
    byte_gap=0.002,
    motor_board_type=4,
    arrived_status=MotorStatus.IN_POSITION,
    max_pwm=70,
    position_gain_offset=2,
    usual_position_gain=16,
    power_on_gains=bytes([70, 70, 16, 0, 0, 0, 8, 0, 0]),
    # The K200 has no velocity control, and this setting's unit is unknown. A high value is chosen.
    power_on_acceleration=20,
)
_K300 = FirmwareProfile(
    version=b"\x04\x13",
    board="P18",
    revision="41.9",
    commands=_COMMANDS,
    byte_gap=0.0,
    motor_board_type=0,
    # The arm's ROS driver says that it never reports IN_POSITION alone. The added bit is chosen.
    arrived_status=MotorStatus.IN_POSITION | MotorStatus.FOLLOWING,
    max_pwm=127,
    position_gain_offset=3,
    usual_position_gain=2,
    # Chosen: half the maker's position gain, and crash limits that are never reached.
    power_on_gains=bytes([70, 70, 1, 1, 0, 0xFF, 0xFF, 0xFF, 0xFF]),
    power_on_acceleration=1,
)
# "1.x" and "2.x" are the versions of the motor boards' firmware.
_PROFILES = {
    "K200": _K200,
    "K300": _K300,
    "K300-1.x": replace(_K300, motor_board_version=1),
    "K300-2.x": replace(_K300, motor_board_version=2),
}


def profile_of(model: str) -> FirmwareProfile:
    """Give the firmware that a robot file's `servo` key names."""
    return _PROFILES[pick_name("Katana model", model, _PROFILES)]
