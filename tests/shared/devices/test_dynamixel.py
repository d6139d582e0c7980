import math
from itertools import pairwise

import pytest

from limbcast_shared.devices.dynamixel import AX_12, MODELS, model_numbered, servo_model
from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import Servo


@pytest.mark.parametrize("name", ["AX-12", "AX-12A", "ax12", "Ax-12a", "ax_12+"])
def test_a_model_is_found_however_it_is_spelt(name):
    assert servo_model(name) is AX_12


def test_an_unknown_model_is_answered_with_the_known_ones():
    with pytest.raises(BadInput, match=r"'SG90'.*AX-12"):
        servo_model("SG90")


def test_a_model_is_found_by_its_number():
    assert model_numbered(12) is AX_12
    assert model_numbered(512) is None


@pytest.mark.parametrize(("degrees", "count"), [(0, 512), (100, 853), (-100, 171), (149.9, 1023)])
def test_1023_counts_span_300_degrees(degrees, count):
    assert AX_12.count(math.radians(degrees)) == count
    assert math.degrees(AX_12.angle(count)) == pytest.approx(degrees, abs=0.15)


@pytest.mark.parametrize(("angle", "count"), [(2.7, 1023), (-2.7, 0), (1e308, 1023), (-1e308, 0)])
def test_an_angle_beyond_the_travel_gives_its_end(angle, count):
    assert AX_12.count(angle) == count


def test_the_direction_applies_before_the_offset():
    servo = Servo(id=1, model="AX-12", direction=-1, offset=math.radians(20))
    assert AX_12.joint_count(servo, math.radians(120)) == 171
    assert AX_12.joint_angle(servo, 171) == pytest.approx(math.radians(120))


@pytest.mark.parametrize(
    ("name", "number", "protocol", "goal", "factory_baud", "degrees"),
    [
        ("ax-18a", 18, 1, 30, 1_000_000, 300),
        ("MX-28", 29, 1, 30, 57600, 360),
        ("MX-64", 310, 1, 30, 57600, 360),
        ("MX-28 (2.0)", 30, 2, 116, 57600, 360),
        ("MX-64(2.0)", 311, 2, 116, 57600, 360),
        ("XL320", 350, 2, 30, 1_000_000, 300),
        ("XL430", 1060, 2, 116, 57600, 360),
        ("XM430", 1020, 2, 116, 57600, 360),
        ("XM430-W210", 1030, 2, 116, 57600, 360),
        ("XL330", 1200, 2, 116, 57600, 360),
        ("XL330-M077", 1190, 2, 116, 57600, 360),
        ("MX-106", 320, 1, 30, 57600, 360),
        ("MX-106(2.0)", 321, 2, 116, 57600, 360),
        ("2XL430", 1090, 2, 116, 57600, 360),
        ("XM540", 1120, 2, 116, 57600, 360),
        ("XM540-W150", 1130, 2, 116, 57600, 360),
        ("XH430", 1000, 2, 116, 57600, 360),
        ("XH430-W210", 1010, 2, 116, 57600, 360),
        ("XC430", 1070, 2, 116, 57600, 360),
        ("XC430-W240", 1080, 2, 116, 57600, 360),
        ("XC330", 1240, 2, 116, 57600, 360),
        ("XC330-M181", 1230, 2, 116, 57600, 360),
        ("XC330-T288", 1220, 2, 116, 57600, 360),
        ("XC330-T181", 1210, 2, 116, 57600, 360),
    ],
)
def test_each_model_is_as_in_the_e_manual(name, number, protocol, goal, factory_baud, degrees):
    model = servo_model(name)
    assert model is model_numbered(number)
    assert (model.protocol, model.registers["goal_position"].address) == (protocol, goal)
    assert model.baud_value(factory_baud) == model.registers["baud"].default
    assert math.degrees(model.travel[1] - model.travel[0]) == pytest.approx(degrees, abs=0.1)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_registers_do_not_overlap_and_hold_their_defaults(model):
    registers = sorted(model.registers.values(), key=lambda register: register.address)
    assert all(first.end <= second.address for first, second in pairwise(registers))
    for register in registers:
        if register.limits:
            assert register.limits[0] <= register.default <= register.limits[1] < 256**register.size
