"""The driver against the emulated bus, on a virtual clock."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from limbcast_shared.errors import BadInput, Fault
from limbcast_sim.devices.line_faults import LineFaults
from limbcast_slave.drivers.dynamixel.driver import DynamixelDriver
from limbcast_slave.drivers.factory import open_driver
from servo_support import COUNT, LEG, MOVED, OTHER, POSE, ROBOT, TICK, Rig


@pytest.fixture
def rig():
    return Rig()


@pytest.fixture
def stiff(rig):
    for limb, reading in rig.run(0.1).items():
        rig.driver.enable_torque(limb, reading.joints)
    rig.run(0.1)
    rig.sent.clear()
    return rig


def test_connecting_reads_the_joints_and_writes_nothing(rig):
    rig.motors[LEG][0].load, rig.motors[LEG][2].load = 0.25, -0.5
    reading = rig.run(0.1)[LEG]
    assert reading.joints == pytest.approx(POSE, abs=COUNT / 2)
    assert [health.load for health in reading.servos] == pytest.approx([0.25, 0, -0.5], abs=0.001)
    assert (reading.servos[0].voltage, reading.servos[0].temperature) == (12.0, 32)
    assert not rig.faults
    assert not rig.writes()


def test_without_a_budget_each_read_takes_the_next_servo(stiff):
    stiff.time += 0.3
    for _ in range(7):
        stiff.time += 2 * TICK
        stiff.driver.read(0.0)
    asked = [packet[2] for packet in stiff.sent]
    assert (sorted(asked[:6]), asked[6]) == ([4, 5, 6, 10, 11, 12], asked[0])


def test_eighteen_servos_share_the_budget_and_health_is_read_seldom():
    rig = Rig(ROBOT.limbs)
    rig.run(0.2)
    rig.time += 2 * TICK
    rig.sent.clear()
    for _ in range(50):
        start = rig.time
        rig.driver.read(0.005)
        assert 0.003 < rig.time - start < 0.0055
        rig.time = start + TICK
    sizes = [packet[6] for packet in rig.sent]
    assert 18 <= len(sizes) - sizes.count(2) < len(sizes) / 3


def test_the_goal_is_set_before_the_torque_and_never_in_eeprom(rig):
    rig.driver.enable_torque(LEG, rig.run(0.1)[LEG].joints)
    rig.run(TICK)
    assert [packet[5] for packet in rig.writes()] == [30, 30, 30, *[34, 24] * 3]
    assert rig.goals() == POSE
    assert (rig.strengths(), rig.strengths(OTHER)) == ([1, 1, 1], [0, 0, 0])


def test_torque_waits_for_a_goal_that_got_lost(rig):
    joints = rig.run(0.1)[LEG].joints
    write, lost = rig.write, []

    def lose_the_first_goals(data):
        if data[4:6] == bytes([0x83, 30]) and len(lost) < 3:
            lost.append(data)
        else:
            write(data)

    rig.write = lose_the_first_goals
    rig.driver.enable_torque(LEG, joints)
    rig.run(0.2)
    for servo_id in (4, 5, 6):
        assert [packet[5] for packet in rig.writes() if packet[7] == servo_id] == [30, 34, 24]
    assert (rig.goals(), rig.strengths()) == (POSE, [1, 1, 1])


def test_all_goals_go_in_one_sync_write(stiff):
    stiff.driver.prepare({LEG: [math.radians(d) for d in (30, -60, 100)], OTHER: (0, 0, 0)})()
    counts = {4: 410, 5: 717, 6: 853, 10: 512, 11: 512, 12: 512}
    rows = [byte for id_, count in counts.items() for byte in (id_, count % 256, count // 256)]
    assert [packet[:-1] for packet in stiff.sent] == [bytes([255, 255, 254, 22, 131, 30, 2, *rows])]


def test_goals_beyond_the_travel_do_not_wrap(stiff):
    stiff.driver.prepare({LEG: (50.0, -50.0, 1e300)})()
    assert [stiff.bus.servo(id_)["goal_position"] for id_ in (4, 5, 6)] == [0, 1023, 1023]


def test_a_goal_that_is_no_number_holds_its_limb_only(stiff):
    readings = stiff.run(TICK, {LEG: (0.0, math.nan, 0.0), OTHER: MOVED})
    assert (stiff.goals(), stiff.goals(OTHER)) == (POSE, MOVED)
    assert "no finite number" in readings[LEG].fault


def test_a_limp_limb_gets_no_goals(stiff):
    stiff.driver.disable_torque(LEG)
    stiff.run(0.1, {LEG: MOVED, OTHER: MOVED})
    assert (stiff.strengths(), stiff.strengths(OTHER)) == ([0, 0, 0], [1, 1, 1])


@pytest.mark.parametrize("then", [lambda rig: rig.run(0.1), lambda rig: rig.driver.close()])
def test_a_lost_torque_off_is_repeated(stiff, then):
    stiff.bus.faults.unheard = 1.0
    stiff.driver.disable_torque(LEG)
    stiff.bus.faults.unheard = 0.0
    assert stiff.strengths() == [1, 1, 1]
    then(stiff)
    assert stiff.strengths() == [0, 0, 0]


def test_a_new_driver_can_relax_what_an_earlier_one_left_holding(stiff):
    stiff.driver.close()
    assert stiff.closed
    assert stiff.strengths() == [1, 1, 1]
    driver = DynamixelDriver([ROBOT.limb(LEG)], stiff)
    driver.disable_torque(LEG)
    driver.read(TICK / 2)
    assert stiff.strengths() == [0, 0, 0]


def test_servos_that_answer_but_do_not_obey_are_reported(stiff):
    write = stiff.write
    stiff.write = lambda data: write(data) if data[4] == 2 else None
    stiff.driver.disable_torque(LEG)
    stiff.driver.enable_torque(OTHER, MOVED)
    readings = stiff.run(0.8)
    assert "does not switch its torque off" in readings[LEG].fault
    assert "does not take its goal" in readings[OTHER].fault


def test_a_missing_servo_is_named_and_found_later(rig):
    rig.bus.servo(5).silent = True
    readings = rig.run(1.0)
    assert readings[LEG].joints is None
    assert "left_front knee (servo 5)" in readings[LEG].fault
    assert "expected ids 4, 5, 6, found 4, 6" in readings[LEG].fault
    assert readings[OTHER].fault is None
    rig.bus.clear_faults()
    reading = rig.run(0.3)[LEG]
    assert (reading.joints, reading.fault) == (pytest.approx(POSE, abs=COUNT), None)


@pytest.mark.parametrize(("other", "hint"), [(OTHER, "stray id 1"), ("right_front", "collides")])
def test_a_servo_that_reset_to_id_1_is_suspected(other, hint):
    rig = Rig([ROBOT.limb(LEG), ROBOT.limb(other)])
    rig.bus.servo(5).reset_id()
    assert hint in rig.run(1.2)[LEG].fault


def test_a_dead_bus_points_to_power_and_baud(rig):
    rig.bus.baud = 57600
    assert all("1000000 baud" in reading.fault for reading in rig.run(1.2).values())


@pytest.mark.parametrize(
    ("register", "value", "words"),
    [
        ("model_number", 29, "expected AX-12, found MX-28"),
        ("max_position", 0, "wheel mode"),
        ("max_position", 600, "angle limits of 0 to 600"),
        ("max_torque", 0, "Max Torque"),
    ],
)
def test_a_wrongly_set_up_servo_is_not_driven_until_mended(rig, register, value, words):
    servo = rig.bus.servo(5)
    right, servo[register] = servo[register], value
    assert words in rig.run(0.1)[LEG].fault
    rig.driver.enable_torque(LEG, POSE)
    rig.run(0.1, {LEG: POSE})
    assert not rig.writes()
    servo[register] = right
    assert rig.run(1.2)[LEG].fault is None


def test_a_silent_limb_starves_neither_reads_nor_goals(stiff):
    for servo_id in (4, 5, 6):
        stiff.bus.servo(servo_id).silent = True
    stiff.run(1.0)
    stiff.sent.clear()
    stiff.run(1.0, {OTHER: MOVED})
    assert len(stiff.writes()) >= 45
    assert sum(packet[2] == 11 for packet in stiff.sent) >= 24  # Of 25 a second.


def test_a_line_that_is_merely_slow_is_no_fault():
    rig = Rig([ROBOT.limb(LEG)])
    rig.driver.enable_torque(LEG, rig.run(0.1)[LEG].joints)
    feed = rig.bus.feed
    rig.bus.feed = lambda data, now: [(at + 0.08, reply) for at, reply in feed(data, now)]
    rig.run(4, {LEG: MOVED})
    assert (rig.faults, rig.goals()) == (set(), MOVED)


def test_a_dead_line_holds_up_no_tick(stiff):
    stiff.bus.faults.unheard = 1.0
    waits, read = [], stiff.read
    stiff.read = lambda size, timeout: waits.append(timeout) or read(size, timeout)
    assert all("no answer" in reading.fault for reading in stiff.run(3).values())
    assert max(waits) <= TICK / 2 + 1e-9


def test_a_stall_of_400_ms_is_no_fault(stiff):
    stiff.bus.faults = LineFaults(late=1.0, delay=0.4)
    stiff.run(TICK, {LEG: POSE})
    stiff.bus.clear_faults()
    stiff.run(1.5, {LEG: MOVED})
    assert not stiff.faults
    assert stiff.goals() == MOVED


@pytest.mark.parametrize("kind", ["noise", "lost", "unheard", "short", "late"])
@pytest.mark.parametrize("echo", [False, True])
def test_a_bad_line_stops_nothing_and_falsifies_nothing(rig, kind, echo):
    rig.bus.faults = LineFaults(**{kind: 0.05}, echo=echo, seed=1)
    rig.driver.enable_torque(LEG, rig.run(0.5)[LEG].joints)
    for _ in range(100):
        reading = rig.run(TICK, {LEG: MOVED})[LEG]
        assert (reading.joints, reading.fault) == (pytest.approx(POSE, abs=COUNT), None)
    assert (rig.goals(), rig.strengths()) == (MOVED, [1, 1, 1])


@pytest.mark.parametrize(
    ("cause", "words"),
    [
        (lambda servo: servo.overload(), "overloaded"),
        (lambda servo: servo.overheat(), "overheated"),
        (lambda servo: (servo.overload(), servo.overload(False)), "after an alarm"),
        (lambda servo: servo.brown_out(), "brown-out"),
        (lambda servo: setattr(servo, "silent", True), "no answer"),
    ],
)
def test_after_a_fault_a_servo_stays_put_until_it_is_stiffened(stiff, cause, words):
    cause(stiff.bus.servo(5))
    fault = stiff.run(0.9, {LEG: POSE})[LEG].fault
    assert words in fault
    assert "left_front knee (servo 5)" in fault
    stiff.bus.clear_faults()
    assert stiff.run(1.0, {LEG: MOVED})[LEG].fault is None
    assert stiff.goals() == (MOVED[0], POSE[1], MOVED[2])
    stiff.driver.enable_torque(LEG, POSE)
    stiff.run(0.5, {LEG: MOVED})
    assert (stiff.goals(), stiff.strengths(), stiff.faults) == (MOVED, [1, 1, 1], set())


def test_a_low_battery_is_a_fault_but_a_short_sag_is_not(stiff):
    for volts, seconds, low in [(8.5, 0.3, 0), (12, 0.3, 0), (8.5, 1, 1), (9.1, 1, 1), (11, 1, 0)]:
        stiff.bus.voltage = volts
        assert ("charge the battery" in str(stiff.run(seconds)[LEG].fault)) == low


def test_too_high_a_voltage_is_a_fault(stiff):
    stiff.bus.voltage = 16.0
    assert "supply 9 to 12 V" in stiff.run(2 * TICK)[LEG].fault


def test_a_lost_line_raises_and_still_closes(stiff):
    def unplugged(_):
        raise Fault("unplugged")

    stiff.write = unplugged
    with pytest.raises(Fault):
        stiff.driver.disable_torque(LEG)
    stiff.driver.close()
    assert stiff.closed


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"offset": math.radians(30)}, "30° to 160°"),
        ({"model": "SG90"}, "unknown servo model"),
        ({"id": 254}, "from 0 to 253"),
        ({"id": 4}, "its own id"),
    ],
)
def test_a_limb_that_does_not_fit_its_servos_is_bad_input(rig, change, words):
    leg = ROBOT.limb(LEG)
    servos = (*leg.servos[:2], leg.servos[2].model_copy(update=change))
    with pytest.raises(BadInput, match=f"left_front ankle.*{words}"):
        open_driver([leg.model_copy(update={"servos": servos})], rig.name, lambda *_: rig)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.randoms(use_true_random=True))
def test_well_framed_nonsense_raises_nothing_and_never_hangs(random):
    rig = Rig()
    rig.driver.enable_torque(LEG, rig.run(0.05)[LEG].joints)

    def nonsense(request, now):
        body = bytes([request[2], request[-2] % 30 + 2, random.randrange(128)])
        body += bytes(random.choice([0, 1, 3, 12, 255]) for _ in range(body[1] - 2))
        return [(now, b"\xff\xff" + body + bytes([~sum(body) & 255]))]

    rig.bus.feed = nonsense
    for reading in rig.run(0.7, {LEG: POSE}).values():
        assert all(abs(angle) < math.radians(151) for angle in reading.joints or ())
    assert rig.time < 1.0


def test_a_fault_names_its_joint_unless_several_servos_have_one(rig):
    rig.bus.servo(5).overheat()
    readings = rig.run(0.5)
    assert (readings[LEG].fault_joint, readings[OTHER].fault_joint) == ("knee", None)
    rig.bus.servo(4).silent = True
    assert rig.run(1.0)[LEG].fault_joint is None
