"""What the robot owes its user after the faults of a run: when to be at rest, and what to latch.

The figures are those of docs/faults.md. None is read from the master's or the slave's code.
"""

import math

import numpy as np

from campaign.faults import LINK_NOTICE, Response, Site
from campaign.scenario import Activity, Line, Posture, Scenario, Setup
from campaign.script import Purpose, Script, Strike
from campaign.trace import SAMPLE_PERIOD, Trace

# Times, in seconds.
FREEZING_TIME = 0.06  # "Within two ticks", and one for the command's way.
ARM_BRAKING_TIME = 0.6
LEG_BRAKING_TIME = 1.0  # "All feet are down within a second."
STEPPING_BACK_TIME = 4.0  # For a walker that is stopped in mid-stride to regain its stance.
SLOW_LINE_ALLOWANCE = 0.3  # Added to every time above, on a slow line.
USUAL_GOAL_PERIOD = 0.02  # The times above allow for this much between two goals.
ARRIVAL_TIME = 0.1  # By which shafts may trail the return of a call.

STALL_GAP = math.radians(12)  # The manual's 10°, and 2° for the age of a reading.
STALL_TIME = 0.6  # Seconds in all, for which a held shaft must have been that far from its goal.

_LATCHING = (Response.LATCH, Response.LATCH_IF_STALLED, Response.FREEZE)


def line_allowance(setup: Setup) -> float:
    """The time (s) by which goals and readings may be late, because the line is slow."""
    if (goal_period := setup.victim.hardware.goal_period) > USUAL_GOAL_PERIOD:
        return goal_period
    return 0.0 if setup.line is Line.FAST else SLOW_LINE_ALLOWANCE


def notice_time(strike: Strike, setup: Setup) -> float:
    """How long (s) a fault may go unnoticed once it shows."""
    on_the_line = strike.kind.site in (Site.LINE, Site.SERVO)
    return strike.kind.notice + (line_allowance(setup) if on_the_line else 0.0)


def braking_time(scenario: Scenario, response: Response) -> float:
    """How long (s) the goals may go on moving once trouble has been noticed."""
    if response is Response.FREEZE:
        seconds = FREEZING_TIME
    elif not scenario.setup.victim.walks:
        seconds = ARM_BRAKING_TIME
    elif response is Response.STOP and scenario.activity is Activity.WALKING:
        seconds = STEPPING_BACK_TIME
    else:
        seconds = LEG_BRAKING_TIME
    return seconds + line_allowance(scenario.setup)


def rest_deadline(strike: Strike, scenario: Scenario, script: Script, trace: Trace) -> float:
    """The time (s) from which this fault forbids all motion. Infinite if it forbids none."""
    noticed = _shows_at(strike, scenario, script, trace) + notice_time(strike, scenario.setup)
    deadline = noticed + braking_time(scenario, strike.kind.response)
    for other in script.strikes:
        if other is not strike and other.kind.site in (Site.MASTER, Site.SLAVE):
            # The news may not get through, and then each slave brakes by itself.
            unheard = noticed + LINK_NOTICE + braking_time(scenario, Response.BRAKE)
            deadline = max(deadline, unheard)
    return deadline


def latch_is_due(scenario: Scenario, script: Script, trace: Trace) -> bool:
    """Whether the robot must refuse all motion until `resume`, although the causes are gone."""
    if any(_silences_master(strike) for strike in script.strikes):
        return False  # A master cannot latch what happened while it was away.
    return any(
        strike.kind.response in _LATCHING
        and not _is_restart_at_rest(strike, scenario, trace)
        and not _has_no_witness(strike, scenario, script)
        and strike.time >= script.calls[0].start  # A limb that was never well is merely absent.
        and _shows_at(strike, scenario, script, trace) + notice_time(strike, scenario.setup)
        <= script.mended
        for strike in script.strikes
    )


def _is_restart_at_rest(strike: Strike, scenario: Scenario, trace: Trace) -> bool:
    """A slave may go and come back while nothing has moved since the start or a `resume`."""
    has_no_plan = scenario.setup.resumed or scenario.setup.posture is Posture.LIMP
    # A walker that is stopped while it rises has no plan either, once it has come to rest.
    since = strike.time if scenario.activity is Activity.RISING else -math.inf
    has_moved = trace.steps[trace.between(since, strike.time + strike.kind.notice)].any()
    return strike.kind.site is Site.SLAVE and has_no_plan and not has_moved


def _has_no_witness(strike: Strike, scenario: Scenario, script: Script) -> bool:
    """Trouble on a line comes and goes unseen while the slave of that line is dead or frozen."""
    return strike.kind.site in (Site.LINE, Site.SERVO) and any(
        other.kind.name in ("slave killed", "slave frozen")
        and set(strike.limbs) <= set(other.limbs)
        and other.time < strike.time + notice_time(strike, scenario.setup)
        for other in script.strikes
    )


def _silences_master(strike: Strike) -> bool:
    return strike.kind.site is Site.MASTER and strike.kind.response is Response.BRAKE


def _shows_at(strike: Strike, scenario: Scenario, script: Script, trace: Trace) -> float:
    """When (s) a fault gave the robot a reason to stop. Infinite if it never did."""
    response = strike.kind.response
    struck = trace.columns(strike.limbs, strike.joint)
    if response in (Response.CARRY_ON, Response.KEEP_LIMITS):
        return math.inf
    if response is Response.LATCH_IF_STALLED:
        return _stalls_at(strike, script, trace)
    if response is Response.BRAKE_IF_MOVING:
        just_before = trace.between(strike.time - 0.1, strike.time)
        return strike.time if trace.steps[just_before][:, struck].any() else math.inf
    never_in_use = not trace.powered[:, trace.columns(strike.limbs)].all(axis=1).any()
    had_torque = trace.powered[max(trace.row(strike.time) - 1, 0), struck].any()
    if strike.kind.name in ("brown-out", "power-cycle") and not had_torque:
        return math.inf  # A limp servo that restarts is the same as before.
    if strike.kind.site is not Site.CLIENT and scenario.may_refuse and never_in_use:
        return math.inf  # An arm that was never fit for use is absent, and others work without it.
    if strike.kind.site is Site.CLIENT and _was_not_sent(strike, script):
        return math.inf
    return strike.time


def _was_not_sent(strike: Strike, script: Script) -> bool:
    """Whether a `stop` or an `estop` found no master, and told the user so."""
    return any(
        call.purpose is Purpose.STOP
        and call.start == strike.time
        and (call.error or "").startswith("NoConnection")
        for call in script.calls
    )


def _stalls_at(strike: Strike, script: Script, trace: Trace) -> float:
    if strike.joint == "tool":
        return math.inf  # Jammed fingers look just like fingers that hold something.
    [column] = np.flatnonzero(trace.columns(strike.limbs, strike.joint))
    gaps = np.abs(trace.goals[:, column] - trace.shafts[:, column])
    strained = trace.between(strike.time, script.mended) & trace.powered[:, column]
    left_behind = strained & (gaps > STALL_GAP)
    if strike.kind.name == "jam" and strained.any():
        # A walking leg's goal keeps passing the shaft, so there a whole stroke is the evidence.
        goals = trace.goals[strained, column]
        stroke = np.maximum.accumulate(goals) - np.minimum.accumulate(goals)
        left_behind[strained] |= stroke > STALL_GAP
    times = trace.times[left_behind]
    needed = round(STALL_TIME / SAMPLE_PERIOD)
    return float(times[needed]) if len(times) > needed else math.inf
