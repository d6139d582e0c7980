"""Every packet from the makers' documents and clients, against the emulators and the codecs."""

import pytest

from bus_servo_support import VECTORS, Bench
from limbcast_shared.devices.feetech.models import SCS0009, STS3215
from limbcast_shared.devices.lx16a.models import LX_16A
from limbcast_slave.drivers.feetech.rules import FeetechBus
from limbcast_slave.drivers.lx16a.bus import Lx16aBus
from limbcast_slave.drivers.servo_bus.poller import POSITION, Poller
from servo_support import ScriptedLine

MODEL = {"sts": STS3215, "scs": SCS0009, "lx16a": LX_16A}
SO101 = [2047, 900, 3100, 2800, 2047, 1500]
# What the servos 1, 2, ... measure when a packet comes.
BEFORE = {
    ("sts", "read_position"): [{"count": 1304}],
    ("sts", "sync_read"): [
        {"count": 2048, "volts": 12.1, "celsius": 30},
        {"count": 2047, "volts": 11.9, "celsius": 35},
    ],
    ("sts", "negative_readings"): [{"count": -100, "speed": -200, "phase": 0x1C}],
    ("sts", "negative_load"): [{"load": -0.3}],
    ("sts", "overload"): [{"overloaded": True}],
    ("sts", "so101_positions"): [{"count": count} for count in SO101],
    ("scs", "read_position"): [{"count": 700}],
    ("lx16a", "position_negative"): [{"count": -12}],
    ("lx16a", "temperature"): [{"celsius": 41}],
    ("lx16a", "who"): [{"id": 7}],
}
# What their registers hold afterwards.
GOAL = {"goal_position": 2048, "moving_speed": 1000, "torque_enable": 1}
AFTER = {
    ("sts", "write_goal"): [GOAL],
    ("sts", "reg_write"): [{"torque_enable": 0}],
    ("sts", "sync_write"): [GOAL] * 4,
    ("sts", "recentre"): [{"present_position": 1024}],
    ("sts", "unlock"): [{"eeprom_lock": 0}],
    ("sts", "write_pos_ex"): [{"acceleration": 50, "goal_position": 3000, "moving_speed": 2400}],
    ("sts", "homing_negative"): [{"homing_offset": -1000, "present_position": 3048}],
    ("sts", "wheel_negative"): [{"moving_speed": -500}],
    ("sts", "so101_goals"): [{"goal_position": count} for count in SO101],
    ("scs", "write_goal"): [{"goal_position": 512, "moving_speed": 1000}],
    ("scs", "unlock"): [{"eeprom_lock": 0}],
    ("scs", "sync_write"): [{"goal_position": goal, "goal_time": 500} for goal in (200, 800)],
    ("lx16a", "move"): [{"goal_position": 500, "move_time": 1000, "torque_enable": 1}],
    ("lx16a", "move_staged"): [{"goal_position": 500, "torque_enable": 0}],
    ("lx16a", "torque_on"): [{"torque_enable": 1}],
    ("lx16a", "offset"): [{"homing_offset": -20}],
    ("lx16a", "motor_mode"): [{"operating_mode": 1, "motor_speed": -500}],
}


def prepare(servo, count=None, speed=0, load=0.0, volts=None, celsius=32, overloaded=False, **rest):
    if count is not None:
        servo.motor.position = servo.model.angle(count)
    servo.motor.velocity, servo.motor.load = speed * servo.model.speed_unit, load
    servo._temperature = celsius
    if overloaded:
        servo.overload()
    if volts:
        servo["max_voltage"] = 140
        servo.set_voltage(volts)
    for name, value in {"torque_enable": 0, **rest}.items():
        servo[name] = value


