"""Feetech's own SDK and pylx16a, unchanged, drive the emulators and meet their quirks."""

import math

import pytest
import scservo_sdk
import serial
from pylx16a.lx16a import LX16A, ServoChecksumError

from bus_servo_support import PORT, Bench, FakeSerial

OK = scservo_sdk.COMM_SUCCESS


def plugged(monkeypatch, series):
    bench = Bench(series)
    monkeypatch.setattr(serial, "Serial", lambda **_: FakeSerial(bench))
    return bench


def feetech(monkeypatch, series="sts"):
    bench, port = plugged(monkeypatch, series), scservo_sdk.PortHandler(PORT)
    assert port.openPort()
    return bench, (scservo_sdk.sms_sts if series == "sts" else scservo_sdk.scscl)(port)


def lx16a(monkeypatch):
    bench = plugged(monkeypatch, "lx16a")
    monkeypatch.setattr(LX16A, "_controller", None)
    LX16A.initialize(PORT)
    return bench, LX16A(1)


def test_the_sdk_moves_sts_servos_together_and_reads_them_together(monkeypatch):
    bench, sdk = feetech(monkeypatch)
    assert sdk.ping(2) == (777, OK, 0)
    for servo_id, goal in {1: 1024, 2: 3072}.items():
        sdk.SyncWritePosEx(servo_id, goal, 0, 0)
    sdk.groupSyncWrite.txPacket()
    bench.hardware.run(1)
    assert bench.positions() == [-math.pi / 2, math.pi / 2, 0]
    assert bench.strengths() == [1, 1, 0]  # Nothing but the goal has switched them on.
    group = scservo_sdk.GroupSyncRead(sdk, 56, 2)
    for servo_id in (1, 2, 3):
        group.addParam(servo_id)
    assert group.txRxPacket() == OK
    assert [group.getData(servo_id, 56, 2) for servo_id in (1, 2, 3)] == [1024, 3072, 2048]


def test_a_staged_goal_waits_and_a_goal_is_clamped_to_the_limits(monkeypatch):
    bench, sdk = feetech(monkeypatch)
    sdk.write2ByteTxRx(1, 11, 2300)
    sdk.RegWritePosEx(1, 3000, 0, 0)
    assert bench.strengths()[0] == 0
    sdk.RegAction()
    bench.hardware.run(1)
    assert sdk.ReadPos(1) == (2300, OK, 0)


@pytest.mark.parametrize(("unlocks", "id_after_restart"), [(False, 1), (True, 9)])
def test_a_locked_servo_takes_a_new_id_and_forgets_it(monkeypatch, unlocks, id_after_restart):
    bench, sdk = feetech(monkeypatch)
    if unlocks:
        sdk.unLockEprom(1)
    sdk.write1ByteTxRx(1, 5, 9)
    assert sdk.ping(9)[1] == OK
    bench.bus.servo(1).brown_out()
    assert sdk.ping(id_after_restart)[1] == OK


def test_a_position_wraps_unless_phase_says_otherwise_and_128_recentres_it(monkeypatch):
    bench, sdk = feetech(monkeypatch)
    bench.bus.servo(1).turn_by_hand(-2148 * math.tau / 4096)
    assert sdk.ReadPos(1)[0] == 3996
    sdk.write1ByteTxRx(1, 18, 0x1C)
    assert sdk.ReadPos(1)[0] == -100
    sdk.write1ByteTxRx(1, 40, 128)
    assert (sdk.ReadPos(1)[0], bench.strengths()[0]) == (2048, 0)


def test_a_servo_that_pushes_for_two_seconds_weakens_and_flags_every_reply(monkeypatch):
    bench, sdk = feetech(monkeypatch)
    bench.motors[0].jammed = True
    sdk.WritePosEx(1, 3000, 0, 0)
    strengths = []
    for _ in range(25):
        bench.hardware.run(0.1)
        strengths.append(bench.strengths()[0])
    assert (strengths[17], strengths[-1]) == (1, 0.2)
    assert sdk.write1ByteTxRx(1, 40, 0) == (OK, 0x20)


def test_the_sdk_moves_an_scs_whose_high_byte_comes_first(monkeypatch):
    bench, sdk = feetech(monkeypatch, "scs")
    assert sdk.ping(1) == (1284, OK, 0)
    assert sdk.WritePos(1, 700, 0, 1000) == (OK, 0)
    bench.hardware.run(1)
    assert sdk.ReadPos(1) == (700, OK, 0)
    assert bench.exchange(bytes.fromhex("FF FF FE 06 82 38 02 01 02 3C")) == b""  # A sync read.


def test_pylx16a_moves_a_servo_at_a_constant_speed(monkeypatch):
    bench, servo = lx16a(monkeypatch)
    assert (servo.get_vin(), servo.get_temp_limit(poll_hardware=True)) == (7400, 85)
    servo.move(180, 1000)
    angles = []
    for _ in range(60):
        bench.hardware.run(0.02)
        angles.append(servo.get_physical_angle())
    assert (angles[24], angles[-1]) == pytest.approx((150, 180), abs=1.5)


def test_an_lx16a_lets_go_while_it_is_hot_and_forgets_an_unsaved_offset(monkeypatch):
    bench, servo = lx16a(monkeypatch)
    servo.set_angle_offset(12)
    bench.hardware.run(0.5)
    assert bench.positions() == [math.radians(12), 0, 0]
    bench.bus.servo(1).overheat()
    assert bench.strengths()[0] == 0
    bench.bus.servo(1).overheat(False)
    assert bench.strengths()[0] == 1
    bench.bus.servo(1).brown_out()
    assert (servo.get_angle_offset(poll_hardware=True), bench.strengths()[0]) == (0, 0)


def test_pylx16a_fails_on_an_adapter_that_echoes(monkeypatch):
    bench, servo = lx16a(monkeypatch)
    bench.bus.faults.echo = True
    with pytest.raises(ServoChecksumError):
        servo.get_physical_angle()
