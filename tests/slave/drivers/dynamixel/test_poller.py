"""Pipelined reads, on scripted bytes. Frames in hex are the ROBOTIS e-manual's."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from limbcast_shared.devices.dynamixel import AX_12, Status, servo_model
from limbcast_slave.drivers.dynamixel.bus import DynamixelBus
from limbcast_slave.drivers.servo_bus.poller import POSITION, Poller
from limbcast_slave.drivers.servo_bus.reply_stream import ReplyStream
from servo_support import ScriptedLine, packet_2

frame = bytes.fromhex
XM = servo_model("XM430-W210")
AT_166 = frame("FF FF FD 00 01 08 00 55 00 A6 00 00 00 8C C0")
AT_2079 = frame("FF FF FD 00 02 08 00 55 00 1F 08 00 00 BA BE")
IS_32_DEGREES = frame("FF FF 01 03 00 20 DB")


def packet_1(servo_id, *data):
    body = [servo_id, len(data) + 2, 0, *data]
    return bytes([255, 255, *body, 255 - sum(body) % 256])


class Host:
    def __init__(self, *replies, echo=False):
        self.line = ScriptedLine(*replies, echo=echo)
        self.poller = Poller(DynamixelBus(self.line, 1_000_000))
        self.answers, self.times = {}, {}

    def ask(self, model, ids, names=POSITION):
        def receiver(servo_id):
            def receive(answer, asked):
                self.answers[servo_id], self.times[servo_id] = answer, asked

            return receive

        self.poller.ask(model, names, {servo_id: receiver(servo_id) for servo_id in ids}, 0.0005)

    def positions(self):
        return {id_: answer.values["present_position"] for id_, answer in self.answers.items()}


@pytest.mark.parametrize("echo", [False, True])
def test_a_sync_read_matches_the_manual(echo):
    host = Host(AT_166 + AT_2079, echo=echo)
    host.ask(XM, [1, 2])
    assert host.line.sent == [frame("FF FF FD 00 FE 09 00 82 84 00 04 00 01 02 CE FA")]
    assert host.positions() == {1: 166, 2: 2079}


def test_a_sync_read_keeps_alerts_and_the_servos_that_did_answer():
    host = Host(AT_166 + packet_2(3, 0x55, 0x80, 255, 255, 253, 253, 255))
    host.ask(XM, [1, 2, 3, 4])
    assert host.positions() == {1: 166, 3: -131073}
    assert (host.answers[1].status, host.answers[3].status) == (0, Status.ALERT)
    assert host.poller.in_flight() == {4}


def test_an_echo_is_not_taken_for_position_548():
    host = Host(b"", echo=True)
    host.ask(AX_12, [1])
    assert host.answers == {}


def test_a_reply_that_comes_a_tick_later_has_the_time_of_its_request():
    host = Host()
    host.ask(AX_12, [1])
    assert host.line.time < 0.003
    host.line.time, host.line.input = 0.02, packet_1(1, 0, 2)
    host.poller.collect()
    assert (host.positions(), host.times[1]) == ({1: 512}, pytest.approx(80e-6))


def test_a_late_reply_does_not_pass_for_another_register():
    host = Host(b"", packet_1(1, 0, 2) + IS_32_DEGREES)
    host.ask(AX_12, [1])
    host.ask(AX_12, [1], ("present_temperature",))
    assert host.answers[1].values == {"present_temperature": 32}


def test_no_more_than_four_requests_wait_for_their_replies():
    host = Host()
    while host.poller.has_room():
        host.ask(AX_12, [1])
    assert len(host.line.sent) == 4


def test_a_reply_that_was_cut_off_is_not_filled_up_from_the_next():
    # The checksum of servo 250's header with the data FF FF happens to be 3, the next id.
    assert packet_1(250, 255, 255)[-1] == 3
    data = packet_1(250, 0, 2)[:5] + packet_1(3, 0, 2)
    replies = ReplyStream(DynamixelBus.formats).feed(data, {(1, 250), (1, 3)})
    assert [reply.id for _, _, reply in replies] == [3]


def test_registers_that_spell_a_header_are_believed_when_they_repeat():
    # An MX with a Multi-turn Offset of -1 and a Resolution Divider of 1 holds FF FF 01.
    stream, reply = ReplyStream(DynamixelBus.formats), packet_1(1, 0, 255, 255, 1, 0)
    found = [[packet for _, packet, _ in stream.feed(reply, {(1, 1)})] for _ in range(2)]
    assert found == [[], [reply]]


@settings(max_examples=150)
@given(
    st.lists(st.tuples(st.sampled_from([AT_166, IS_32_DEGREES]), st.integers(0, 5)), max_size=5),
    st.integers(1, 20),
)
def test_every_whole_reply_is_found_however_the_bytes_are_cut(parts, step):
    """Before each reply comes the start of a long one, which breaks off."""
    data = b"".join(packet_1(9, *bytes(40))[:stump] + reply for reply, stump in parts)
    stream, found = ReplyStream(DynamixelBus.formats), []
    for start in range(0, len(data), step):
        found += stream.feed(data[start : start + step], {(1, 1), (2, 1), (1, 9)})
    assert [packet for _, packet, _ in found] == [reply for reply, _ in parts]
