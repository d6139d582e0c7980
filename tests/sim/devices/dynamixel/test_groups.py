"""Bulk and fast instructions, against the ROBOTIS e-manual's frames (in hex) and the stock SDK."""

import dynamixel_sdk as sdk
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from limbcast_shared.model.robot import Servo
from limbcast_sim.devices.dynamixel.emulator import DynamixelEmulator
from servo_support import ROBOT, packet_2

frame = bytes.fromhex
FAST_SYNC_READ = frame("FF FF FD 00 FE 0A 00 8A 84 00 04 00 03 07 04 20 F2")
FAST_SYNC_REPLY = frame(
    "FF FF FD 00 FE 19 00 55 00 03 A6 00 00 00 84 08 00 07 1F 08 00 00 16 CA00 04 FF 03 00 00 D1 9E"
)
COUNTS = {1: 100, 2: 200, 3: 166, 7: 2079, 4: 1023}


def new_bus(model="XM430"):
    servos = tuple(Servo(id=servo_id, model=model) for servo_id in COUNTS)
    limb = ROBOT.limbs[0].model_copy(update={"servos": servos})
    bus = DynamixelEmulator([limb], {limb.name: DynamixelEmulator.motors_for(limb)})
    for servo_id, count in COUNTS.items():
        servo = bus.servo(servo_id)
        servo.motor.position = servo.model.angle(count)
    return bus


def ask(bus, request):
    return b"".join(reply for _, reply in bus.feed(request, 0.0))


class SdkPort(sdk.PortHandler):
    """The stock SDK's port, with the emulator in place of the serial device."""

    def __init__(self, bus):
        super().__init__("emulator")
        self.bus, self.input = bus, b""

    def clearPort(self):
        self.input = b""

    def writePort(self, packet):
        self.input += ask(self.bus, bytes(packet))
        return len(packet)

    def readPort(self, length):
        data, self.input = self.input[:length], self.input[length:]
        return data

    def isPacketTimeout(self):
        return not self.input


def test_a_protocol_1_bulk_read_is_answered_as_the_manual_shows():
    bus = new_bus("MX-28")
    bus.servo(2).preset(min_position=4095, multi_turn_offset=-24576)
    bus.servo(2).motor.position = bus.servo(2).model.angle(-8192)
    bus.servo(1)["goal_position"] = -32768
    reply = ask(bus, frame("FF FF FE 09 92 00 02 01 1E 02 02 24 1D"))
    assert reply == frame("FF FF 01 04 00 00 80 7A FF FF 02 04 00 00 80 79")


def test_a_protocol_2_bulk_read_is_answered_as_the_manual_shows():
    bus = new_bus()
    bus.voltage = 11.9
    bus.servo(2)["temperature_limit"] = 26
    bus.servo(2).overheat()  # To 36 °C, which raises the alert bit.
    reply = ask(bus, frame("FF FF FD 00 FE 0D 00 92 01 90 00 02 00 02 92 00 01 00 1A 05"))
    assert reply == frame("FF FF FD 00 01 06 00 55 00 77 00 C3 69") + packet_2(2, 0x55, 0x80, 36)


def test_the_manuals_bulk_write_arrives_and_is_not_answered():
    bus = new_bus("XL430")
    request = frame("FF FF FD 00 FE 10 00 93 01 20 00 02 00 A0 00 02 1F 00 01 00 50 B7 68")
    assert ask(bus, request) == b""
    assert (bus.servo(1)["max_voltage"], bus.servo(2)["temperature_limit"]) == (160, 80)


@pytest.mark.parametrize(
    ("model", "firmware", "answers"),
    [
        ("XM430", 45, True),
        ("XM430", 44, False),
        ("XL330", 46, True),
        ("XL330", 45, False),
        ("MX-64(2.0)", 50, False),
    ],
)
def test_a_fast_sync_read_is_answered_by_model_and_firmware(model, firmware, answers):
    bus = new_bus(model)
    for servo_id in COUNTS:
        bus.servo(servo_id)["firmware"] = firmware
    assert ask(bus, FAST_SYNC_READ) == (FAST_SYNC_REPLY if answers else b"")


