"""Files as people save them, and the place of each mistake."""

import codecs
import os
import re

import pytest

from limbcast_shared.errors import BadInput
from limbcast_shared.files.robot.loader import load_robot, robot_path
from limbcast_shared.files.text_files import edit_text, read_text, write_atomically

CLEAN = robot_path("phantomx").read_text("utf-8") + "# Größe: 5 µm – ±1°\n"
SAVED = {
    "mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 bare": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode("mac-roman"),
    "shift-jis": ("# 六脚ロボット、表\n" + CLEAN).encode("shift-jis", "replace"),
}


@pytest.mark.parametrize("kind", SAVED)
def test_however_it_was_saved_it_reads_alike_and_an_edit_keeps_its_bytes(tmp_path, kind):
    path = tmp_path / "ROBOT.TOML"
    path.write_bytes(SAVED[kind])
    assert load_robot(path) == load_robot("phantomx")
    edit_text(path, lambda text: text.replace("lift_mm = 38\n", "lift_mm = 20\n"))
    assert load_robot(path).body.lift == pytest.approx(0.02)
    edit_text(path, lambda text: text.replace("lift_mm = 20", "lift_mm = 38"))
    assert path.read_bytes() == SAVED[kind]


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


def test_a_file_that_was_cut_off_is_named(tmp_path):
    (tmp_path / "cut").write_bytes(SAVED["utf-16"][:-1])
    with pytest.raises(BadInput, match="cut off"):
        read_text(tmp_path / "cut")


def test_a_write_keeps_the_link_the_mode_and_the_owner(tmp_path):
    real, link = tmp_path / ("long" * 63), tmp_path / "link"
    real.touch(0o640)
    link.symlink_to(real)
    if os.geteuid() == 0:
        os.chown(real, 1234, 1234)
    before = real.stat()
    write_atomically(link, "new")
    after = real.stat()
    assert (after.st_mode, after.st_uid) == (before.st_mode, before.st_uid)
    assert (real.read_text(), set(tmp_path.iterdir())) == ("new", {real, link})


def test_a_new_file_is_as_private_as_the_umask_says(tmp_path):
    before = os.umask(0o077)
    try:
        write_atomically(tmp_path / "new", "")
    finally:
        os.umask(before)
    assert (tmp_path / "new").stat().st_mode & 0o777 == 0o600


def test_a_pipe_is_not_replaced_by_a_file(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with pytest.raises(BadInput, match="a pipe"):
        write_atomically(pipe, "text")
    assert pipe.is_fifo()
