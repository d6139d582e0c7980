"""The motion planner. MuJoCo, with self-collision on, judges its routes."""

from functools import cache

import numpy as np
import pytest

from arm_support import assert_within_limits, built_in, command
from cluttered_scenes import HOBBY, ContactJudge, cluttered_problem, robot_of
from limbcast import BadInput, Refused, Unreachable
from limbcast_master.manipulation.route_planning import plan_route
from limbcast_shared.collision.path_checker import PathChecker
from limbcast_shared.collision.shapes import box_of
from limbcast_shared.collision.surroundings import Surroundings
from limbcast_shared.collision.zones import ForbiddenZones
from limbcast_shared.files.robot.loader import parse_robot
from limbcast_shared.model.scene import SceneObject

POST = "[zones.post]\ncentre_mm = [250, 450, 300]\nsize_mm = [20, 20, 2000]\n"
problem_of = cache(cluttered_problem)


@pytest.mark.parametrize("name", ["puma560", "hobby"])
def test_a_route_through_clutter_touches_nothing_and_keeps_the_limits(name):
    problem = problem_of(name, 3)
    route = plan_route(problem.surroundings, problem.start, [problem.goal])
    judge = ContactJudge(robot_of(name), problem.scene)
    assert judge.contacts(route.trajectory[[0, -1]])
    assert judge.contacts(route.trajectory) == judge.contacts(route.waypoints) == []
    assert route.trajectory[[0, -1]] == pytest.approx(np.array([problem.start, problem.goal]))
    assert_within_limits(route.trajectory, problem.surroundings.limb)
    # The corners are rounded, so the arm does not stop on the way.
    assert np.abs(np.diff(route.trajectory[5:-5], axis=0)).max(axis=1).min() > 1e-4


def test_the_seed_decides_the_route():
    _, surroundings, start, goal = problem_of("puma560", 3)
    first, again, other = (plan_route(surroundings, start, [goal], seed=n) for n in (1, 1, 2))
    assert np.array_equal(first.trajectory, again.trajectory)
    assert not np.array_equal(first.waypoints, other.waypoints)


def test_the_quick_checker_passes_no_line_that_mujoco_finds_blocked():
    scene, surroundings, start, goal = problem_of("hobby", 3)
    checker = PathChecker(surroundings, np.array([start, goal]), padding=0.0015)
    judge, random = ContactJudge(robot_of("hobby"), scene), np.random.default_rng(0)
    lines = [np.array([start, start + random.normal(0, 0.4, 5)]) for _ in range(40)]
    verdicts = [checker.is_clear(line) for line in lines]
    assert 5 < sum(verdicts) < 35
    for line, is_clear in zip(lines, verdicts, strict=True):
        assert not judge.contacts(line if is_clear else np.array([start, checker.advance(*line)]))


def test_a_goal_inside_something_is_told_from_one_with_no_way_to_it():
    # With its other joints all but locked, the arm cannot get past the wall.
    text = HOBBY.replace("[-100, 100]", "[-31, -29]").replace(
        '[-170, 170] },\n    { name = "w', '[89, 91] },\n    { name = "w'
    )
    arm = parse_robot(text).arms[0]
    wall = box_of(SceneObject(name="wall", centre=(0.3, 0, 0.3), size=(0.5, 0.01, 0.6)))
    surroundings, start = Surroundings(arm, None, (wall,)), np.radians([-100, -30, 90, 0, 0])
    with pytest.raises(Refused, match=r"^the goal is inside wall: .* of arm would hit") as refusal:
        plan_route(surroundings, start, [np.radians([0, -30, 90, 0, 0])])
    assert refusal.value.value < 0
    with pytest.raises(Refused, match=r"^no way found, .* would hit wall"):
        plan_route(surroundings, start, [np.radians([100, -30, 90, 0, 0])], max_effort=2e6)


def test_plan_prints_waypoints_round_a_forbidden_zone(tmp_path):
    (path := tmp_path / "puma.toml").write_text(built_in("puma560", POST))
    ends = [0, -60, 170, 0, 40, 0], [110, -60, 170, 0, 40, 0]
    start, goal = (",".join(map(str, joints)) for joints in ends)
    result = command("plan", path, "arm", f"--from={start}", f"--to={goal}", "--json")
    waypoints, zones = (
        np.radians(result["path_deg"]),
        ForbiddenZones(parse_robot(path.read_text()).arms[0]),
    )
    assert np.degrees(waypoints[[0, -1]]) == pytest.approx(np.array(ends))
    assert zones.find_intrusion(waypoints[[0, -1]], waypoints[0])
    assert not zones.find_intrusion(waypoints, waypoints[0])
    assert result["seconds"] > 110 / 80  # The waist turns at 80°/s at most.
    assert len(command("plan", "puma560", "arm", f"--to={goal}", "--json")["path_deg"]) == 2


@pytest.mark.parametrize(
    ("line", "error", "cause"),
    [
        ("puma560 arm --to=0,0", BadInput, "--to takes 6 numbers"),
        ("puma560 arm --to=170,-60,170,0,40,0", Unreachable, "the goal: joint limit: waist"),
        ("cmbot left_front --to=0,0,0", BadInput, "left_front is a leg"),
        ("puma560 arm --to=0,-60,170,0,40,0 --scene=missing.toml", BadInput, "missing.toml"),
    ],
)
def test_plan_names_what_is_wrong(line, error, cause):
    with pytest.raises(error, match=cause):
        command("plan", *line.split())
