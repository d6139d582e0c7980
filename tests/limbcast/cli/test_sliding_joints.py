"""An arm with a sliding joint, through the commands: it is in millimetres wherever users look."""

import re
import tomllib

import pytest

import limbcast
from arm_support import SCARA, arm_rig, command
from limbcast.apps.demo.arm_demo import arm_tour
from limbcast_shared.errors import Unreachable


@pytest.fixture
def scara(tmp_path):
    (path := tmp_path / "scara.toml").write_text(SCARA)
    return path


@pytest.fixture
def running(monkeypatch):
    """The commands find a SCARA on the virtual clock, instead of a master on the network."""
    rig, _ = arm_rig(SCARA)
    rig.run(0.5)
    monkeypatch.setattr(limbcast, "connect", lambda *_, **__: rig.client())


@pytest.mark.usefixtures("running")
def test_status_shows_the_millimetres_that_move_was_given():
    assert "joints (20.0°, 60.0°, 80.0 mm, 0.0°)" in command("move", "--joints=20,60,80,0")
    assert "20.0°, 60.0°, 80.0 mm, 0.0°" in command("status")
    for name in ("status", "stop", "estop", "resume"):
        arm = command(name, "--json")["limbs"]["arm"]
        assert arm["joints_deg"] == pytest.approx([20, 60, 80, 0])
        assert arm["joint_units"] == ["deg", "deg", "mm", "deg"]


@pytest.mark.usefixtures("running")
def test_a_taught_position_is_kept_played_and_refused_in_millimetres(tmp_path):
    command("teach", file := tmp_path / "taught.toml", input="\nq\n")
    assert tomllib.loads(file.read_text())["positions"] == [{"joints_deg": [20, 60, 50, 0]}]
    file.write_text(file.read_text().replace("50.0", "70.0"))
    assert "70.0 mm" in command("teach", file, "--play")
    file.write_text(file.read_text().replace("70.0", "230.0"))
    with pytest.raises(Unreachable, match=" 30 mm beyond its limit of 200"):
        command("teach", file, "--play")


def test_the_tour_finds_room_on_a_short_slide():
    _, robot = arm_rig(SCARA.replace("limits_mm = [0, 200]", "limits_mm = [0, 80]"))
    with robot:
        steps = [row["step"] for row in arm_tour(robot, lambda text: None)]
    assert steps == ["to a point, numeric", "home"]


def test_ik_and_best_pose_name_the_millimetres(scara):
    heading, row, *_ = command("ik", scara, "arm", "--xyz=300,0,200").splitlines()
    assert heading.endswith("joints (deg, deg, mm, deg)")
    assert row.split(", ")[2] == "60.000"
    assert re.match(r"joints \S+°, \S+°, \S+ mm, \S+°;", command("best-pose", scara))


@pytest.mark.parametrize(("height", "nearest"), [(160, r"j2, 8\.\d+°"), (255, r"j3, 5\.00 mm")])
def test_track_weighs_a_slide_against_an_angle_in_typed_units(scara, tmp_path, height, nearest):
    """At 190 mm from the base the elbow is 8° from its limit. The slide has 100 mm, or 5 mm."""
    (path := tmp_path / "path.csv").write_text(f"0,190,0,{height}\n0.3,195,0,{height}\n")
    assert re.search(f"nearest limit +{nearest} away", command("track", scara, path))
