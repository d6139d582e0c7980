"""Protocol 2.0 through the real SDK: first on scripted bytes, then against the emulator.

Frames in hex are the ROBOTIS e-manual's.
"""

import math
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from limbcast_shared.devices.dynamixel import MODELS, Register, servo_model
from limbcast_shared.errors import BadInput
from limbcast_sim.devices.line_faults import LineFaults
from limbcast_slave.drivers.dynamixel.bus import DynamixelBus
from limbcast_slave.drivers.dynamixel.driver import DynamixelDriver
from servo_support import (
    COUNT,
    LEG,
    MOVED,
    OTHER,
    POSE,
    ROBOT,
    TICK,
    Rig,
    ScriptedLine,
    packet_2,
    with_model,
    write,
)

frame = bytes.fromhex
XM = servo_model("XM430-W210")
POSITION = ["present_position"]
DONE = frame("FF FF FD 00 01 04 00 55 00 A1 0C")
AT_166 = frame("FF FF FD 00 01 08 00 55 00 A6 00 00 00 8C C0")
PONG = frame("FF FF FD 00 01 07 00 55 00 06 04 26 65 5D")


def scripted(*replies, **options):
    line = ScriptedLine(*replies, **options)
    return DynamixelBus(line, 1_000_000), line


@pytest.mark.parametrize("echo", [False, True])
def test_every_request_that_we_use_matches_the_manual(echo):
    bus, line = scripted(PONG, AT_166, DONE, DONE, echo=echo)
    assert bus.ping(1, 2).values == {"model_number": 1030, "firmware": 38}
    assert bus.read(1, XM, POSITION).values == {"present_position": 166}
    assert write(bus, 1, XM, {"goal_position": 512}).status == 0
    assert bus.reboot(1, 2).status == 0
    bus.sync_write(XM, ["goal_position"], {1: (150,), 2: (170,)})
    assert [packet.hex(" ").upper() for packet in line.sent] == [
        "FF FF FD 00 01 03 00 01 19 4E",
        "FF FF FD 00 01 07 00 02 84 00 04 00 1D 15",
        "FF FF FD 00 01 09 00 03 74 00 00 02 00 00 CA 89",
        "FF FF FD 00 01 03 00 08 2F 4E",
        "FF FF FD 00 FE 11 00 83 74 00 04 00 01 96 00 00 00 02 AA 00 00 00 82 87",
    ]


def test_a_request_is_stuffed_although_the_sdk_forgets_to():
    goal = Register(116, 4, (-1_048_575, 1_048_575), signed=True)  # As in extended position mode.
    bus, line = scripted(DONE)
    write(bus, 1, replace(XM, registers={"goal_position": goal}), {"goal_position": -131073})
    assert line.sent == [frame("FF FF FD 00 01 0A 00 03 74 00 FF FF FD FD FF 23 E5")]


@settings(max_examples=100)
@given(st.lists(st.sampled_from([b"\xff", b"\xfd", b"\xff\xff\xfd", b"\0"]), min_size=12))
def test_any_reply_is_unstuffed_and_its_values_are_signed(pieces):
    data = b"".join(pieces)[:10]
    bus, _ = scripted(packet_2(1, 0x55, 0, *data.replace(b"\xff\xff\xfd", b"\xff\xff\xfd\xfd")))
    names = {"present_load": data[:2], "present_speed": data[2:6], "present_position": data[6:]}
    expected = {name: int.from_bytes(raw, "little", signed=True) for name, raw in names.items()}
    assert bus.read(1, XM, names).values == expected


def test_a_late_reply_does_not_pass_for_another_register():
    bus, _ = scripted(b"", AT_166 + PONG, packet_2(1, 0x55, 0, 7, 0, 0, 0))
    assert bus.read(1, XM, POSITION) is None
    assert bus.read(1, XM, ["present_speed"]).values == {"present_speed": 7}


