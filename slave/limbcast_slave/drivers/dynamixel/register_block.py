"""Converts between named register values and the bytes of one read or write.

A servo's registers lie at fixed addresses in its control table. One read or write covers one range
of addresses, so a read of several registers also brings the bytes between them.
"""

import struct
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from limbcast_shared.devices.dynamixel import ServoModel, Status
from limbcast_shared.errors import BadInput
from limbcast_slave.drivers.dynamixel.packets import FORMATS, StatusPacket

_UNSIGNED_CODES = {1: "B", 2: "H", 4: "I"}
"""The `struct` code for each size of register."""


class RegisterValues(NamedTuple):
    """What a servo answered: its error bits, and the value of each register that was read."""

    status: Status
    values: Mapping[str, int]


class RegisterBlock:
    """Some registers of a model, and the stretch of its control table that holds them all.

    Attributes:
        size: The length of the stretch in bytes.
        address_and_size: The parameters of a read of the stretch. Sync instructions begin so too.
    """

    def __init__(self, model: ServoModel, names: tuple[str, ...]) -> None:
        self._registers = {name: model.registers[name] for name in names}
        self._is_gapless = all(a.end == b.address for a, b in pairwise(self._registers.values()))
        self._names = sorted(names, key=lambda name: model.registers[name].address)
        start = end = model.registers[self._names[0]].address
        # Build a little-endian `struct` format, which skips the gaps with pad bytes ("x").
        layout = "<"
        for register in (model.registers[name] for name in self._names):
            code = _UNSIGNED_CODES[register.size]
            layout += f"{register.address - end}x{code.lower() if register.signed else code}"
            end = register.end
        self._struct = struct.Struct(layout)
        self.size = end - start
        width = FORMATS[model.protocol].field_size
        self.address_and_size = b"".join(n.to_bytes(width, "little") for n in (start, self.size))

    def decode(self, reply: StatusPacket) -> RegisterValues:
        """Take the registers' values from the reply to a read of this block."""
        values = self._struct.unpack(reply.data)
        return RegisterValues(reply.status, dict(zip(self._names, values, strict=True)))

    def encode(self, values: Sequence[int]) -> bytes:
        """Give the data of a write, from one value per register.

        Raises:
            BadInput: The registers cannot be written in one go, or a value does not fit. It must
                not wrap around, as a goal of -1 would be the far end of the travel.
        """
        if not self._is_gapless:
            raise BadInput(f"{', '.join(self._names)} are not adjacent: write them one by one")
        for (name, register), value in zip(self._registers.items(), values, strict=True):
            if register.limits is None:
                raise BadInput(f"{name} is read-only")
            low, high = register.limits
            if not low <= value <= high or value != int(value):
                raise BadInput(
                    f"{name} cannot be {value}: give a whole number from {low} to {high}"
                )
        return self._struct.pack(*map(int, values))


register_block = cache(RegisterBlock)
"""Gives the block of a model's registers, which is built only once."""
