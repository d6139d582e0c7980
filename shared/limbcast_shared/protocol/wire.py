"""Turning messages into bytes and back, in either version of the protocol.

A message is a topic, a zero byte, and then the array [version, type, fields] in msgpack, which is a
binary format much like JSON. A frame message's topic is the name of its limb, so that a slave can
subscribe to its own limbs. Other messages have an empty topic. This is a ping, shown as text:

    (zero byte) [2, "ping", {"session": "a1b2", "sent": 12.5}]
"""

from collections.abc import Sized

import msgpack

from limbcast_shared.errors import BadInput
from limbcast_shared.protocol import version_1
from limbcast_shared.protocol.description import LIMB_VERSION_2
from limbcast_shared.protocol.messages import TYPES, Rejection, Welcome
from limbcast_shared.protocol.schema import Fields
from limbcast_shared.validation import Value, checked

OLDEST_VERSION = 1
"""Every release of limbcast reads this version, so it is used while a peer's version is unknown."""
NEWEST_VERSION = 2
VERSIONS = range(OLDEST_VERSION, NEWEST_VERSION + 1)

MAX_BYTES = 1 << 20
"""The size of the largest message, 1 MiB."""
MAX_ITEMS = 100_000
"""The most items in all lists and maps of one message together.

msgpack itself limits their nesting to 1024.
"""
_MAX_TOPIC_BYTES = 80  # Enough for the longest name of a limb, and the zero byte.


class WrongVersion(BadInput):
    """The peer speaks a version of the protocol that this limbcast does not."""

    def rejection(self) -> bytes:
        """Give the bytes with which a server answers that peer.

        They are in the oldest version, which tells the peer what to try next.
        """
        return encode(Rejection(kind="version", reason=str(self)), version=OLDEST_VERSION)


def topic(name: str) -> bytes:
    """Give the prefix that a ZeroMQ SUB socket subscribes to, for the messages under `name`.

    Subscriptions match by prefix. The zero byte keeps "leg1" from matching "leg10".
    """
    return name.encode() + b"\0"


def topic_of(data: bytes) -> str:
    """Give the name that a message was published under, even if the rest of it is bad."""
    return data[:_MAX_TOPIC_BYTES].partition(b"\0")[0].decode(errors="replace")


def encode(message: Value, topic_name: str = "", version: int = NEWEST_VERSION) -> bytes:
    """Give a message's bytes.

    Args:
        message: One of `messages.TYPES`, which must exist in that version.
        topic_name: For a frame, the name of its limb.
        version: The protocol that the receiver speaks. Fields that it lacks are left out.
    """
    kind = type(message).__name__.lower()
    if version == 1:
        fields = version_1.SCHEMAS[kind].dump(message)
    elif isinstance(message, Welcome):
        # The limbs travel as a description, whose keys stay fixed when the model changes.
        fields = message.model_dump()
        fields["limbs"] = LIMB_VERSION_2.write(fields["limbs"])
    else:
        fields = message.model_dump(exclude_none=True)
    return topic(topic_name) + msgpack.packb([version, kind, fields])


def decode(data: bytes) -> Value:
    """Like `decode_with_version`, for a receiver that does not care which version it was."""
    return decode_with_version(data)[0]


def decode_with_version(data: bytes) -> tuple[Value, int]:
    """Give the checked message in `data`, and the version of the protocol that it is in.

    Raises:
        WrongVersion: The version is not one of `VERSIONS`.
        BadInput: Anything else is wrong. No other error gets out, whatever the bytes.
    """
    if len(data) > MAX_BYTES:
        raise BadInput(f"a message of {len(data)} bytes is over the limit of {MAX_BYTES}")
    body_start = data.find(b"\0", 0, _MAX_TOPIC_BYTES) + 1
    match _unpack(data[body_start:]) if body_start else None:
        case [int(version), str(kind), dict(fields)]:
            # A rejection has the same form in every version, so that a mismatch can be reported.
            if version not in VERSIONS and kind != "rejection":
                raise WrongVersion(
                    f"protocol version {version} met versions {OLDEST_VERSION} to "
                    f"{NEWEST_VERSION}: install the same limbcast on every machine"
                )
            if kind in (version_1.SCHEMAS if version == 1 else TYPES):
                return checked(TYPES[kind], _convert(fields, kind, version)), version
    raise BadInput("not a limbcast message")


def _convert(fields: Fields, kind: str, version: int) -> Fields:
    """Convert the keys on the wire into the fields of our own types."""
    if version == 1:
        fields = version_1.SCHEMAS[kind].read(fields, strict=True)
    elif kind == "welcome":
        fields["limbs"] = LIMB_VERSION_2.read(fields.get("limbs"), strict=False)
    return fields


def _unpack(data: bytes) -> object:
    """Unpack msgpack without letting a few bytes take up a lot of memory."""
    items = 0

    def count_items(container: Sized) -> object:
        nonlocal items
        items += len(container) + 1
        if items > MAX_ITEMS:
            raise BadInput(f"a message has more than {MAX_ITEMS} items")
        return container

    # Each item takes a byte at least, so a short message needs no counting.
    hook = count_items if len(data) > MAX_ITEMS else None
    try:
        # First skip over the whole message, which builds no objects but fails if data are missing.
        # Otherwise a list's header could claim a false length, and have memory reserved for it.
        skipper = msgpack.Unpacker(read_size=max(len(data), 1))
        skipper.feed(data)
        skipper.skip()
        return msgpack.unpackb(
            data, list_hook=hook, object_hook=hook, max_array_len=MAX_ITEMS, max_map_len=MAX_ITEMS
        )
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        raise BadInput("not a limbcast message") from None
