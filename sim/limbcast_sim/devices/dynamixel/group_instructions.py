"""Splits up the Dynamixel instructions that address several servos at once.

A sync instruction reads or writes the same registers of every servo, and a bulk instruction names
other registers for each. Their parameters are as follows, with the brackets repeated per servo:

    Sync Read                 address  size  [id]
    Sync Write                address  size  [id  data]
    Bulk Read, Protocol 1.0   00  [size  id  address]
    Bulk Read, Protocol 2.0   [id  address  size]
    Bulk Write, Protocol 2.0  [id  address  size  data]

A fast read has the same parameters as the plain one, but all servos share one reply packet.
"""

from limbcast_sim.devices.dynamixel.framing import Instruction
from limbcast_sim.devices.servo_bus.framing import GroupEntry, sync_entries

FAST_READS = (Instruction.FAST_SYNC_READ, Instruction.FAST_BULK_READ)
GROUP_READS = (Instruction.SYNC_READ, Instruction.BULK_READ, *FAST_READS)
GROUP_WRITES = (Instruction.SYNC_WRITE, Instruction.BULK_WRITE)


def split_group(instruction: int, params: bytes, width: int) -> list[GroupEntry]:
    """Split a group instruction by servo. A malformed instruction gives an empty list.

    Args:
        instruction: One of `GROUP_READS` or `GROUP_WRITES`.
        params: The packet's parameters.
        width: The bytes in an address or a count: 1 in Protocol 1.0, and 2 in Protocol 2.0.
    """
    writes = instruction in GROUP_WRITES
    if instruction in (Instruction.SYNC_READ, Instruction.FAST_SYNC_READ, Instruction.SYNC_WRITE):
        return sync_entries(params, width, writes)
    if width == 2:
        return _bulk_entries(params, writes)
    rows = params[1:]  # A Protocol 1.0 bulk read begins with a zero.
    if writes or len(rows) % 3:
        return []
    return [GroupEntry(rows[at + 1], rows[at + 2], rows[at]) for at in range(0, len(rows), 3)]


def _bulk_entries(params: bytes, writes: bool) -> list[GroupEntry]:
    """Split a Protocol 2.0 bulk instruction. Each entry's id, address and size take five bytes."""
    entries = []
    while params:
        size = _number(params[3:5])
        end = 5 + size if writes else 5
        if len(params) < end:
            return []
        entries.append(GroupEntry(params[0], _number(params[1:3]), size, params[5:end]))
        params = params[end:]
    return entries


def _number(field: bytes) -> int:
    return int.from_bytes(field, "little")
