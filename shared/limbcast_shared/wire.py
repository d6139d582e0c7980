"""Messages as bytes: a topic, a zero byte, then the msgpack array [version, type, fields]."""

import msgpack

from limbcast_shared.errors import BadInput
from limbcast_shared.messages import TYPES, Rejection
from limbcast_shared.values import Value, checked

VERSION = 1
MAX_BYTES = 1 << 20
MAX_ITEMS = 20_000
"""Of all lists and maps in one message together."""
MAX_DEPTH = 12
_MAX_TOPIC = 80


class WrongVersion(BadInput):
    """The peer speaks another version of the protocol."""


def topic(name: str) -> bytes:
    """What a subscriber to `name` subscribes to."""
    return name.encode() + b"\0"


def encode(message: Value, name: str = "") -> bytes:
    kind = type(message).__name__.lower()
    return topic(name) + msgpack.packb([VERSION, kind, message.model_dump()])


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
            if kind in TYPES:
                return checked(TYPES[kind], fields)
    raise BadInput("not a limbcast message")


def _unpack(data: bytes) -> object:
    items = 0
    depths: dict[int, int] = {}

    def measured(container: list[object] | dict[object, object]) -> object:
        """Called on each container as it closes, so a bomb is dropped before it has grown."""
        nonlocal items
        items += len(container) + 1
        inner = container.values() if isinstance(container, dict) else container
        depth = 1 + max([depths.get(id(item), 0) for item in inner], default=0)
        if items > MAX_ITEMS or depth > MAX_DEPTH:
            raise BadInput("a message is too large or nested too deeply")
        depths[id(container)] = depth
        return container

    try:
        return msgpack.unpackb(
            data,
            list_hook=measured,
            object_hook=measured,
            max_array_len=MAX_ITEMS,
            max_map_len=MAX_ITEMS,
            max_ext_len=0,
        )
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        raise BadInput("not a limbcast message") from None
