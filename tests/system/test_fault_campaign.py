"""A sample of the fault campaign, and that it notices a missing guard.

The whole campaign is benchmarks/fault_campaign.py.
"""

import json
import math
import subprocess
import sys
from dataclasses import replace

import pytest

import fault_campaign
from campaign import guards
from campaign.faults import KINDS
from campaign.judge import Judge, Rule
from campaign.odd_servos import Oddity, OddServo
from campaign.runner import play
from campaign.scenario import (
    ARM_ACTIVITIES,
    WALKER_ACTIVITIES,
    Activity,
    Line,
    PlannedFault,
    Scenario,
    Setup,
    scenario_of,
)
from campaign.script import Purpose
from campaign.victims import HOBBY_VICTIMS, VICTIMS


def scenario(
    robot, activity, faults, *, line=Line.FAST, physics=False, resumed=False, odd_servos=()
):
    """A run with the given faults, each named with its delay in seconds."""
    [victim] = [victim for victim in (*VICTIMS, *HOBBY_VICTIMS) if victim.name == robot]
    posture = (WALKER_ACTIVITIES | ARM_ACTIVITIES)[activity].posture
    setup = Setup(victim, physics, line, False, posture, resumed)
    kinds = {kind.name: kind for kind in KINDS}
    planned = tuple(PlannedFault(kinds[name], delay) for name, delay in faults.items())
    return Scenario(0, setup, activity, planned, odd_servos)


@pytest.mark.parametrize(
    "run",
    [
        scenario("phantomx", Activity.WALKING, {"jam": 0.5, "master killed": 0.8}, physics=True),
        scenario("eurobot", Activity.CARRYING, {"no frames": 0.5, "interrupt": 0.6}),
        scenario("ax-arm", Activity.GRIPPING, {"stop": 0.4}),
        scenario("x-arm", Activity.MOVING, {"delay and jitter": 0.2, "noise": 0.3}),
        scenario("sts-arm", Activity.CARRYING, {"overload": 0.4}),
        scenario("lx-arm", Activity.MOVING, {"brown-out": 0.3}),
        scenario("maestro-arm", Activity.MOVING, {"power-cycle": 0.3}),
    ],
    ids=str,
)
def test_a_sample_of_the_campaign_breaks_no_rule(run):
    result, script, trace = play(run)
    assert [strike.kind for strike in script.strikes] == [fault.kind for fault in run.faults]
    assert trace.steps.any()
    assert result.broken == {}


@pytest.mark.parametrize(
    ("seed", "faults"),
    [
        pytest.param(1694, ["estop"], id="fingers on a slow line are not sent back"),
        pytest.param(1913, ["client killed"], id="an arm that has braked takes new work"),
        pytest.param(3855, ["silent", "slave frozen"], id="a tool's lost goal is not sent later"),
        pytest.param(2469, ["overload", "late"], id="a sinking joint is not pulled back"),
        pytest.param(4236, ["power-cycle", "clock drift"], id="a falling arm can be frozen"),
        pytest.param(100323, ["overload"], id="a Feetech servo that is freed does not jump"),
    ],
)
def test_runs_that_need_a_rare_coincidence_break_no_rule(seed, faults):
    result, script, _ = play(scenario_of(seed))
    assert [strike.kind.name for strike in script.strikes] == faults
    assert result.broken == {}


