"""Where the hardware does what no software can help, so that some rules cannot hold.

Each function gives a mask with a row for each sample and, but for `homing`, a column for each axis.
"""

import numpy as np

from campaign.faults import SERVO_NOTICE, Response, Site
from campaign.promises import line_allowance
from campaign.scenario import Setup
from campaign.script import Script
from campaign.trace import SAMPLE_PERIOD, Trace


def just_switched_off(script: Script, trace: Trace, setup: Setup) -> np.ndarray:
    """Servos that a fault has switched off, for as long as the robot may not know of it."""
    mask = np.zeros_like(trace.powered)
    for strike in script.strikes:
        if strike.kind.cuts_torque:
            end = strike.time + SERVO_NOTICE + line_allowance(setup)
            if strike.kind.site is Site.CLIENT:  # The order may be held up on the network.
                end = script.mended + SERVO_NOTICE
            rows = trace.between(strike.time - SAMPLE_PERIOD, end)
            mask |= np.outer(rows, trace.columns(strike.limbs, strike.joint))
    return mask


def returning_to_goal(restarted: np.ndarray, trace: Trace, setup: Setup) -> np.ndarray:
    """Servos that a goal has just switched on again, within the mask of `just_switched_off`.

    An AX takes that goal at once. An LX-16A ramps to it, in the time until its next goal is due.
    """
    mask = np.zeros_like(trace.powered)
    if setup.victim.hardware.ramps_to_goals:
        switched_on = trace.powered[1:] & ~trace.powered[:-1] & restarted[1:]
        ramp_rows = round(setup.victim.hardware.goal_period / SAMPLE_PERIOD) + 1
        for row, column in np.argwhere(switched_on):
            mask[row + 1 : row + 1 + ramp_rows, column] = True
    return mask


def position_unknown(script: Script, trace: Trace, setup: Setup) -> np.ndarray:
    """PWM servos that a fault has switched off. They jump to their rest pose at the next start."""
    mask = np.zeros_like(trace.powered)
    for strike in script.strikes:
        if strike.kind.cuts_torque and not setup.victim.hardware.measures_position:
            mask |= np.outer(trace.times > strike.time, trace.columns(strike.limbs))
    return mask


def with_anothers_id(script: Script, trace: Trace, setup: Setup) -> np.ndarray:
    """Servos that have reset to id 1 and obey a real id 1's goals. Only the walkers have one."""
    mask = np.zeros_like(trace.powered)
    for strike in script.strikes:
        if strike.kind.name == "reset-id" and setup.victim.walks:
            rows = trace.between(strike.time, script.mended)
            mask |= np.outer(rows, trace.columns(strike.limbs, strike.joint))
    return mask


def under_wild_frames(script: Script, trace: Trace, until: float) -> np.ndarray:
    """Joints whose slave must take wild frames for orders, and then find back by `until` (s)."""
    mask = np.zeros_like(trace.powered)
    for strike in script.strikes:
        if strike.kind.response is Response.KEEP_LIMITS:
            joints = trace.columns(strike.limbs) & ~trace.columns(strike.limbs, "tool")
            mask |= np.outer(trace.between(strike.time, until), joints)
    return mask


def homing(script: Script, trace: Trace) -> np.ndarray:
    """The samples in which a Katana seeks its stops, which lie beyond its joints' limits."""
    rows = np.zeros(len(trace.times), bool)
    for call in script.calls:
        if call.name == "calibrate":
            rows |= trace.between(call.start, call.end)
    return rows
