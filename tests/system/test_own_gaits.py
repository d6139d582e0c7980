import os
import shutil
import sys
from contextlib import closing

import pytest

import limbcast
from cmbot_facts import STANDING
from limbcast_master.planning import worker
from support import ROOT, rig_of

EXAMPLE = (ROOT / "examples/caterpillar_gait.py").read_text()


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "gaits").mkdir()
    return tmp_path / "gaits"


def walking(rig):
    robot = rig.client()
    robot.stand()
    robot.drive(0.04)
    return robot


def test_a_file_is_loaded_again_after_an_edit_and_not_before(folder):
    robot = walking(rig_of(gaits=folder, start=STANDING))
    (folder / "mine.py").write_text(EXAMPLE)
    robot.use_gait("./mine.py")
    (folder / "mine.py").write_text(EXAMPLE.replace("PERIOD = 1.8", "PERIOD = 2.2"))
    robot.drive(0.03)
    assert robot.status()["period"] == pytest.approx(1.8)
    robot.use_gait(folder / "mine.py")
    assert robot.status()["period"] == pytest.approx(2.2)


def test_no_code_is_run_from_outside_the_gaits_folder(folder):
    outside, proof = folder.parent / "outside.py", folder.parent / "ran"
    outside.write_text(f"open({str(proof)!r}, 'w').close()\n{EXAMPLE}")
    (folder / "link.py").symlink_to(outside)
    robot = rig_of(gaits=folder).client()
    for name in (outside, "../outside.py", "link.py"):
        with pytest.raises(limbcast.Refused, match="outside the master's gaits folder"):
            robot.use_gait(name)
    assert not proof.exists()
    shutil.copy(outside, folder)
    robot.use_gait("outside.py")
    assert proof.exists()


def test_a_broken_file_is_refused_and_the_walk_goes_on(folder):
    robot = walking(rig_of(gaits=folder, start=STANDING))
    for text, words in [
        ("def gait(:", "SyntaxError"),
        ("x = 1", "must define `gait"),
        ("raise SystemExit", "SystemExit"),
        ("def gait(walker, velocity):\n    return 1 / 0", "ZeroDivisionError in line 2"),
    ]:
        (folder / "bad.py").write_text(text)
        with pytest.raises(limbcast.LimbcastError, match=words):
            robot.use_gait("bad.py")
    robot.wait(0.2)
    assert (robot.status()["state"], robot.status()["gait"]) == ("walking", "tripod")


def test_a_gait_that_fails_in_mid_walk_ends_in_a_safe_stop(folder, monkeypatch):
    rig = rig_of(start=STANDING, one_bus=True, gaits=folder)
    with closing(worker.BlockingWorker()) as child:
        rig.restart_master(child)
        robot = walking(rig)
        for line, words in [
            ("raise ValueError('no turning')", "no turning"),
            ("while True: pass", "hangs"),
            ("import os; os._exit(1)", "planning process died"),
        ]:
            on_turning = f"    if velocity.turn:\n        {line}\n    lifts = np"
            (folder / "mine.py").write_text(EXAMPLE.replace("    lifts = np", on_turning))
            robot.use_gait("mine.py")
            with monkeypatch.context() as patch:
                if words == "hangs":
                    patch.setattr(worker, "GAIT_TIMEOUT", 0.1)
                with pytest.raises(limbcast.LimbcastError, match=words):
                    robot.drive(0.04, turn=0.05)
            rig.run(2)
            assert robot.status()["state"] == "standing"
            assert words in robot.status()["notice"]
            assert robot.drive(0.03)[0] == pytest.approx(0.03, rel=0.02)


def test_an_installed_gait_is_found_by_its_entry_point(tmp_path, monkeypatch):
    (tmp_path / "bugs.py").write_text(EXAMPLE)
    info = tmp_path / "bugs-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: bugs\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[limbcast.gaits]\ncaterpillar = bugs:gait\n")
    monkeypatch.syspath_prepend(os.fspath(tmp_path))
    robot = walking(rig_of(start=STANDING))
    robot.use_gait("caterpillar")
    assert (robot.status()["gait"], robot.status()["period"]) == ("caterpillar", pytest.approx(1.8))
    del sys.modules["bugs"]
