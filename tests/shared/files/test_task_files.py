"""Task files, and the commands that need no master."""

import math

import pytest

from arm_support import command
from limbcast.client.task_builder import Task, scene_of
from limbcast_shared.errors import BadInput
from support import ROOT, cli

TASK = """format = 1
ahead_mm = 230
[field]
robot_mm = [1000, 500]
heading_deg = 90
[objects]
tomato = { diameter_mm = 100, sideways_mm = -80 }
orange = { diameter_mm = 100, field_mm = [880, 720, 50] }
[[jobs]]
pick = "orange"
"""


def test_fruit_is_found_from_the_infrared_bar_and_from_the_field(tmp_path):
    (path := tmp_path / "task.toml").write_text(TASK)
    tomato, orange = scene_of(Task.load(path))["objects"]
    assert tomato["centre"] == pytest.approx((0.23, -0.08, 0.05))
    # Facing along the field's y axis, smaller x is to the left.
    assert orange["centre"] == pytest.approx((0.22, 0.12, 0.05))


def test_too_many_jobs_are_answered_with_the_limit_alone(tmp_path):
    (path := tmp_path / "task.toml").write_text(TASK + '[[jobs]]\npick = "tomato"\n' * 300)
    with pytest.raises(BadInput, match=r"jobs: it takes at most 256 items, not 301$"):
        Task.load(path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"orange"', '"ornge"', r"line 9: jobs\[1\]: unknown object 'ornge': did you mean"),
        ("ahead_mm = 230", "", "line 7: objects.tomato: sideways_mm needs ahead_mm"),
        ("720, 50", "720, 50,5", "at most 3 items, not 4 .decimals take a point"),
        ("880, 720, 50", "880.5, 720.5, 50.5, 1.0", "at most 3 items, not 4$"),
        ("format = 1", "```toml\nformat = 1", "delete the lines with ```"),
        ("format = 1", 'format = "1"', "line 1: format: write the number without quotes"),
        pytest.param(TASK, "\n", "task.toml is empty", id="empty"),
        ("720, 50", "720, 0", "line 8: .* sunk into the floor"),
        ("diameter_mm = 100, s", "diameter_mm = 0.1, s", "line 7: objects.tomato.diameter_mm"),
        ("diameter_mm = 100, s", "diameter = 100, s", "did you mean 'diameter_mm'"),
        ('"orange"', '"orange"\ninto = "box"', "unknown bin 'box'"),
        ('"orange"', '"orange"\ncarry = ["left", "right"]', "a carry takes two arms and a place"),
        ('"orange"', '"orange"\n[[jobs]]\npick = "Orange"', "another job picks Orange"),
        ('pick = "orange"', "move.left = { linear = true }", "either joints_deg or xyz_mm"),
        ("tomato =", "Orange =", "two things are named 'orange'"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, cause):
    (path := tmp_path / "task.toml").write_text(TASK.replace(old, new))
    with pytest.raises(BadInput, match=cause):
        Task.load(path)


def test_a_dry_run_prints_the_schedule():
    example = ROOT / "examples/tasks/katana-sort.toml"
    report = command("run", example, "--dry-run", "--robot=katana-pair", "--json")
    assert [job["limbs"] for job in report["jobs"]] == [["left"], ["right"], ["left", "right"]]
    first, second = report["schedule"][:2]
    assert first["limbs"] != second["limbs"]
    assert second["start_s"] < first["end_s"]


def test_pick_exits_with_3_for_what_no_arm_reaches():
    result = cli("pick", "--xyz=900,0,50", "--ball=100", "--dry-run", "--robot=eurobot", status=3)
    assert "cannot reach it" in result.stderr


def test_pick_finds_an_object_from_its_place_on_the_field():
    ball = "--xyz=880,720,50", "--field=1000,500,90", "--ball=100"
    [frame] = command("pick", *ball, "--dry-run", "--robot=eurobot", "--json")["picks"]
    assert math.dist(frame["contact_mm"], (220, 120, 50)) == pytest.approx(47, abs=0.2)
