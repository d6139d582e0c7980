import math
import struct
import subprocess
import sys

import msgpack
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from limbcast_shared.errors import BadInput
from limbcast_shared.protocol import wire
from limbcast_shared.protocol.messages import TYPES, Frame, Ping, Rejection, Segment
from limbcast_shared.protocol.segments import SegmentSampler

RUN = Segment(
    space="point", start=10, step=0.5, planned_count=2, targets=struct.pack("<9d", *range(9))
)
FRAME = Frame(master_session="r", sequence=1, limb="leg", epoch=1, mode="follow", motion=RUN)


def packed(version, kind, fields):
    return b"\0" + msgpack.packb([version, kind, fields])


def test_the_bytes_are_those_that_the_protocol_page_describes():
    topic, _, body = wire.encode(FRAME, "leg").partition(b"\0")
    version, kind, fields = msgpack.unpackb(body)
    assert (topic, version, kind, fields["motion"]["targets"]) == (b"leg", 2, "frame", RUN.targets)
    assert wire.decode(packed(1, "ping", {"session": "s", "sent": 2.5})) == Ping(
        session="s", sent=2.5
    )


def test_another_version_is_told_apart_but_its_rejection_is_understood():
    with pytest.raises(wire.WrongVersion, match="same limbcast"):
        wire.decode(packed(3, "hello", {}))
    assert isinstance(wire.decode(packed(3, "rejection", {"kind": "v", "reason": "no"})), Rejection)


def test_an_unknown_field_is_ignored_at_any_depth_except_in_protocol_1():
    def with_unknown_fields(version):
        _, kind, fields = msgpack.unpackb(wire.encode(FRAME, version=version)[1:])
        fields["motion"]["colour"] = "red"
        return packed(version, kind, fields | {"size": 3})

    assert wire.decode(with_unknown_fields(2)) == FRAME
    with pytest.raises(BadInput, match="colour"):
        wire.decode(with_unknown_fields(1))


def test_an_errors_details_cross_only_protocol_2_and_only_those_that_an_error_takes():
    details = {"limb": "arm", "limit": 1.5, "value": "no number", "link": "newer"}
    fields = {"id": 1, "master_session": "m", "time": 0, "error": "refused", "details": details}
    reply = wire.decode(packed(2, "reply", fields))
    assert wire.decode(wire.encode(reply)).details == {"limb": "arm", "limit": 1.5}
    assert b"details" not in wire.encode(reply, version=1)


@pytest.mark.parametrize("sent", [math.nan, math.inf, None, [1]])
def test_a_number_must_be_a_finite_number(sent):
    with pytest.raises(BadInput, match="sent"):
        wire.decode(packed(1, "ping", {"session": "s", "sent": sent}))


def test_a_run_is_read_between_its_targets_and_holds_at_both_ends():
    timeline = SegmentSampler(RUN, 3)
    assert [timeline.at(time) for time in (0, 10.25, 99)] == [[0, 1, 2], [1.5, 2.5, 3.5], [6, 7, 8]]
    assert (timeline.tail_start, timeline.end) == (10.5, 11)


@pytest.mark.parametrize("targets", [b"", b"x" * 25, struct.pack("<6d", 0, 0, 0, 0, math.nan, 0)])
def test_a_misshapen_run_is_refused(targets):
    with pytest.raises(BadInput):
        SegmentSampler(RUN.model_copy(update={"targets": targets}), 3)


SCALARS = (
    st.none() | st.integers(-9, 2**40) | st.floats() | st.text(max_size=4) | st.binary(max_size=4)
)
FIELDS = {key for cls in TYPES.values() for key in cls.model_fields}
KEYS = st.sampled_from(sorted(FIELDS | {"run", "seq", "servos", "motor", "stance"}))
VALUES = st.recursive(
    SCALARS, lambda v: st.lists(v, max_size=3) | st.dictionaries(KEYS, v, max_size=5), max_leaves=8
)
GOOD = wire.encode(FRAME)


@settings(max_examples=300)
@given(
    st.builds(packed, st.sampled_from([1, 2]), st.sampled_from(list(TYPES)), VALUES)
    | st.builds(
        lambda at, new: GOOD[:at] + new + GOOD[at + 1 :],
        st.integers(0, len(GOOD)),
        st.binary(max_size=6),
    )
)
@example(GOOD)
def test_any_bytes_give_a_checked_message_or_bad_input(data):
    try:
        message = wire.decode(data)
    except BadInput:
        assert data != GOOD
        return
    assert wire.decode(wire.encode(message)) == message


def test_bombs_are_refused_under_a_memory_cap():
    program = r"""
import resource
from limbcast_shared.protocol import wire
from limbcast_shared.errors import BadInput
bombs = [
    b"\0" + b"x" * (2 << 20),
    b"\0" + b"\xdd\x00\x01\x80\x00" * 1000,              # nested lists that lie about their length
    b"\0" + b"\x91" * 100_000 + b"\0",                    # nesting
    b"\0\x9a" + (b"\xdd\x00\x01\x80\x00" + b"\x90" * 0x18000) * 10,  # a million empty lists
    b"\0\xc6\xff\xff\xff\xff",                            # four gigabytes, promised
]
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + (40 << 20),) * 2)
for bomb in bombs:
    try:
        wire.decode(bomb)
    except BadInput:
        print("refused")
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.stdout.split() == ["refused"] * 5, result.stderr
