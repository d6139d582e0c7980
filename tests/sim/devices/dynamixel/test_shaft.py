"""What an emulated servo's settings do to its shaft, by the ROBOTIS e-manual's rules."""

import math

import pytest

from limbcast_shared.errors import BadInput, Refused
from limbcast_shared.model.robot import Servo
from limbcast_sim.devices.dynamixel.emulator import DynamixelEmulator
from limbcast_sim.world.servo_world import move_unloaded
from servo_support import ROBOT
from support import rig_of


class Bench:
    """One servo, reached by its instructions. Angles are the shaft's, in degrees."""

    def __init__(self, model, degrees=0.0):
        limb = ROBOT.limbs[0].model_copy(update={"servos": (Servo(id=1, model=model),)})
        [self.motor] = DynamixelEmulator.motors_for(limb)
        self.motor.position = math.radians(degrees)
        self.servo = DynamixelEmulator([limb], {limb.name: [self.motor]}).servo(1)

    def address(self, name):
        model = self.servo.model
        return model.registers[name].address.to_bytes(model.protocol, "little")

    def write(self, **values):
        for name, value in values.items():
            data = value.to_bytes(self.servo.model.registers[name].size, "little", signed=value < 0)
            error, _ = self.servo.execute(3, self.address(name) + data, True)
            if error:
                return error
        return 0

    def position(self):
        model = self.servo.model
        size = model.registers["present_position"].size.to_bytes(model.protocol, "little")
        _, data = self.servo.execute(2, self.address("present_position") + size, True)
        return int.from_bytes(data, "little", signed=True)

    def run(self, seconds=4.0):
        for _ in range(round(seconds / 0.01)):
            move_unloaded(self.motor, 0.01)
        return pytest.approx(math.degrees(self.motor.position), abs=0.3)


@pytest.mark.parametrize(
    ("model", "settings", "count"),
    [
        ("XM430", {"homing_offset": 0}, 2560),
        ("XM430", {"homing_offset": -900}, 1660),
        ("XM430", {"homing_offset": 1025}, 2560),
        ("XM430", {"homing_offset": 5000, "operating_mode": 4}, 7560),
        ("XM430", {"drive_mode": 1}, 1536),
        ("XM430", {"drive_mode": 1, "homing_offset": 100}, 1636),
        ("MX-28", {"multi_turn_offset": 1024, "resolution_divider": 4}, 2560),
        ("MX-28", {"multi_turn_offset": 1024, "resolution_divider": 4, "min_position": 4095}, 1664),
    ],
)
def test_settings_shift_the_reading_and_the_goal_alike(model, settings, count):
    bench = Bench(model, 45)
    assert bench.write(**settings) == 0
    assert bench.position() == count
    assert bench.write(goal_position=count, torque_enable=1) == 0
    assert bench.run() == 45


def test_a_limp_x_servo_counts_past_the_seam_and_folds_back_at_torque_on():
    bench = Bench("XL430", 170)
    bench.motor.position = math.radians(190)
    assert bench.position() == 4210
    bench.write(goal_position=4095, torque_enable=1)
    assert bench.position() == 114
    assert bench.run() == 540


def test_a_homing_offset_moves_the_seam_as_a_user_of_the_robotis_forum_found():
    bench = Bench("XL430")
    bench.write(homing_offset=-512, goal_position=3700, torque_enable=1)
    before = bench.run().expected
    bench.write(torque_enable=0)
    assert bench.position() == 3700
    bench.write(torque_enable=1)
    assert bench.position() == -396
    assert bench.run() == before + 360


def test_an_mx_wraps_at_the_seam():
    bench = Bench("MX-28", 170)
    bench.motor.position = math.radians(190)
    assert bench.position() == 114


@pytest.mark.parametrize("model", ["AX-12", "XL-320"])
def test_a_potentiometer_has_no_valid_reading_in_its_dead_zone(model):
    assert (Bench(model, 155).position(), Bench(model, -155).position()) == (1023, 0)
    bench = Bench(model, 180)
    assert len({bench.position() for _ in range(10)}) > 5


@pytest.mark.parametrize(
    ("model", "settings", "degrees"),
    [
        ("AX-12", {}, 9.4),
        ("AX-12", {"cw_slope": 100, "ccw_slope": 100}, 18.8),
        ("XL430", {}, 15.6),
        ("XM430", {}, 12.4),
        ("XL330", {}, 24.9),
        ("XM430", {"p_gain": 1600}, 6.2),
    ],
)
def test_the_gain_sets_how_far_from_its_goal_a_servo_reaches_full_drive(model, settings, degrees):
    bench = Bench(model)
    bench.write(led=0, **settings)
    assert math.degrees(bench.motor.band) == pytest.approx(degrees, abs=0.06)


@pytest.mark.parametrize(("firmware", "degrees"), [(42, 45), (41, 90)])
def test_a_time_based_profile_takes_its_milliseconds(firmware, degrees):
    bench = Bench("XM430")
    bench.servo["firmware"] = firmware
    bench.write(drive_mode=4, torque_enable=1, moving_speed=2000, goal_position=3072)
    assert bench.run(1.0) == degrees


@pytest.mark.parametrize(
    ("model", "firmware", "on"), [("XM430", 45, 1), ("XL330", 45, 0), ("MX-28(2.0)", 46, 0)]
)
def test_a_goal_switches_the_torque_on_where_the_firmware_has_that_mode(model, firmware, on):
    bench = Bench(model)
    bench.servo["firmware"] = firmware
    bench.write(drive_mode=8, goal_position=2048)
    assert bench.servo["torque_enable"] == on


@pytest.mark.parametrize(
    ("model", "settings", "degrees"),
    [
        ("XM430", {"operating_mode": 1, "goal_velocity": -100}, -100 * 0.229 * 6 * 4),
        ("XM430", {"operating_mode": 16}, 46 * 6 * 4),
        ("XM430", {"operating_mode": 4, "goal_position": -2048}, -360),
        ("MX-28", {"max_position": 0, "moving_speed": 1024 + 100}, -100 * 0.114 * 6 * 4),
        ("MX-28", {"min_position": 4095, "goal_position": 6144}, 360),
    ],
)
def test_other_modes_turn_the_shaft_beyond_one_turn(model, settings, degrees):
    bench = Bench(model)
    assert bench.write(**settings, torque_enable=1) == 0
    assert bench.run() == degrees


def test_a_model_without_a_current_sensor_refuses_the_current_modes():
    assert [Bench(model).write(operating_mode=5) for model in ("XL430", "XM430")] == [4, 0]


def test_presets_and_turns_by_hand_are_checked():
    bench = Bench("AX-12")
    with pytest.raises(BadInput, match="homing_offset"):
        bench.servo.preset(homing_offset=1)
    bench.servo.preset(torque_enable=1)
    with pytest.raises(Refused, match="torque off"):
        bench.servo.turn_by_hand(0.1)


def test_physics_follows_a_hand_and_a_changed_gain():
    def sag(gain):
        simulator = rig_of("eurobot", physics=True).simulator
        emulator, servo_id = simulator.find_servo("left", "shoulder")
        servo = emulator.servo(servo_id)
        servo.turn_by_hand(math.radians(40))
        simulator.advance_to(0.1)
        assert math.degrees(servo.motor.position) == pytest.approx(70, abs=0.2)
        servo.preset(p_gain=gain, torque_enable=1)
        for step in range(10, 200):
            simulator.advance_to(step / 100)
        return servo.motor.position - servo.motor.goal

    assert sag(8) / sag(16) == pytest.approx(2, rel=0.15)
