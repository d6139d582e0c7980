"""Torque-on turns no shaft, whatever was left in the servo and however slow the line is.

The tests watch the emulated motors, and use only the driver's public interface.
"""

import math

import pytest

from limbcast_shared.files.robot.loader import load_robot
from limbcast_sim.world.servo_world import move_unloaded
from servo_support import COUNT, LEG, MOVED, OTHER, POSE, ROBOT, TICK, Rig, with_model

HIP, KNEE = 4, 5
"""Servo ids. In `LEG`, both count against their joints."""


def leg_of(model, baud=1_000_000, name=LEG, limits=None):
    leg = with_model(ROBOT.limb(name), model)
    hip = leg.joints[0]
    if limits is not None:
        hip = hip.model_copy(update={"lower": math.radians(-limits), "upper": math.radians(limits)})
    bus = leg.bus.model_copy(update={"baud": baud})
    return leg.model_copy(update={"bus": bus, "joints": (hip, *leg.joints[1:])})


def take_up(rig):
    """Stiffen as a slave does. Gives the faults, and the degrees that any shaft has turned."""
    motors = [motor for own in rig.motors.values() for motor in own]
    start, reading = [motor.position for motor in motors], rig.run(0.3)[LEG]
    faults = set(rig.faults)
    if reading.joints and not reading.fault:
        rig.driver.enable_torque(LEG, reading.joints)
    for _ in range(25):
        rig.run(TICK, {LEG: reading.joints} if reading.joints else None)
        faults |= rig.faults
        for motor in motors:
            move_unloaded(motor, TICK)
    turned = max(abs(motor.position - old) for motor, old in zip(motors, start, strict=True))
    return " ".join(faults), math.degrees(turned)


def set_hip(rig, degrees, **settings):
    """Leave settings in the hip's servo, with its shaft at this angle, and power it on."""
    servo = rig.bus.servo(HIP)
    servo.motor.position = -math.radians(degrees)
    servo.brown_out()
    for name, value in settings.items():
        servo[name] = value
    return servo


@pytest.mark.parametrize(
    ("model", "degrees", "settings", "words"),
    [
        ("XM430", -135, {"homing_offset": -900}, "Homing Offset of -900"),
        ("XM430", 135, {"homing_offset": 900}, "Homing Offset of 900"),
        ("XM430", 0, {"secondary_id": KNEE}, "Secondary ID 5"),
        ("XM430", 0, {"p_gain": 0}, "P gain"),
        ("XM430", 0, {"goal_pwm": 0}, "Goal PWM"),
        ("XM430", 0, {"drive_mode": 4}, "time-based"),
        ("XM430", 0, {"operating_mode": 16}, "operating mode 16"),
        ("MX-64", 0, {"torque_control": 1}, "torque control"),
        ("MX-28", 0, {"min_position": 4095, "resolution_divider": 4}, "multi-turn"),
        ("XM430", 178, {"max_position": 3990}, "outside its Position Limits"),
        ("AX-12", -147, {"min_position": 20}, "outside its Position Limits"),
        ("AX-12", 156, {}, "no valid reading"),
        ("AX-12", 180, {}, "make no sense"),
        ("XL-320", -156, {}, "no valid reading"),
        ("AX-12", 0, {"status_return_level": 0}, "Status Return Level"),
        ("XM430", 0, {"status_return_level": 0}, "Status Return Level"),
    ],
)
def test_what_would_turn_a_shaft_is_refused_by_name(model, degrees, settings, words):
    rig = Rig([leg_of(model, limits=140)])
    set_hip(rig, degrees, **settings)
    faults, turned = take_up(rig)
    assert turned < 0.3
    assert "hip (servo 4)" in faults
    assert words in faults
    assert rig.strengths() == [0, 0, 0]


