"""Sends the master a table of numbers that may be too large for one message."""

import struct
from collections.abc import Iterable
from itertools import chain, islice

from limbcast.client.robot_base import RobotBase, session_of
from limbcast_shared.errors import BadInput
from limbcast_shared.protocol.wire import MAX_BYTES

_NUMBERS_PER_PART = 4096  # Each is an 8-byte double, so a part has 32 KiB.
# The master's rate limiter drops what is over `MAX_BYTES` a second, so stay well below that.
_BYTES_PER_SECOND = 0.75 * MAX_BYTES


def upload_table(robot: RobotBase, name: str, rows: Iterable[Iterable[float]]) -> int:
    """Send rows in parts, taking them from `rows` only as they are needed.

    The master keeps the table under its `name` until this client's `play` or `track_path` uses it.

    Returns:
        The table's size in bytes, with which that command checks that no part is missing.

    Raises:
        Refused: The robot was stopped meanwhile, or the table is too large.
    """
    session, numbers, size = session_of(robot), chain.from_iterable(rows), 0
    while part := list(islice(numbers, _NUMBERS_PER_PART)):
        data = struct.pack(f"<{len(part)}d", *part)
        try:
            # An upload moves nothing, but is sent as a motion so that a stop ends it.
            session.start_motion("upload", table=name, offset=size, data=data)
        except BadInput:  # The master does not know the command.
            raise BadInput("this needs a newer master: upgrade limbcast there") from None
        size += len(data)
        session.channel.sleep(len(data) / _BYTES_PER_SECOND)
    return size
