"""What sets one Katana's firmware apart from another's."""

from dataclasses import dataclass, replace

from limbcast_shared.devices.katana.protocol import ADDRESS, Status
from limbcast_shared.errors import pick_name

# Opcode, request size and reply size, in the order of firmware 4.19's table. It misstates X.
_COMMANDS = (
    *((ord(letter), asked, answered) for letter, asked, answered in [
        ("B", 1, 3), ("X", 1, 121), ("Y", 1, 84), ("Z", 1, 1), ("K", 11, 2), ("O", 12, 2),
        ("C", 5, 3), ("D", 2, 8), ("U", 3, 5), ("E", 2, 18), ("F", 12, 2), ("V", 3, 13),
        ("N", 3, 13), ("G", 14, 2), ("Q", 7, 2), ("\xc5", 2, 18), ("L", 38, 2), ("\xcc", 3, 2),
        ("A", 3, 2), ("S", 6, 6), ("R", 3, 3), ("\xc7", 3, 2), ("I", 2, 3),
    ]),
)  # fmt: skip


ELBOW_MOTOR = 3
ELBOW_COUNTS_PER_TURN = {1: 94976, 2: 81408}
"""Of a Katana 300, by the major version of its slave firmware. From KNI's configuration files."""

_PADDED_TABLE_VERSION = bytes([4, 40])  # From here on, the table always has 30 records.
_PADDED_TABLE_SIZE = 180


@dataclass(frozen=True)
class Profile:
    """The traits of a master board and its motor boards (the slaves)."""

    version: bytes
    board: str
    revision: str
    commands: tuple[tuple[int, int, int], ...]
    byte_gap: float
    """Seconds of silence after each byte that it sends."""
    slave_type: int
    arrived_status: int
    max_pwm: int
    """A slave clamps its PWM limits to this."""
    position_gain_offset: int
    """Where the position gain lies among the nine bytes of the `K` command."""
    usual_position_gain: int
    """The gain that gives the motor its nominal stiffness."""
    power_on_gains: bytes
    power_on_acceleration: int
    slave_version: int | None = None
    """The major version. None means the one that fits the elbow's scale in the robot file."""

    @property
    def banner(self) -> bytes:
        maker = "Katana 6M Arm, Neuronics AG"
        text = f"{'Katana':13}{ADDRESS}  {self.board} {maker:37}$Revision: {self.revision} $UX\r\n"
        return text.encode() + bytes(4)

    @property
    def table(self) -> bytes:
        records = b"".join(
            bytes([ADDRESS, opcode, asked + 2, asked, answered, opcode + 0x20])
            for opcode, asked, answered in self.commands
        )
        if self.version >= _PADDED_TABLE_VERSION:
            return records.ljust(_PADDED_TABLE_SIZE, b"\0")
        return records


_K200 = Profile(
    version=b"\x04\x00",
    board="exp",
    revision="40.0",
    commands=tuple(command for command in _COMMANDS if command[0] in b"BCDEKNOVXYZ"),
    byte_gap=0.002,
    slave_type=4,
    arrived_status=Status.IN_POSITION,
    max_pwm=70,
    position_gain_offset=2,
    usual_position_gain=16,
    power_on_gains=bytes([70, 70, 16, 0, 0, 0, 8, 0, 0]),
    # The K200 has no velocity control, and the unit of this setting is unknown. Chosen: brisk.
    power_on_acceleration=20,
)
_K300 = Profile(
    version=b"\x04\x13",
    board="P18",
    revision="41.9",
    commands=_COMMANDS,
    byte_gap=0.0,
    slave_type=0,
    # It is said never to report exactly 8. What it reports instead is chosen.
    arrived_status=Status.IN_POSITION | Status.FOLLOWING,
    max_pwm=127,
    position_gain_offset=3,
    usual_position_gain=2,
    # Chosen: half the maker's position gain, and crash limits that are never reached.
    power_on_gains=bytes([70, 70, 1, 1, 0, 0xFF, 0xFF, 0xFF, 0xFF]),
    power_on_acceleration=1,
)
_PROFILES = {
    "K200": _K200,
    "K300": _K300,
    "K300-1.x": replace(_K300, slave_version=1),
    "K300-2.x": replace(_K300, slave_version=2),
}


def profile_of(model: str) -> Profile:
    """Give the firmware that a robot file's `servo` key names."""
    return _PROFILES[pick_name("Katana model", model, _PROFILES)]