@pytest.mark.parametrize(
    ("model", "settings", "reads"),
    [
        ("XM430", {"homing_offset": -900}, 45 - 900 * 360 / 4096),
        ("XM430", {"homing_offset": 3000}, 45),
        ("XM430", {"drive_mode": 1}, -45),
        ("XM430", {"drive_mode": 8, "goal_position": 0}, 45),
        ("XM430", {"secondary_id": 99, "status_return_level": 1, "return_delay": 0}, 45),
        ("XM430", {"bus_watchdog": -1, "goal_position": 4000}, 45),
        ("MX-28", {"multi_turn_offset": 1000, "resolution_divider": 4}, 45),
        ("AX-12", {"goal_position": 0, "torque_limit": 0, "torque_enable": 1, "lock": 1}, 45),
    ],
)
def test_settings_that_do_no_harm_are_driven_by_the_servos_own_count(model, settings, reads):
    rig = Rig([leg_of(model, limits=140)])
    set_hip(rig, 45, **settings)
    faults, turned = take_up(rig)
    assert (faults, turned < 0.3, rig.strengths()) == ("", True, [1, 1, 1])
    assert -math.degrees(rig.run(TICK)[LEG].joints[0]) == pytest.approx(reads, abs=0.2)


@pytest.mark.parametrize("model", ["XL430", "MX-28"])
def test_a_joint_turned_past_the_seam_is_refused_until_it_is_turned_back(model):
    rig = Rig([leg_of(model, limits=175)])
    servo = set_hip(rig, 172)
    rig.run(0.1)
    servo.motor.position = -math.radians(190)
    faults, turned = take_up(rig)
    assert "was turned 10° past its encoder's seam" in faults
    assert (turned, rig.run(TICK)[LEG].joints) == (0, None)
    servo.motor.position = -math.radians(172)
    rig.run(0.1)
    assert (take_up(rig)[0], rig.strengths()) == ("", [1, 1, 1])


def test_a_servo_that_was_powered_on_past_the_seam_does_not_go_the_long_way_round():
    leg = leg_of("XL430")
    servos = (leg.servos[0].model_copy(update={"offset": math.radians(130)}), *leg.servos[1:])
    rig = Rig([leg.model_copy(update={"servos": servos})])
    set_hip(rig, 60)  # The shaft is at 190°, which reads as -170°. The joint ends at 175°.
    assert "long way round" in take_up(rig)[0]


def test_a_shaft_that_slips_over_the_seam_just_before_torque_on_is_let_go_at_once():
    rig = Rig([leg_of("XL430", limits=180)])
    servo, write = set_hip(rig, 179.8), rig.write

    def slip(data):
        if data[7:9] == bytes([0x83, 64]):
            servo.motor.position = -math.radians(180.2)
        write(data)

    rig.write = slip
    faults, turned = take_up(rig)
    assert ("moved while" in faults, turned < 1, servo.motor.strength) == (True, True, 0)


@pytest.mark.parametrize("model", ["AX-12", "XM430"])
def test_a_limp_joint_that_moved_since_its_reading_is_not_thrown_back(model):
    rig = Rig([leg_of(model)])
    joints = rig.run(0.1)[LEG].joints
    rig.motors[LEG][1].position += math.radians(15)
    rig.driver.enable_torque(LEG, joints)
    reading = rig.run(0.2)[LEG]
    caught = pytest.approx(joints[1] + math.radians(15), abs=math.radians(0.5))
    assert (reading.fault, rig.strengths()) == (None, [1, 1, 1])
    assert (rig.motors[LEG][1].position, reading.held_goals[1]) == (caught, caught)


def test_a_secondary_id_in_another_limb_holds_both_back():
    rig = Rig([leg_of("XL430"), leg_of("XL430", name=OTHER)])
    rig.bus.servo(11)["secondary_id"] = KNEE
    assert "left_middle knee (servo 11) has Secondary ID 5" in rig.run(0.1)[LEG].fault
    rig.driver.enable_torque(LEG, POSE)
    rig.run(0.2)
    assert not any(rig.strengths() + rig.strengths(OTHER))


