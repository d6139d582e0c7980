"""Reading files as people save them, and writing them atomically."""

import codecs
import os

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
