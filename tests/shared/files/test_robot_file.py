import re
import tomllib

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import cmbot_facts
from limbcast_shared.errors import BadInput
from limbcast_shared.files.robot.loader import load_robot, parse_robot, robot_path
from limbcast_shared.kinematics.chain import Chain
from support import ROOT

TEXT = robot_path("cmbot").read_text()
WITH_ARM = (ROOT / "examples/hexapod-with-arm.toml").read_text()


def test_the_built_in_cmbot_is_the_one_of_the_report():
    robot = load_robot("CMBot")
    joints = np.random.default_rng(0).uniform(-40, 40, (6, 3))
    feet = [
        Chain(limb).global_tip_pose(np.radians(q))[:3, 3]
        for limb, q in zip(robot.limbs, joints, strict=True)
    ]
    assert np.array(feet) * 1000 == pytest.approx(cmbot_facts.global_feet(joints))
    for name, (*_, first, directions) in cmbot_facts.LEGS.items():
        servos = [(servo.id, servo.direction) for servo in robot.limb(name).servos]
        assert servos == list(enumerate(directions, first))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[120, 0, -100]", "[150, 0, -20]", "below the chassis"),
        ("ids = [4, 5, 6]", "ids = [4, 5, 5]", "duplicate id 5"),
        ("ids = [4, 5, 6]", "ids = [4, 5]", "3 joints need 3 values"),
        ("[-90, 90]", "[90, -90]", "lower limit must come first"),
        ("mass_g = 1400", "mass_g = nan", "finite"),
        ('template = "leg"', 'template = "lge"', "did you mean 'leg'"),
        ("speed_deg_s = 354", "speed_mm_s = 10", "does not belong to a joint that turns"),
        ("rate_hz = 50", "link_radius_mm = 9", "belongs to an arm"),
    ],
)
def test_a_mistake_is_named_with_its_line(old, new, words):
    line = TEXT[: TEXT.index(old)].count("\n") + 1
    with pytest.raises(BadInput, match=re.escape(words)) as error:
        parse_robot(TEXT.replace(old, new, 1), "mine.toml")
    assert re.search(rf"mine\.toml.*line {line}\b", str(error.value))


def test_a_walker_that_lost_its_body_is_not_taken_for_arms():
    with pytest.raises(BadInput, match=r"stance_mm: .*\[body\]"):
        parse_robot(TEXT[: TEXT.index("[body]")] + TEXT[TEXT.index("[templates.leg]") :])


def test_a_robot_with_a_body_may_have_arms_too():
    zone = "[zones.mast]\ncentre_mm = [-80, 0, 80]\nradius_mm = 30\n"
    robot = parse_robot(WITH_ARM.replace('role = "arm"', 'role = "Arm"') + zone)
    assert robot.legs == list(load_robot("phantomx").limbs)
    [arm] = robot.arms
    assert (arm.stance, arm.tool.kind, arm.zones[0].name) == (None, "fingers", "mast")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('role = "arm"', 'role = "leg"', 'belongs to an arm, not to a leg: .*role = "arm"'),
        ('role = "arm"', 'role = "hand"', "line 15: limbs.arm.role: .*'leg' or 'arm'"),
        ('role = "arm"', 'role = "arm"\ntemplate = "leg"', "stance_mm: belongs to a leg: arm has"),
        ('port = "/dev/ttyUSB1"\nids = [19', 'port = "/dev/ttyUSB0"\nids = [3', "duplicate id 3"),
        ("id = 23", "id = 254", "limbs.arm.tool: .*0 to 253, not 254"),
        ("stance_mm = [147, 0, -90]", 'role = "arm"', "line 9: body: a body needs legs"),
    ],
)
def test_roles_that_make_no_sense_are_explained(old, new, words):
    with pytest.raises(BadInput, match=words):
        parse_robot(WITH_ARM.replace(old, new, 1))


def test_a_leg_needs_a_body_and_zones_need_an_arm():
    with pytest.raises(BadInput, match=r"limbs\.arm\.role: .*\[body\]"):
        parse_robot(robot_path("puma560").read_text() + 'role = "leg"')
    with pytest.raises(BadInput, match="only arms have forbidden zones"):
        parse_robot(TEXT + "[zones.mast]\ncentre_mm = [0, 0, 80]\nradius_mm = 30")


def test_wrong_names_are_answered_with_right_ones():
    with pytest.raises(BadInput, match="did you mean 'cmbot'"):
        load_robot("cmbott")
    with pytest.raises(BadInput, match="did you mean 'left_front'"):
        load_robot("cmbot").limb("left_frnt")


@settings(max_examples=80)
@given(st.integers(0, len(TEXT)), st.integers(0, 12), st.text('[]{}=,."#\n-01e a', max_size=4))
@example(place=5, length=3, insert="=")  # Inside the first comment.
def test_a_damaged_file_loads_or_is_bad_input(place, length, insert):
    text = TEXT[:place] + insert + TEXT[place + length :]
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        with pytest.raises(BadInput):
            parse_robot(text)
        return
    if content == tomllib.loads(TEXT):
        assert parse_robot(text) == load_robot("cmbot")
        return
    try:
        robot = parse_robot(text)
    except BadInput:
        return  # A changed value may or may not be a valid one.
    assert all(len(limb.servos) == len(limb.joints) for limb in robot.limbs)
