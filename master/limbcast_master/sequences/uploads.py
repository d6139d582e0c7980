"""Tables of numbers that a client sends in parts, because they may not fit into one message.

The client sends a table with a series of `upload` commands, and then names its size in the command
that uses it, such as `play` or `track_path`.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from limbcast_master.planning.interface import Request, Result
from limbcast_shared.errors import BadInput, Refused
from limbcast_shared.protocol.messages import Count
from limbcast_shared.transforms import Array
from limbcast_shared.validation import Value

MAX_BYTES = 32 << 20
"""The most bytes that all tables may have together: about an hour of a hexapod's walk."""
_MAX_TABLES = 1024  # The most tables that are kept, for all clients together.
_LARGEST_NUMBER = 1e15  # Larger values are refused, since arithmetic on them could overflow.


class _UploadArguments(Value):
    """One part of a table: `data` belongs `offset` bytes into the table that is named `table`."""

    table: Annotated[str, Field(max_length=100)]
    offset: Count
    data: bytes


class Uploads:
    """Keeps each client's tables, by name, until a command takes them.

    A table is little-endian doubles, row after row, and its first column is a time.
    """

    def __init__(self) -> None:
        # The keys are the client and the table's name. The table written last comes last.
        self._tables: dict[tuple[str, str], bytearray] = {}

    def add_part(self, request: Request) -> Result:
        """Handle the command `upload`. A part with the offset zero begins its table anew."""
        part = request.parse(_UploadArguments)
        table = self._remove(request.client, part.table, part.offset)
        table += part.data
        if len(table) > MAX_BYTES:
            message = f"it is over {MAX_BYTES >> 20} MB of numbers: choose a part of it"
            raise Refused(message, value=len(table), limit=MAX_BYTES)
        tables = self._tables
        tables[request.client, part.table] = table
        # A client that dies leaves its tables behind, so the oldest ones make room.
        while len(tables) > _MAX_TABLES or sum(map(len, tables.values())) > MAX_BYTES:
            del tables[next(iter(tables))]
        return {}

    def take(self, client: str, name: str, size: int, width: int) -> Array:
        """Remove a table, and give it as an array.

        Args:
            client: Who has uploaded it.
            name: The table's name.
            size: How many bytes the client has sent. With zero, the table is empty.
            width: How many columns it must have.

        Raises:
            Refused: The table has been dropped meanwhile.
            BadInput: It has another width, a time is no number, or a value is absurdly large.
        """
        if size % (8 * width):
            raise BadInput(f"each row of {name!r} has {width} numbers")
        table = np.frombuffer(self._remove(client, name, size), "<f8").reshape(-1, width)
        # `fmin` and `fmax` skip NaN. They also make no copy, which for a large table would delay
        # the frame messages.
        extremes = [extreme.reduce(table, axis=None, initial=0) for extreme in (np.fmin, np.fmax)]
        if np.isnan(table[:, 0]).any() or np.abs(extremes).max() > _LARGEST_NUMBER:
            raise BadInput("a value is far too large, or is no number")
        return table

    def clear(self) -> None:
        """Drop all tables, so that a stop also ends a motion that is still being uploaded."""
        self._tables.clear()

    def _remove(self, client: str, name: str, size: int) -> bytearray:
        """Take a table out of the store, and check that it has the expected `size` in bytes.

        Another size means that parts were dropped meanwhile. A size of zero gives an empty table.
        """
        table = self._tables.pop((client, name), bytearray())
        if size not in (0, len(table)):
            raise Refused("overruled by `stop`, by a fault, or by other uploads that left no room")
        return table if size else bytearray()
