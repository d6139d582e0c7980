"""Messages as bytes: a topic, a zero byte, then the msgpack array [version, type, fields]."""

from collections.abc import Sized

import msgpack

from limbcast_shared.errors import BadInput
from limbcast_shared.protocol.messages import TYPES, Rejection
from limbcast_shared.protocol.version_1 import SCHEMAS
from limbcast_shared.values import Value, checked

VERSION = 1
MAX_BYTES = 1 << 20
MAX_ITEMS = 100_000
"""Of all lists and maps in one message together. msgpack itself limits their nesting to 1024."""
_MAX_TOPIC = 80


class WrongVersion(BadInput):
    """The peer speaks another version of the protocol."""


def topic(name: str) -> bytes:
    """What a subscriber to `name` subscribes to."""
    return name.encode() + b"\0"


def topic_of(data: bytes) -> str:
    """The name that a message was published under, even if the rest of it is bad."""
    return data[:_MAX_TOPIC].partition(b"\0")[0].decode(errors="replace")


def encode(message: Value, name: str = "") -> bytes:
    kind = type(message).__name__.lower()
    return topic(name) + msgpack.packb([VERSION, kind, SCHEMAS[kind].write(message.model_dump())])


def decode(data: bytes) -> Value:
    """The checked message, or `BadInput`: nothing else gets out, whatever the bytes."""
    if len(data) > MAX_BYTES:
        raise BadInput(f"a message of {len(data)} bytes is over the limit of {MAX_BYTES}")
    start = data.find(b"\0", 0, _MAX_TOPIC) + 1
    match _unpack(data[start:]) if start else None:
        case [int(version), str(kind), dict(fields)]:
            # A rejection has the same form in every version, so that a mismatch can be told.
            if version != VERSION and TYPES.get(kind) is not Rejection:
                raise WrongVersion(
                    f"protocol version {version} met version {VERSION}: "
                    "install the same limbcast on every machine"
                )
            if kind in SCHEMAS:
                return checked(TYPES[kind], SCHEMAS[kind].read(fields, strict=True))
    raise BadInput("not a limbcast message")


def _unpack(data: bytes) -> object:
    items = 0

    def counted(container: Sized) -> object:
        nonlocal items
        items += len(container) + 1
        if items > MAX_ITEMS:
            raise BadInput(f"a message has more than {MAX_ITEMS} items")
        return container

    # Each item takes a byte at least, so a short message needs no counting.
    hook = counted if len(data) > MAX_ITEMS else None
    try:
        # Walk it first, building nothing: a header that lies about its length reserves memory.
        walker = msgpack.Unpacker(read_size=max(len(data), 1))
        walker.feed(data)
        walker.skip()
        return msgpack.unpackb(
            data, list_hook=hook, object_hook=hook, max_array_len=MAX_ITEMS, max_map_len=MAX_ITEMS
        )
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        raise BadInput("not a limbcast message") from None