SEAM_IN_THE_WAY = (OddServo("arm", "elbow", Oddity({"homing_offset": -900})),)
WITNESSES = {
    "position-limit": (
        Rule.POSITION_LIMIT,
        scenario("ax-arm", Activity.MOVING, {"wild frames": 0.5}),
    ),
    "speed-limit": (Rule.SPEED_LIMIT, scenario("ax-arm", Activity.MOVING, {"wild frames": 0.5})),
    "torque-wait": (
        Rule.TORQUE_FIRST,
        scenario("x-arm", Activity.FIRST_MOVE, {"stop": 1.0}, line=Line.SLOW_BAUD),
    ),
    "seam-check": (
        Rule.NO_JUMP,
        scenario("x-arm", Activity.FIRST_MOVE, {"stop": 0.8}, odd_servos=SEAM_IN_THE_WAY),
    ),
    "lease": (Rule.STOPS_IN_TIME, scenario("ax-arm", Activity.MOVING, {"client killed": 0.1})),
    "idle-watch": (
        Rule.STAYS_LATCHED,
        scenario("ax-arm", Activity.HOLDING, {"silent": 0.1}, resumed=True),
    ),
    "stall-monitor": (Rule.STAYS_LATCHED, scenario("phantomx", Activity.WALKING, {"jam": 0.1})),
    "measured-arrival": (Rule.ARRIVES, scenario("ax-arm", Activity.MOVING, {"block": 0.1})),
}


@pytest.mark.parametrize("guard", guards.GUARDS)
def test_a_run_that_needs_a_guard_breaks_its_rule_without_it(guard):
    rule, run = WITNESSES[guard]
    assert play(run)[0].broken == {}
    with guards.without(guard):
        assert rule.value in play(run)[0].broken


def test_a_guard_that_the_product_has_lost_cannot_be_taken_out_silently(monkeypatch):
    monkeypatch.delattr("limbcast_master.supervisor.ownership.Ownership.silent_owner")
    with pytest.raises(AttributeError, match="silent_owner"), guards.without("lease"):
        pass


def test_the_rules_that_no_guard_stands_for_can_be_broken_too():
    run = scenario("ax-arm", Activity.CARRYING, {"noise": 0.1})
    _, script, trace = play(run)

    def rules_broken(script=script, **changes):
        return {each.rule for each in Judge(run, script, replace(trace, **changes)).violations()}

    slack, limp = trace.goals.copy(), trace.powered.copy()
    slack[-5:, -1] = trace.shafts[-5:, -1]
    limp[-5:, 1] = False
    refusals = [replace(call, error="Refused: no") for call in script.calls]
    assert any(call.purpose is Purpose.PROOF for call in refusals)

    assert rules_broken() == set()
    assert rules_broken(goals=slack) == {Rule.KEEPS_HOLD}
    assert rules_broken(powered=limp) == {Rule.KEEPS_HOLD}
    assert rules_broken(worst_tilt=math.radians(20), heights=(0.1,)) == {Rule.NO_FALL}
    assert rules_broken(worst_tilt=0.0, heights=(0.1, 0.04)) == {Rule.NO_FALL}
    assert rules_broken(replace(script, calls=refusals)) == {Rule.NO_FALSE_ALARM, Rule.WORKS_AGAIN}


def test_ten_thousand_seeds_bring_every_fault_to_every_activity():
    runs = [scenario_of(seed) for seed in range(10_000)]
    met = {(run.activity, fault.kind) for run in runs for fault in run.faults}
    assert {(activity, kind) for activity in ARM_ACTIVITIES for kind in KINDS} <= met
    assert {(Activity.WALKING, kind) for kind in KINDS} <= met
    assert {run.activity for run in runs} == set(Activity)


def test_a_campaign_goes_on_where_its_file_ends(tmp_path):
    """It runs in a process of its own, as it forks."""
    results = tmp_path / "results.jsonl"
    earlier = {"seed": 0, "broken": {"no fall": "it fell"}, "worst_tilt": None, "cpu_seconds": 1}
    results.write_text(json.dumps(earlier) + '\n{"seed": 1, "bro')
    words = ["--runs", "2", "--jobs", "1", "--results", str(results)]
    command = [sys.executable, fault_campaign.__file__, *words]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=170)
    assert ended.returncode == 1, ended.stderr
    assert '"no fall" is broken in 1 of the runs, first with seed 0' in ended.stdout
    assert [json.loads(line)["seed"] for line in results.read_text().splitlines()] == [0, 1]
