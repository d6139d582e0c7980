"""What MuJoCo measures."""

import json
import math
from concurrent.futures import ThreadPoolExecutor

import pytest

import limbcast
from cmbot_facts import STANDING
from limbcast.client.robot_base import channel_of
from limbcast.experiments.trials import measure_walk
from on_its_feet import trials_on_their_feet
from support import ROOT, cli_here, cli_json, rig_of


def check(measured, velocity):
    for made, asked, slack in zip(
        (measured.vx, measured.vy, measured.turn), velocity, (0.003, 0.003, 0.01), strict=True
    ):
        assert made == pytest.approx(asked, rel=0.1, abs=0 if asked else slack)
    assert measured.max_tilt < math.radians(3)
    assert measured.min_margin > 0


def standing(**options):
    robot = rig_of(physics=True, start=STANDING, one_bus=True, **options).client()
    robot.stand()
    return robot


@pytest.fixture
def robot():
    return standing()


def test_the_tripod_makes_each_velocity_and_each_change_between_them(robot):
    turn = math.radians(20)
    for velocity in [(0.2, 0, 0), (-0.1, 0, 0), (0, 0.1, 0), (0, 0, turn), (0.08, -0.04, turn / 2)]:
        check(measure_walk(robot, velocity, 2.8), velocity)


def test_every_other_gait_makes_60_mm_s(robot):
    for gait, seconds in {"ripple": 2.4, "wave": 4.5, "four-point": 5.2, "evolutionary": 9}.items():
        robot.use_gait(gait)
        check(measure_walk(robot, (0.06, 0, 0), seconds), (0.06, 0, 0))


def test_the_evolutionary_gait_holds_a_slanting_heading(robot):
    robot.use_gait("evolutionary")
    measured = measure_walk(robot, (-0.035, 0.035, 0), 6)
    assert math.degrees(math.atan2(measured.vy, measured.vx)) == pytest.approx(135, abs=5)
    # It is slowed, but not to less than the 29 mm/s that this gait makes straight sideways.
    assert math.hypot(measured.vx, measured.vy) > 0.029


@trials_on_their_feet()
def test_the_example_gait_is_short_and_walks():
    gait = ROOT / "examples/caterpillar_gait.py"
    assert len(gait.read_text().splitlines()) < 40
    check(limbcast.trial("cmbot", gait=gait, vx=0.06, seconds=1), (0.06, 0, 0))


def test_a_trial_on_ice_repeats_exactly_and_reports_what_happened_not_what_was_asked():
    walk = limbcast.trial("cmbot", vx=0.2, seconds=1, friction=0.003)
    assert walk.vx < 0.1
    assert walk.estimated_position[0] > 2 * walk.position[0]  # Slipping feet fool the odometry.
    report = cli_json("trial", "cmbot", "--vx", 200, "--seconds", 1, "--friction", 0.003)
    assert report.pop("planned") == pytest.approx(
        {"vx_mm_s": 200, "vy_mm_s": 0, "turn_deg_s": 0}, abs=1
    )
    assert report == {
        "vx_mm_s": round(walk.vx * 1000, 1),
        "vy_mm_s": round(walk.vy * 1000, 1),
        "turn_deg_s": round(math.degrees(walk.turn), 2),
        "max_tilt_deg": round(math.degrees(walk.max_tilt), 2),
        "min_margin_mm": round(walk.min_margin * 1000, 1),
        "power_w": round(walk.power, 1),
        "position_mm": [round(part * 1000, 1) for part in walk.position],
        "estimated_position_mm": [round(part * 1000, 1) for part in walk.estimated_position],
        "heading_deg": round(math.degrees(walk.heading), 2),
        "climb_mm": round(walk.climb * 1000, 1),
        "rms_tilt_deg": round(math.degrees(walk.rms_tilt), 2),
        "stopped": None,
    }


@trials_on_their_feet()
def test_a_trial_reports_where_it_ended_also_if_the_robot_gave_up(tmp_path, monkeypatch):
    slope = tmp_path / "slope.toml"
    slope.write_text(
        "format = 1\n[[boxes]]\nat_mm = [0, 0, 200]\n"
        "size_mm = [2000, 900, 50]\nrpy_deg = [0, -5, 0]"
    )

    def with_a_stop_soon(robot, *arguments, **options):
        channel = channel_of(robot)
        channel._rig.at(channel.now() + 1.2, lambda: channel.request("estop"))
        return measure_walk(robot, *arguments, **options)

    monkeypatch.setattr("limbcast.experiments.trials.measure_walk", with_a_stop_soon)
    result = cli_here("trial", "phantomx", "--vx", 100, "--terrain", slope, "--json")
    report = json.loads(result.stdout)
    assert "emergency stop" in report["stopped"]
    assert "the robot gave up" in result.stderr
    assert 50 < report["position_mm"][0] < 130
    assert report["estimated_position_mm"] == pytest.approx(report["position_mm"], abs=15)
    assert report["rms_tilt_deg"] == pytest.approx(5, abs=1)
    # The slope lifts it by 8 mm, and it sags by about half of that on three legs.
    assert 2 < report["climb_mm"] < 9


def test_a_robot_on_its_belly_has_no_margin(robot):
    robot.sit()
    robot.wait(0.2)
    world = robot.sim.measure()
    assert (world["feet_down"], world["min_margin"]) == ([], None)


@trials_on_their_feet()
def test_the_shipped_evolved_gait_is_fast_and_stays_upright_in_a_worse_world():
    gait = ROOT / "examples/cmbot_fast.toml"
    usual = limbcast.trial("cmbot", gait=gait, vx=1, seconds=1.5)
    worse = limbcast.trial("cmbot", gait=gait, vx=1, seconds=1.5, friction=0.6, mass_scale=1.2)
    assert min(usual.vx, worse.vx) > 0.4  # Though most of so short a walk is spent speeding up.
    assert max(usual.max_tilt, worse.max_tilt) < math.radians(5)


def test_evolve_improves_repeats_on_any_executor_and_keeps_its_best_on_ctrl_c(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("limbcast.experiments.evolution.POPULATION", 8)
    first, second, seen = tmp_path / "a.toml", tmp_path / "b.toml", []

    def interrupt(done, best):
        seen.append(best)
        if done == 1:
            raise KeyboardInterrupt

    with ThreadPoolExecutor(1) as executor:
        kept = limbcast.evolve("cmbot", first, seed=3, executor=executor, progress=interrupt)
    assert kept == seen[1]
    assert kept.vx > seen[0].vx
    command = ["evolve", "cmbot", "--out", second, "--seed=3", "--generations=1"]
    cli_here(*command)
    assert second.read_text() == first.read_text()
    with pytest.raises(limbcast.BadInput, match="--force"):
        cli_here(*command)

    robot = standing(gaits=tmp_path)
    robot.use_gait(first)
    walked = measure_walk(robot, kept.planned, 2)
    assert (kept.vx, kept.power) == pytest.approx((walked.vx, walked.power), rel=0.1)