@pytest.mark.parametrize("key", VECTORS, ids="-".join)
def test_the_emulator_answers_as_documented(key):
    before, after = BEFORE.get(key, [{}]), AFTER.get(key, [{}])
    bench = Bench(key[0], ids=range(1, max(len(before), len(after)) + 1))
    for servo_id, state in enumerate(before, 1):
        prepare(bench.bus.servo(servo_id), **state)
    request, reply = VECTORS[key]
    assert bench.exchange(request) == reply
    for servo_id, registers in enumerate(after, 1):
        assert {name: bench.bus.servo(servo_id)[name] for name in registers} == registers


def bus_of(series, *replies, echo=False):
    bus_class = Lx16aBus if series == "lx16a" else FeetechBus
    return bus_class(ScriptedLine(*replies, echo=echo), 115_200)


@pytest.mark.parametrize("key", VECTORS, ids="-".join)
def test_the_codec_frames_each_request_as_documented(key):
    request, _ = VECTORS[key]
    assert bus_of(key[0]).send(1, request[2], request[4], request[5:-1]) == request


@pytest.mark.parametrize("echo", [False, True])
@pytest.mark.parametrize(
    ("series", "name", "values"),
    [
        ("sts", "read_position", {"present_position": 1304}),
        ("sts", "model", {"model_number": 777}),
        ("sts", "negative_readings", {"present_position": -100, "present_speed": -200}),
        ("sts", "negative_load", {"present_load": -300}),
        ("sts", "overload", {"present_position": 2048}),
        ("scs", "model", {"model_number": 1284}),
        ("scs", "read_position", {"present_position": 700}),
        ("lx16a", "position", {"present_position": 500}),
        ("lx16a", "position_negative", {"present_position": -12}),
        ("lx16a", "voltage", {"present_voltage": 7400}),
        ("lx16a", "temperature", {"present_temperature": 41}),
        ("lx16a", "alarm_mask", {"led_alarms": 7}),
    ],
)
def test_the_codec_reads_registers_by_name(series, name, values, echo):
    request, reply = VECTORS[series, name]
    bus = bus_of(series, reply, echo=echo)
    answer = bus.read(1, MODEL[series], values)
    assert (bus.line.sent, answer.values) == ([request], values)
    assert answer.status == (0x20 if name == "overload" else 0)


MOVE = ("goal_position", "goal_time", "moving_speed")


@pytest.mark.parametrize(
    ("series", "name", "registers", "rows"),
    [
        ("sts", "sync_write", MOVE, [(2048, 0, 1000)] * 4),
        ("sts", "so101_goals", MOVE[:1], [(count,) for count in SO101]),
        ("scs", "sync_write", MOVE, [(200, 500, 0), (800, 500, 0)]),
        ("lx16a", "move", ("goal_position", "move_time"), [(500, 1000)]),
        ("lx16a", "torque_off", ("torque_enable",), [(0,)]),
        ("lx16a", "motor_mode", ("operating_mode", "unused", "motor_speed"), [(1, 0, -500)]),
    ],
)
def test_the_codec_writes_registers_by_name(series, name, registers, rows):
    bus = bus_of(series)
    bus.sync_write(MODEL[series], registers, dict(enumerate(rows, 1)))
    assert bus.line.sent == [VECTORS[series, name][0]]


def test_one_sync_read_brings_the_positions_of_an_so101():
    request, reply = VECTORS["sts", "so101_positions"]
    bus, counts = bus_of("sts", reply, echo=True), []
    receivers = dict.fromkeys(range(1, 7), lambda answer, _: counts.extend(answer.values.values()))
    Poller(bus).ask(STS3215, POSITION, receivers, 0.0)
    assert (bus.line.sent, counts) == ([request], SO101)


def test_a_late_voltage_of_an_lx16a_is_not_taken_for_its_position():
    bus, answers = bus_of("lx16a", VECTORS["lx16a", "voltage"][1]), []
    Poller(bus).ask(LX_16A, POSITION, {1: lambda answer, _: answers.append(answer)}, 0.0)
    assert answers == []
