"""Converts between named register values and the bytes of one read or write.

A servo's registers lie at fixed addresses in its control table. One read or write covers one range
of addresses, so a read of several registers also brings the bytes between them.
"""

import struct
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple, Protocol

from limbcast_shared.devices.bus_servo import BusServoModel, Register
from limbcast_shared.errors import BadInput
from limbcast_slave.drivers.servo_bus.packets import Instruction, StatusPacket

_UNSIGNED_CODES = {1: "B", 2: "H", 4: "I"}
"""The `struct` code for each size of register."""


class RegisterValues(NamedTuple):
    """What a servo answered: its error bits, and the value of each register that was read."""

    status: int
    values: Mapping[str, int]


class Readable(Protocol):
    """Some registers that one request reads.

    Attributes:
        read_instruction: That request's instruction.
        read_params: Its parameters.
        size: The bytes of data in its reply.
    """

    read_instruction: int
    read_params: bytes
    size: int

    def decode(self, reply: StatusPacket) -> RegisterValues:
        """Take the registers' values from the reply."""


class RegisterBlock:
    """Some registers of a model, and the stretch of its control table that holds them all.

    It is `Readable`. Its `read_params` are the stretch's address and size, with which a sync read
    or a sync write begins too.
    """

    read_instruction: int = Instruction.READ

    def __init__(self, model: BusServoModel, names: tuple[str, ...]) -> None:
        self._registers = {name: model.registers[name] for name in names}
        self._is_gapless = all(a.end == b.address for a, b in pairwise(self._registers.values()))
        self._names = sorted(names, key=lambda name: model.registers[name].address)
        start = end = model.registers[self._names[0]].address
        # Build a `struct` format, which skips the gaps with pad bytes ("x").
        layout = "<" if model.byte_order == "little" else ">"
        for register in (model.registers[name] for name in self._names):
            code = _UNSIGNED_CODES[register.size]
            layout += f"{register.address - end}x{code.lower() if register.signed else code}"
            end = register.end
        self._struct = struct.Struct(layout)
        self.size = end - start
        width = model.address_size
        self.read_params = b"".join(n.to_bytes(width, "little") for n in (start, self.size))
        # For each register in sign-magnitude form, the value of its sign bit.
        self._signs = {n: 1 << r.sign_bit for n, r in self._registers.items() if r.sign_bit}

    def decode(self, reply: StatusPacket) -> RegisterValues:
        """Take the registers' values from the reply to a read of this block."""
        values = dict(zip(self._names, self._struct.unpack(reply.data), strict=True))
        for name, sign in self._signs.items():
            if values[name] & sign:
                values[name] = sign - values[name]
        return RegisterValues(reply.status, values)

    def encode(self, values: Sequence[int]) -> bytes:
        """Give the data of a write, from one value per register.

        Raises:
            BadInput: The registers cannot be written in one go, or a value does not fit.
        """
        if not self._is_gapless:
            raise BadInput(f"{', '.join(self._names)} are not adjacent: write them one by one")
        words = []
        for (name, register), value in zip(self._registers.items(), values, strict=True):
            check_fits(name, register, value)
            is_marked = value < 0 and name in self._signs
            words.append(self._signs[name] - int(value) if is_marked else int(value))
        return self._struct.pack(*words)


def check_fits(name: str, register: Register, value: int) -> None:
    """Raise `BadInput` unless a value may be written to a register.

    It must not wrap around, as a goal of -1 would be the far end of the travel.
    """
    if register.limits is None:
        raise BadInput(f"{name} is read-only")
    low, high = register.limits
    if not low <= value <= high or value != int(value):
        raise BadInput(f"{name} cannot be {value}: give a whole number from {low} to {high}")


register_block = cache(RegisterBlock)
"""Gives the block of a model's registers, which is built only once."""