def test_a_fast_bulk_read_is_answered_as_the_manual_shows():
    bus = new_bus()
    bus.servo(7)._table.bytes[124:126] = (421).to_bytes(2, "little")  # Present PWM is not emulated.
    bus.servo(4)._table.bytes[146] = 31
    request = "FF FF FD 00 FE 12 00 9A 03 84 00 04 00 07 7C 00 02 00 04 92 00 01 00 DA 2D"
    reply = "FF FF FD 00 FE 14 00 55 00 03 A6 00 00 00 67 A4 00 07 A5 01 24 74 00 04 1F D9 C1"
    assert ask(bus, frame(request)) == frame(reply)


def test_a_fast_reply_breaks_off_at_a_dead_servo():
    bus = new_bus()
    bus.servo(7).silent = True
    assert ask(bus, FAST_SYNC_READ) == FAST_SYNC_REPLY[:16]


def test_the_stock_sdk_reads_and_writes_groups():
    bus = new_bus()
    port, packets = SdkPort(bus), sdk.PacketHandler(2.0)
    write = sdk.GroupBulkWrite(port, packets)
    write.addParam(1, 116, 4, [44, 1, 0, 0])
    write.addParam(7, 65, 1, [1])
    assert write.txPacket() == 0
    for method in ("txRxPacket", "fastBulkRead"):
        read = sdk.GroupBulkRead(port, packets)
        read.addParam(1, 116, 4)
        read.addParam(7, 65, 1)
        assert getattr(read, method)() == 0
        assert (read.getData(1, 116, 4), read.getData(7, 65, 1)) == (300, 1)
    read = sdk.GroupSyncRead(port, packets, 132, 4)
    for servo_id in COUNTS:
        read.addParam(servo_id)
    assert read.fastSyncRead() == 0
    assert {servo_id: read.getData(servo_id, 132, 4) for servo_id in COUNTS} == COUNTS


def test_the_stock_sdk_bulk_reads_an_mx():
    port, packets = SdkPort(new_bus("MX-28")), sdk.PacketHandler(1.0)
    assert packets.bulkReadTx(port, [2, 3, 36, 1, 1, 43], 6) == 0
    assert packets.readRx(port, 3, 2)[:2] == ([166, 0], 0)
    assert packets.readRx(port, 1, 1)[:2] == ([32], 0)


def test_a_secondary_id_takes_ram_writes_and_never_answers():
    bus = new_bus()
    bus.servo(2)["secondary_id"] = 1
    assert ask(bus, packet_2(1, 3, 65, 0, 1)) == packet_2(1, 0x55, 0)
    ask(bus, packet_2(1, 3, 9, 0, 10))
    assert (bus.servo(2)["led"], bus.servo(2)["return_delay"]) == (1, 250)


def test_the_manuals_clear_instruction_forgets_the_turns():
    bus = new_bus()
    bus.servo(1).motor.position = bus.servo(1).model.angle(4096 + 166)
    done = ask(bus, frame("FF FF FD 00 01 08 00 10 01 44 58 4C 22 B1 DC"))
    assert done == frame("FF FF FD 00 01 04 00 55 00 A1 0C")
    assert ask(bus, packet_2(1, 2, 132, 0, 4, 0)) == packet_2(1, 0x55, 0, 166, 0, 0, 0)


def test_the_latency_timer_holds_replies_back_and_hands_them_over_together():
    bus = new_bus()
    bus.latency = 0.016
    [(first, _)] = bus.feed(packet_2(1, 1), 1.0)
    [(second, _)] = bus.feed(packet_2(2, 1), 1.005)
    [(third, _)] = bus.feed(packet_2(3, 1), 1.020)
    wire_time = 24 * 10e-6 + 500e-6
    assert first == second == pytest.approx(1.016 + wire_time)
    assert third == pytest.approx(1.036 + wire_time)


@settings(max_examples=100)
@given(st.lists(st.sampled_from(list(COUNTS)), min_size=1, unique=True), st.integers(0, 5))
def test_a_bulk_write_reaches_all_that_it_names_or_none_if_it_is_cut_short(ids, missing):
    bus = new_bus()
    params = [byte for servo_id in ids for byte in (servo_id, 64, 0, 1, 0, 1)]
    ask(bus, packet_2(254, 0x93, *params[: len(params) - missing]))
    holding = {servo_id for servo_id in COUNTS if bus.servo(servo_id).motor.strength}
    assert holding == (set() if missing else set(ids))
