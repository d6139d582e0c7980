import json
import re
import subprocess
import sys

import pytest

import limbcast
from cmbot_facts import STANDING
from limbcast import BadInput, NoConnection, Refused
from limbcast.apps.demo.walking_demo import walking_tour
from limbcast_shared.transport.address import free_address
from support import ROOT, cli, cli_here, rig_of


def cli_json(*arguments):
    return json.loads(cli_here(*arguments, "--json").stdout)


@pytest.fixture
def rig(monkeypatch):
    """Stands in for the master that commands connect to."""
    rig = rig_of(start=STANDING, one_bus=True)
    monkeypatch.setattr(limbcast, "connect", lambda master: rig.client(), raising=False)
    return rig


def test_fk_and_ik_agree_with_the_report_in_both_frames():
    local = cli_json("fk", "cmbot", "right_middle", "--joints=30,45,45", "--local")
    assert local["xyz_mm"] == pytest.approx([95.352927, 55.052038, -129.104076])
    [solution] = cli_json("ik", "cmbot", "right_middle", "--xyz=55.052038,-263.852927,-129.104076")[
        "solutions"
    ]
    assert solution["joints_deg"] == pytest.approx([30, 45, 45], abs=1e-4)


def test_stride_gives_every_leg_the_same_stroke():
    report = cli_json("stride", "cmbot", "--heading", 90, "--height", 129.1, "--seed", 4)
    assert report["stride_mm"] == pytest.approx(126.8, abs=0.4)
    assert len(report["legs"]) == 6
    for leg in report["legs"].values():
        x, y, z = leg["end_mm"]
        assert leg["start_mm"] == pytest.approx([x, y + report["stride_mm"], z])
        assert z == pytest.approx(-129.1)


@pytest.mark.parametrize(
    ("arguments", "kind", "words"),
    [
        ("fk cmbot left_frnt --joints=0,0,0", BadInput, "did you mean 'left_front'"),
        ("fk cmbot left_front --joints=0,nan,0", BadInput, "3 numbers"),
        ("ik cmbot left_front --xyz=400,0,0 --local", Refused, "too far"),
        ("stride cmbot --height 400", Refused, "reaches no ground"),
        ("up cmbot --bind {free}", BadInput, "pass --sim or --port"),
        ("up puma560 --physics --bind {free}", BadInput, "pass --sim too"),
        ("status --watch --json --master {free}", BadInput, "one object"),
        ("status --master {free}", NoConnection, "no master answers"),
    ],
)
def test_an_error_names_its_cause_in_one_line(arguments, kind, words, monkeypatch):
    monkeypatch.setattr("limbcast.client.channel._TIMEOUT", 0.1)
    with pytest.raises(kind, match=words) as raised:
        cli_here(*arguments.format(free=free_address()).split())
    assert "\n" not in str(raised.value)


def test_an_error_is_all_that_is_printed_and_sets_the_exit_status(tmp_path):
    result = cli("evolve", "katana", "--out", tmp_path / "gait.toml", status=2)
    assert result.stdout == ""
    assert result.stderr == "error: katana does not walk: its file has no [body]\n"
    assert [kind.exit_status for kind in (Refused, limbcast.Fault, NoConnection)] == [3, 4, 4]


def test_with_json_a_command_prints_the_status_that_it_leaves(rig):
    for command, key, value in [
        ("stand", "state", "standing"),
        ("gait ripple", "gait", "ripple"),
        ("pose --z -10", "pose_mm", [0, 0, -10]),
        ("drive --vx 50 --seconds 0.2", "state", "standing"),
        ("stop", "state", "standing"),
        ("estop", "state", "estop"),
        ("resume", "state", "holding"),
        ("sit", "state", "sitting"),
    ]:
        assert cli_json(*command.split())[key] == value, command


def test_a_number_that_looks_like_metres_gets_a_hint(rig):
    assert cli_here("stand").output == ""
    assert "write --vx 60" in cli_here("drive", "--vx", 0.06, "--seconds", 0.1).output
    assert cli_here("drive", "--vx", 60, "--vy", 0.5, "--seconds", 0.1).output == ""


def test_the_tour_swaps_gaits_and_spares_a_leg_without_a_warning(rig, caplog, monkeypatch):
    def only_set_off(robot, step):
        robot.drive(*step.velocity)
        return {"without": robot.status()["without"]}

    monkeypatch.setattr("limbcast.apps.demo.walking_demo._joint_travel", only_set_off)
    rows = walking_tour(rig.client(), lambda text: None)
    # The tour skips a step that is refused, so every one is counted.
    gaits = ["tripod", "tripod", "tripod", "ripple", "wave", "evolutionary", "wave"]
    assert [row["gait"] for row in rows] == gaits
    assert rows[-1]["without"] == ["left_middle"]
    assert [record.message for record in caplog.records if record.name == "limbcast"] == []


def test_help_and_status_load_nothing_heavy():
    program = """
import sys, limbcast.cli, limbcast.client.robot
for arguments in (["--help"], ["status", "--help"]):
    limbcast.cli.program()(arguments, standalone_mode=False)
print(*sys.modules)
"""
    output = subprocess.check_output([sys.executable, "-c", program], text=True)
    loaded = output.splitlines()[-1].split()
    assert "limbcast.cli.control" in loaded
    assert not {"numpy", "mujoco", "viser", "serial"} & set(loaded)


def test_every_export_exists_and_is_documented():
    assert all(getattr(limbcast, name).__doc__ for name in limbcast.__all__)


def test_status_shows_both_legs_and_arms_and_watch_outlasts_a_restart(monkeypatch):
    rig = rig_of(ROOT / "examples/hexapod-with-arm.toml")
    monkeypatch.setattr(limbcast, "connect", lambda master: rig.client(), raising=False)
    rig.run(0.4)
    head, arms, _, *rows = cli_here("status").stdout.splitlines()
    assert (head, arms) == ("hexapod-with-arm: idle, tripod gait", "arm is idle")
    assert [row.split()[:2] for row in rows] == [[name, "up"] for name in rig.model.limb_names]
    assert {"arms", "gait", "pose_mm"} <= cli_json("status").keys()

    def press_ctrl_c():
        raise KeyboardInterrupt

    rig.at(rig.time + 0.1, rig.restart_master)
    rig.at(rig.time + 0.45, lambda: rig.client().estop())
    rig.at(rig.time + 0.7, press_ctrl_c)
    headlines = re.findall(r"hexapod-with-arm: (\w+)", cli_here("status", "--watch").stdout)
    assert headlines == ["idle", "idle", "estop"]
