import subprocess
import sys

import pytest

import limbcast
from limbcast.launcher import free_address
from support import cli, cli_json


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
    ("arguments", "status", "words"),
    [
        ("fk cmbot left_frnt --joints=0,0,0", 2, "did you mean 'left_front'"),
        ("fk cmbot left_front --joints=0,nan,0", 2, "3 numbers"),
        ("ik cmbot left_front --xyz=400,0,0 --local", 3, "too far"),
        ("stride cmbot --height 400", 3, "reaches no ground"),
        ("up cmbot", 2, "pass --sim or --port"),
        ("status --master {free}", 4, "no master answers"),
    ],
)
def test_an_error_is_one_line_with_its_exit_status(arguments, status, words):
    result = cli(*arguments.format(free=free_address()).split(), status=status)
    assert words in result.stderr
    assert (result.stdout, result.stderr.count("\n")) == ("", 1)


def test_help_and_status_load_nothing_heavy():
    program = "import sys, limbcast.cli, limbcast.robot; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"numpy", "mujoco", "viser", "serial"} & set(loaded)


def test_every_export_exists_and_is_documented():
    assert all(getattr(limbcast, name).__doc__ for name in limbcast.__all__)
