"""Lost replies and slow adapters stop nothing, and a dead servo is still found in time."""

import pytest

from limbcast_shared.files.robot.loader import load_robot
from limbcast_sim.devices.line_faults import LineFaults
from servo_support import POSE, TICK, Rig, with_model

PHANTOMX = load_robot("phantomx")
LINES = [
    ("AX-12", 1, 1_000_000, 0.0),
    ("AX-12", 6, 1_000_000, 0.016),
    ("XM430", 6, 1_000_000, 0.016),
    ("XM430", 1, 57_600, 0.0),
]
"""The model, the number of legs, the baud rate and the adapter's latency."""


def holding_rig(model, legs, baud, latency, lost):
    bus = PHANTOMX.limbs[0].bus.model_copy(update={"baud": baud})
    limbs = [with_model(limb, model).model_copy(update={"bus": bus}) for limb in PHANTOMX.limbs]
    rig = Rig(limbs[-legs:])
    rig.bus.latency, rig.bus.faults = latency, LineFaults(lost=lost, seed=1)
    rig.pose = dict.fromkeys(rig.motors, POSE)
    for limb, reading in rig.run(0.8).items():
        rig.driver.enable_torque(limb, reading.joints)
    readings = rig.run(1.0, rig.pose)
    assert rig.faults == set()
    assert not any(reading.torque_pending for reading in readings.values())
    return rig


@pytest.mark.parametrize(("model", "legs", "baud", "latency"), LINES)
def test_with_a_fifth_of_the_replies_lost_only_a_dead_servo_is_a_fault(model, legs, baud, latency):
    rig = holding_rig(model, legs, baud, latency, lost=0.2)
    for _ in range(150):
        start = rig.time
        readings = rig.run(TICK, rig.pose)
        assert rig.faults == set()
        assert rig.time - start < (1.5 if baud == 57_600 else 1.001) * TICK
        assert all(0 < rig.time - reading.measured_at < 0.45 for reading in readings.values())
    assert rig.bus.collisions == 0
    dead = PHANTOMX.limbs[-1].servos[1].id
    rig.bus.servo(dead).silent = True
    rig.run(0.9, rig.pose)
    assert rig.faults
    assert all("no answer from" in fault and f"(servo {dead})" in fault for fault in rig.faults)


def test_no_watchdog_trips_while_eighteen_servos_get_their_torque_at_57600_baud():
    bus = PHANTOMX.limbs[0].bus.model_copy(update={"baud": 57_600})
    rig = Rig([with_model(leg, "XM430").model_copy(update={"bus": bus}) for leg in PHANTOMX.limbs])
    rig.bus.latency, rig.bus.faults = 0.016, LineFaults(lost=0.2, seed=3)
    for limb, reading in rig.run(4).items():
        rig.driver.enable_torque(limb, reading.joints)
    readings = rig.run(TICK)
    while any(reading.torque_pending for reading in readings.values()):
        confirmed = [limb for limb, reading in readings.items() if not reading.torque_pending]
        readings = rig.run(TICK, dict.fromkeys(confirmed, POSE))
        assert (rig.faults, rig.time < 20) == (set(), True)
    assert all(rig.strengths(limb) == [1, 1, 1] for limb in readings)


def test_taken_tells_the_age_of_the_oldest_joint():
    rig = holding_rig("AX-12", 1, 1_000_000, 0.0, lost=0)
    [limb] = rig.motors
    rig.bus.servo(PHANTOMX.limbs[-1].servos[1].id).silent = True
    died = rig.time
    assert died - 2 * TICK <= rig.run(0.4, rig.pose)[limb].measured_at <= died


def test_a_servo_that_comes_back_is_not_said_to_answer_only_pings():
    rig = holding_rig("AX-12", 1, 1_000_000, 0.0, lost=0)
    servo = rig.bus.servo(PHANTOMX.limbs[-1].servos[1].id)
    for outage in (0.7, 0.75, 0.8):
        servo.silent = True
        rig.run(outage)
        servo.silent = False
        rig.run(0.3)
        assert "Status Return Level" not in str(rig.faults)


@pytest.mark.parametrize("servo_id", [2, 3, 15, 18])
def test_every_limb_blames_the_servo_that_reset_to_an_id_in_use(servo_id):
    rig = holding_rig("AX-12", 6, 1_000_000, 0.0, lost=0.2)
    rig.bus.servo(servo_id).reset_id()
    rig.run(0.9, rig.pose)
    [fault] = rig.faults
    assert f"(servo {servo_id}) on rig: it has probably reset to id 1" in fault