def test_a_holding_servo_that_reports_an_impossible_jump_gets_no_more_goals():
    rig = Rig([leg_of("AX-12")])
    take_up(rig)
    rig.motors[LEG][1].position += math.radians(120)
    assert "cannot have reached" in rig.run(0.2, {LEG: POSE})[LEG].fault
    rig.run(0.1, {LEG: MOVED})
    assert rig.goals() == (MOVED[0], POSE[1], MOVED[2])


@pytest.mark.parametrize("model", ["AX-12", "XM430"])
@pytest.mark.parametrize(("baud", "latency"), [(1_000_000, 0.016), (57_600, 0), (57_600, 0.016)])
def test_goals_stand_still_until_every_servo_holds(model, baud, latency):
    rig = Rig([leg_of(model, baud)])
    feed = rig.bus.feed
    rig.bus.feed = lambda data, now: [(at + latency, reply) for at, reply in feed(data, now)]
    rig.driver.enable_torque(LEG, rig.run(0.5)[LEG].joints)
    for _ in range(50):
        if all(rig.strengths()):
            break
        reading = rig.run(TICK, {LEG: MOVED})[LEG]
        for motor in rig.motors[LEG]:
            assert not motor.strength or motor.goal == pytest.approx(motor.position, abs=COUNT)
        assert all(rig.strengths()) or reading.torque_pending
    reading = rig.run(0.3, {LEG: MOVED})[LEG]
    assert (rig.goals(), reading.torque_pending, reading.fault) == (MOVED, False, None)


def test_a_servo_that_never_confirms_is_a_fault_and_its_limb_stands_still():
    rig = Rig([leg_of("XM430")])
    joints, write = rig.run(0.1)[LEG].joints, rig.write
    rig.write = lambda data: None if data[7:13] == bytes([0x83, 64, 0, 1, 0, KNEE]) else write(data)
    rig.driver.enable_torque(LEG, joints)
    assert "knee (servo 5) does not take" in rig.run(0.8, {LEG: MOVED})[LEG].fault
    assert rig.goals() == POSE


@pytest.mark.parametrize("model", ["AX-12", "XM430"])
@pytest.mark.parametrize("restarts_at", ["the goal", "the torque"])
def test_a_servo_that_restarts_while_its_torque_comes_on_is_a_fault(model, restarts_at):
    rig = Rig([leg_of(model)])
    knee, write = rig.bus.servo(KNEE), rig.write
    # A speed limit left by an earlier user shows a restart that comes before any read-back.
    knee["moving_speed"] = 1 if restarts_at == "the goal" else 0
    torque_on = bytes([0x83, 24, 1, KNEE, 1] if model == "AX-12" else [0x83, 64, 0, 1, 0, KNEE, 1])

    def write_and_restart(data):
        write(data)
        if knee["moving_speed"] > 1 and (restarts_at == "the goal" or torque_on in data):
            knee.brown_out()
            rig.write = write

    joints = rig.run(0.1)[LEG].joints
    rig.write = write_and_restart
    rig.driver.enable_torque(LEG, joints)
    assert "knee (servo 5) restarted" in rig.run(0.5, {LEG: MOVED})[LEG].fault
    assert rig.goals() == POSE


def test_a_new_driver_learns_the_goal_of_a_tool_that_no_watchdog_has_slackened():
    arm = with_model(load_robot("eurobot").limbs[0], "XM430")
    tool = arm.tool.model_copy(
        update={"servo": arm.tool.servo.model_copy(update={"model": "XM430"})}
    )
    arm = arm.model_copy(update={"tool": tool}).with_tool_as_joint()
    rig = Rig([arm])
    joints = rig.run(0.1)[arm.name].joints
    assert rig.run(TICK)[arm.name].held_goals == (None,) * 5
    rig.driver.enable_torque(arm.name, joints)
    rig.run(0.2, {arm.name: (*joints[:4], 0.5)})
    rig.time += 2  # The slave has died.
    rig.driver = type(rig.driver)([arm], rig)
    assert rig.run(0.1)[arm.name].held_goals[-1] == pytest.approx(0.5, abs=0.002)