@settings(max_examples=150)
@given(st.lists(st.binary(max_size=5) | st.sampled_from([AT_166[:5], AT_166[:9], DONE, PONG])))
def test_garbage_and_replies_of_another_length_give_no_value(pieces):
    bus, line = scripted(b"".join(pieces))
    assert bus.read(1, XM, POSITION) is None
    assert line.time < 0.03


def stiff_rig(*models):
    rig = Rig([with_model(ROBOT.limb(LEG), models[0]), with_model(ROBOT.limb(OTHER), models[-1])])
    readings = rig.run(0.1)
    assert readings[LEG].joints == pytest.approx(POSE, abs=COUNT)
    for limb, reading in readings.items():
        rig.driver.enable_torque(limb, reading.joints)
    rig.run(0.1)
    assert (rig.goals(), rig.strengths()) == (POSE, [1, 1, 1])
    return rig


@pytest.mark.parametrize("model", [model.name for model in MODELS])
def test_every_model_holds_follows_reports_and_relaxes(model):
    rig = stiff_rig(model)
    rig.motors[LEG][0].load, rig.motors[LEG][2].load = 0.25, -0.5
    reading = rig.run(0.3, {LEG: MOVED})[LEG]
    assert (rig.goals(), rig.faults) == (MOVED, set())
    assert [health.load for health in reading.servos] == pytest.approx([0.25, 0, -0.5], abs=0.002)
    assert reading.servos[0].voltage == servo_model(model).voltage
    assert rig.motors[LEG][0].speed_limit < math.inf
    rig.driver.disable_torque(LEG)
    assert (rig.strengths(), rig.strengths(OTHER)) == ([0, 0, 0], [1, 1, 1])


def test_both_protocols_share_a_line():
    rig = stiff_rig("AX-12", "XL430")
    rig.run(0.5, {LEG: MOVED, OTHER: MOVED})
    assert (rig.goals(), rig.goals(OTHER), rig.faults) == (MOVED, MOVED, set())


def test_positions_come_by_sync_read_and_a_dead_servo_silences_no_other():
    rig = stiff_rig("XL430")
    rig.bus.servo(4).silent = True
    rig.run(1.0)
    rig.sent.clear()
    rig.motors[OTHER][2].position = 0.5
    readings = rig.run(0.3)
    assert "no answer from left_front hip (servo 4) on" in readings[LEG].fault
    assert (readings[OTHER].joints[2], readings[OTHER].fault) == (pytest.approx(0.5, 0.01), None)
    assert {5, 6, 10, 11, 12} in [set(packet[12:-2]) for packet in rig.sent if packet[7] == 0x82]


@pytest.mark.parametrize("model", ["MX-28", "XL-320", "XM430"])
@pytest.mark.parametrize(
    ("cause", "words"),
    [
        (lambda servo: servo.overload(), "overloaded"),
        (lambda servo: servo.overheat(), "overheated"),
        (lambda servo: servo.brown_out(), "brown-out"),
        (lambda servo: servo.reset_id(), "stray id 1"),
        (lambda servo: setattr(servo, "silent", True), "no answer"),
    ],
)
def test_after_a_fault_a_servo_stays_put_until_it_is_stiffened(model, cause, words):
    rig = stiff_rig(model)
    cause(rig.bus.servo(5))
    assert words in rig.run(0.9, {LEG: POSE})[LEG].fault
    rig.bus.clear_faults()
    assert rig.run(1.3, {LEG: MOVED})[LEG].fault is None
    assert rig.goals() == (MOVED[0], POSE[1], MOVED[2])
    rig.driver.enable_torque(LEG, POSE)
    rig.run(0.3, {LEG: MOVED})
    assert (rig.goals(), rig.strengths(), rig.faults) == (MOVED, [1, 1, 1], set())


def reboots(rig):
    return [packet[4] for packet in rig.sent if packet[7] == 0x08]


def test_a_hot_servo_is_restarted_only_once_it_has_cooled():
    rig = stiff_rig("XL430")
    rig.bus.servo(5).overheat()
    assert "overheated" in rig.run(2)[LEG].fault
    assert not reboots(rig)
    rig.bus.clear_faults()
    assert (rig.run(1)[LEG].fault, reboots(rig)) == (None, [5])


