import math
from itertools import pairwise

import pytest

from limbcast_shared.dynamixel import AX_12, model_numbered, servo_model
from limbcast_shared.errors import BadInput
from limbcast_shared.robot import Servo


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


def test_registers_do_not_overlap_and_hold_their_defaults():
    registers = list(AX_12.registers.values())
    assert all(first.end <= second.address for first, second in pairwise(registers))
    for register in registers:
        if register.limits:
            assert register.limits[0] <= register.default <= register.limits[1] < 256**register.size
