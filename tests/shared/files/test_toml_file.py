"""Each mistake in a TOML file is reported with its place and its cause."""

import re

import pytest

from limbcast_shared.errors import BadInput
from limbcast_shared.files.robot.loader import load_robot, robot_path

CLEAN = robot_path("phantomx").read_text("utf-8")


def edited(tmp_path, *edits):
    text = CLEAN
    for old, new in edits:
        assert old in text
        text = text.replace(old, new, 1)
    path = tmp_path / "robot.toml"
    path.write_text(text, "utf-8")
    return path


def test_a_name_may_be_in_any_letter_case(tmp_path):
    edits = ('"leg"', '"Leg"'), ("stance_mm", 'convention = "DH"\nstance_mm')
    assert load_robot(edited(tmp_path, *edits)) == load_robot("PhantomX")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("mount_mm = [0, 100", "mount_m = [0, 100", "did you mean 'mount_mm'"),
        ("a_mm = 66", "A_mm = 66", "did you mean 'a_mm'"),
        ("[14, 16, 18]", "[14, 16, 3]", "duplicate id 3: left_front femur"),
        ("lift_mm = 38", "lift_mm = 38,5", "a point, not a comma"),
        ("a_mm = 66", "a_mm = 66,5", "a point, not a comma"),
        ("lift_mm = 38", 'lift_mm = "38,5"', "a point, not a comma"),
        ("[147, 0, -90]", "[147,5, 0, -90]", "a point, not a comma"),
        ("lift_mm = 38", "lift_mm = 38 mm", "its unit is in the key"),
        ('"AX-12"', "“AX-12”", "typographic"),
        ("[147, 0, -90]", "[300, 0, -90]", "too far"),
        ("[limbs.left_rear]", '[limbs."hinten links"]', "a name takes only"),
        ("[0, 14, -48]", "[0, 14,5, -48]", "a point, not a comma"),
        ("[240, 120, 45]", "[0.24, 0.12, 0.045]", "not metres"),
        ('"AX-12"', '"AX-21"', "unknown servo model 'AX-21'"),
        ('"phantomx"', '"Käfer"', "a name takes only"),
        ("format = 1", "format = 2", "newer limbcast"),
    ],
)
def test_a_mistake_gives_the_file_the_line_and_the_cause(tmp_path, old, new, words):
    path = edited(tmp_path, (old, new))
    line = CLEAN[: CLEAN.index(old)].count("\n") + 1
    with pytest.raises(BadInput, match=rf"robot\.toml.*line {line}\b.*{words}"):
        load_robot(path)


def test_lengths_in_metres_are_noticed(tmp_path):
    edits = [(f"a_mm = {mm},", f"a_mm = {mm / 1000},") for mm in (52, 66, 133)]
    with pytest.raises(BadInput, match=r"line \d+: templates\.leg\.joints.*not metres"):
        load_robot(edited(tmp_path, *edits))


def test_a_missing_key_is_not_blamed_on_a_namesake(tmp_path):
    with pytest.raises(BadInput, match=r"robot\.toml: name: a value is missing"):
        load_robot(edited(tmp_path, ('name = "phantomx"', "")))


def test_mounts_in_metres_are_noticed(tmp_path):
    mounts = re.findall(r"mount_mm = \[(\S+), (\S+), 0", CLEAN)
    edits = [(f"[{x}, {y}, 0]", f"[{x}e-3, {y}e-3, 0]") for x, y in mounts]
    with pytest.raises(BadInput, match=r"limbs\.left_front\.mount_mm.*not metres"):
        load_robot(edited(tmp_path, *edits))