def test_an_alert_that_left_the_torque_on_is_reported_but_drops_nothing():
    rig = stiff_rig("XL430")  # Its Shutdown register lacks the voltage bit.
    rig.bus.voltage = 15.0
    assert "voltage outside" in rig.run(1.5)[LEG].fault
    rig.bus.clear_faults()
    assert rig.run(0.5)[LEG].fault is None
    assert (rig.strengths(), reboots(rig)) == ([1, 1, 1], [])


def test_the_watchdog_stops_the_servos_of_a_frozen_slave_and_they_hold_until_stiffened():
    rig = stiff_rig("XM430")
    rig.time += 0.4
    rig.run(0.3, {LEG: MOVED})
    assert (rig.goals(), rig.faults) == (MOVED, set())
    rig.time += 1.0
    assert "bus fell silent" in rig.run(0.1, {LEG: MOVED})[LEG].fault
    assert (rig.goals(), rig.strengths()) == (POSE, [1, 1, 1])
    rig.driver.enable_torque(LEG, POSE)
    assert rig.run(0.3, {LEG: MOVED})[LEG].fault is None
    assert rig.goals() == MOVED


def test_a_closed_driver_leaves_no_watchdog_behind():
    rig = stiff_rig("XM430")
    assert rig.bus.servo(4)["bus_watchdog"] == 30
    rig.driver.close()
    assert (rig.bus.servo(4)["bus_watchdog"], rig.strengths()) == (0, [1, 1, 1])


def test_firmware_without_a_watchdog_is_not_asked_for_one():
    rig = Rig([with_model(ROBOT.limb(LEG), "XM430")])
    rig.bus.servo(4)["firmware"] = 37
    rig.driver.enable_torque(LEG, rig.run(0.1)[LEG].joints)
    rig.run(0.1)
    assert [rig.bus.servo(id_)["bus_watchdog"] for id_ in (4, 5)] == [0, 30]


@pytest.mark.parametrize(
    ("model", "settings", "words"),
    [
        ("XL430", {"operating_mode": 1}, "wheel mode"),
        ("XL430", {"operating_mode": 4}, "operating mode 4"),
        ("XL430", {"drive_mode": 4}, "time-based"),
        ("XL430", {"model_number": 350}, "found XL-320"),
        ("XL-320", {"operating_mode": 1}, "wheel mode"),
        ("MX-64", {"min_position": 4095}, "multi-turn"),
    ],
)
def test_a_servo_in_another_mode_is_not_driven(model, settings, words):
    rig = Rig([with_model(ROBOT.limb(LEG), model)])
    for name, value in settings.items():
        rig.bus.servo(5)[name] = value
    assert words in rig.run(0.1)[LEG].fault
    rig.driver.enable_torque(LEG, POSE)
    assert [rig.bus.servo(id_)["torque_enable"] for id_ in (4, 5, 6)] == [0, 0, 0]


@pytest.mark.parametrize("kind", ["noise", "lost", "unheard", "short", "late"])
def test_a_bad_line_stops_nothing_and_falsifies_nothing(kind):
    rig = stiff_rig("XL430")
    rig.bus.faults = LineFaults(**{kind: 0.05}, echo=True, seed=1)
    for _ in range(100):
        reading = rig.run(TICK, {LEG: MOVED})[LEG]
        assert (reading.joints, reading.fault) == (pytest.approx(POSE, abs=COUNT), None)
    assert (rig.goals(), rig.strengths()) == (MOVED, [1, 1, 1])


def test_a_baud_rate_that_the_model_lacks_is_bad_input():
    leg = with_model(ROBOT.limb(LEG), "XL430")
    leg = leg.model_copy(update={"bus": leg.bus.model_copy(update={"baud": 500_000})})
    with pytest.raises(BadInput, match="cannot talk at 500000 baud"):
        DynamixelDriver([leg], ScriptedLine())
