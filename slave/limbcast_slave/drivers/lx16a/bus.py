"""A line of LX-16A servos, which are read and written by commands instead of addresses.

One request reads or writes the registers of one command, of one servo. `commands.py` lists them.
"""

from collections.abc import Iterable
from functools import cache

from limbcast_shared.devices.bus_servo import BusServoModel
from limbcast_shared.devices.lx16a.commands import (
    HEADER,
    REGISTERS,
    WRITE_COMMANDS,
    Command,
    layout_of,
    registers_of,
)
from limbcast_slave.drivers.interface import Line
from limbcast_slave.drivers.servo_bus.bus import RowsById, ServoBus
from limbcast_slave.drivers.servo_bus.packets import ChecksumFormat, StatusPacket
from limbcast_slave.drivers.servo_bus.register_block import Readable, RegisterValues, check_fits

TRIES_PER_COMMAND = 3
"""How often `read` sends each of its commands, so that one lost reply does not spoil them all."""


class Lx16aFormat(ChecksumFormat):
    """A packet is `55 55 id length command parameters checksum`. A reply repeats the command."""

    header = HEADER
    ping_instruction = Command.READ_ID
    ping_size = 1
    _uncounted = 3  # The length counts itself.

    def parse(self, packet: bytes) -> StatusPacket | None:
        """Give the contents of a whole packet, or None if it is damaged. It has no error bits."""
        reply = super().parse(packet)
        return reply and StatusPacket(reply.id, 0, reply.data, instruction=reply.status)


class _ReadCommand:
    """The `Readable` of one command."""

    read_params = b""

    def __init__(self, command: int) -> None:
        self.read_instruction = command
        self._names, self._layout = registers_of(command), layout_of(command)
        self.size = self._layout.size

    def decode(self, reply: StatusPacket) -> RegisterValues:
        """Take the registers' values from the reply."""
        values = self._layout.unpack(reply.data)
        return RegisterValues(reply.status, dict(zip(self._names, values, strict=True)))


_read_command = cache(_ReadCommand)


class Lx16aBus(ServoBus):
    """The codec of the LX-16A.

    Attributes:
        move_time: The milliseconds that a goal is given to be reached, unless it names its own.
    """

    formats = {1: Lx16aFormat()}

    def __init__(self, line: Line, baud: int) -> None:
        super().__init__(line, baud)
        self.move_time = 0

    def readable(self, model: BusServoModel, names: tuple[str, ...]) -> Readable:
        """Give the command that reads some registers, which must all belong to it."""
        return _read_command(REGISTERS[names[0]].address)

    def written_with(self, model: BusServoModel, name: str) -> tuple[str, ...]:
        """Give all registers of the command that writes the register `name`."""
        return registers_of(REGISTERS[name].address)

    def read(
        self, servo_id: int, model: BusServoModel, names: Iterable[str]
    ) -> RegisterValues | None:
        """Read the named registers, with one request for each command that they need."""
        values: dict[str, int] = {}
        for name in names:
            tries = 0
            while name not in values:
                if tries == TRIES_PER_COMMAND:
                    return None
                tries += 1
                if answer := super().read(servo_id, model, [name]):
                    values |= answer.values
        return RegisterValues(0, values)

    def write_packets(
        self, model: BusServoModel, names: tuple[str, ...], rows: RowsById
    ) -> list[bytes]:
        """Build a packet for each servo. The registers must be all those of one command."""
        read_command = REGISTERS[names[0]].address
        command, layout = WRITE_COMMANDS[read_command], layout_of(read_command)
        packet_format, packets = self.formats[model.protocol], []
        for servo_id, row in rows.items():
            values = {"move_time": self.move_time, **dict(zip(names, row, strict=True))}
            for name in names:
                check_fits(name, REGISTERS[name], values[name])
            params = layout.pack(*(values[name] for name in registers_of(read_command)))
            packets.append(packet_format.encode(servo_id, command, params))
            if command == Command.SET_OFFSET:
                packets.append(packet_format.encode(servo_id, Command.SAVE_OFFSET, b""))
        return packets

    def _catch_up(self, servo_id: int, model: BusServoModel) -> bool:
        """Do nothing: a reply names its command, so a late one cannot pass for another's."""
        return True
