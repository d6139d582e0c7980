"""What sets one Katana's firmware apart from another's."""

from dataclasses import dataclass

from limbcast_shared.errors import pick_name
from limbcast_shared.katana import ADDRESS

# Opcode, request size and reply size, in the order of firmware 4.19's table. It misstates X.
_COMMANDS = (
    *((ord(letter), asked, answered) for letter, asked, answered in [
        ("B", 1, 3), ("X", 1, 121), ("Y", 1, 84), ("Z", 1, 1), ("K", 11, 2), ("O", 12, 2),
        ("C", 5, 3), ("D", 2, 8), ("U", 3, 5), ("E", 2, 18), ("F", 12, 2), ("V", 3, 13),
        ("N", 3, 13), ("G", 14, 2), ("Q", 7, 2), ("\xc5", 2, 18), ("L", 38, 2), ("\xcc", 3, 2),
        ("A", 3, 2), ("S", 6, 6), ("R", 3, 3), ("\xc7", 3, 2), ("I", 2, 3),
    ]),
)  # fmt: skip


@dataclass(frozen=True)
class Profile:
    version: bytes
    board: str
    revision: str
    commands: tuple[tuple[int, int, int], ...]
    byte_gap: float
    """Seconds of silence after each byte that it sends."""
    slave_type: int

    @property
    def banner(self) -> bytes:
        maker = "Katana 6M Arm, Neuronics AG"
        text = f"{'Katana':13}{ADDRESS}  {self.board} {maker:37}$Revision: {self.revision} $UX\r\n"
        return text.encode() + bytes(4)

    @property
    def table(self) -> bytes:
        return b"".join(
            bytes([ADDRESS, opcode, asked + 2, asked, answered, opcode + 0x20])
            for opcode, asked, answered in self.commands
        )


_PROFILES = {
    "K200": Profile(
        b"\x04\x00", "exp", "40.0", tuple(c for c in _COMMANDS if c[0] in b"BCDEKNOVXYZ"), 0.002, 4
    ),
    "K300": Profile(b"\x04\x13", "P18", "41.9", _COMMANDS, 0.0, 0),
}


def profile_of(model: str) -> Profile:
    return _PROFILES[pick_name("Katana model", model, _PROFILES)]
