"""What MuJoCo measures."""

import math
from concurrent.futures import ThreadPoolExecutor

import pytest
from typer.testing import CliRunner

import limbcast
from cmbot_facts import STANDING
from limbcast.cli import app
from limbcast.trials import measure_walk
from support import ROOT, cli, cli_json, rig_of


def check(measured, velocity):
    for made, asked, slack in zip(
        (measured.vx, measured.vy, measured.turn), velocity, (0.003, 0.003, 0.01), strict=True
    ):
        assert made == pytest.approx(asked, rel=0.1, abs=0 if asked else slack)
    assert measured.max_tilt < math.radians(3)
    assert measured.min_margin > 0


@pytest.fixture
def robot():
    robot = rig_of(physics=True, start=STANDING).client()
    robot.stand()
    return robot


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


def test_a_trial_repeats_exactly():
    report = cli_json("trial", "cmbot", "--vx", 60, "--seconds", 1)
    again = limbcast.trial("cmbot", vx=0.06, seconds=1)
    assert report["vx_mm_s"] == round(again.vx * 1000, 1) == pytest.approx(60, rel=0.1)
    assert report["max_tilt_deg"] == round(math.degrees(again.max_tilt), 2)
    assert {"vy_mm_s", "turn_deg_s", "min_margin_mm"} <= report.keys()


def test_the_example_gait_is_short_and_walks():
    gait = ROOT / "examples/caterpillar_gait.py"
    check(limbcast.trial("cmbot", gait=gait, vx=0.06, seconds=1), (0.06, 0, 0))
    assert len(gait.read_text().splitlines()) < 40


def test_on_ice_the_report_shows_what_happened_and_not_what_was_asked():
    assert limbcast.trial("cmbot", vx=0.2, seconds=1.5, friction=0.003).vx < 0.1


def test_the_shipped_evolved_gait_is_fast_and_stays_upright_in_a_worse_world():
    gait = ROOT / "examples/cmbot_fast.toml"
    usual = limbcast.trial("cmbot", gait=gait, vx=1, seconds=3)
    worse = limbcast.trial("cmbot", gait=gait, vx=1, seconds=3, friction=0.6, mass_scale=1.2)
    assert usual.vx > 0.4
    assert max(usual.max_tilt, worse.max_tilt) < math.radians(5)


def test_evolve_improves_repeats_on_any_executor_and_keeps_its_best_on_ctrl_c(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("limbcast.evolution._POPULATION", 8)
    seen = []

    def interrupt(best):
        seen.append(best)
        if best.generations == 1:
            raise KeyboardInterrupt

    with ThreadPoolExecutor(1) as executor:
        kept = limbcast.evolve(
            "cmbot", tmp_path / "a.toml", seed=3, executor=executor, progress=interrupt
        )
    assert seen[-1].measured.vx > seen[0].measured.vx
    assert kept.text == seen[-1].text == (tmp_path / "a.toml").read_text()
    command = ["evolve", "cmbot", "--out", str(tmp_path / "b.toml"), "--seed=3", "--generations=1"]
    assert CliRunner().invoke(app, command).exit_code == 0
    assert (tmp_path / "b.toml").read_text() == kept.text
    assert "--force" in cli("evolve", "cmbot", "--out", tmp_path / "b.toml", status=2).stderr
