"""What the safety tests share. They judge by the simulated shafts, and never by a status."""

import math
from contextlib import suppress

import numpy as np

import limbcast
from arm_support import arm_rig
from cmbot_facts import STANDING
from support import rig_of

HOME = [0, -90, 60, 30]


def hobby_arm(servo="XM430", finger_speed=45, extra=""):
    """The text of a small Dynamixel arm with fingers that close from 0° to 90°."""
    return f"""format = 1
name = "hobby"
[limbs.arm]
joints = [
  {{ name = "waist", d_mm = 90, alpha_deg = -90, limits_deg = [-140, 140] }},
  {{ name = "shoulder", a_mm = 105, limits_deg = [-140, 10] }},
  {{ name = "elbow", a_mm = 105, limits_deg = [-120, 120] }},
  {{ name = "wrist", a_mm = 100, limits_deg = [-100, 100] }},
]
approach_axis = [1, 0, 0]
home_deg = {HOME}
servo = "{servo}"
ids = [2, 3, 4, 5]
tool = {{ kind = "fingers", id = 6, open_deg = 0, closed_deg = 90, speed_deg_s = {finger_speed} }}
{extra}
"""


def hobby_rig(**options):
    return arm_rig(hobby_arm(**options))


def standing_rig():
    """A CM-Bot that stands, with one slave for all its legs."""
    rig = rig_of(start=STANDING, shares=[list(STANDING)])
    robot = rig.client()
    robot.stand()
    return rig, robot


def shafts(rig):
    """Every joint's true angle in degrees, limb after limb. A tool comes last in its limb."""
    return np.degrees([m.position for motors in rig.simulator.motors.values() for m in motors])


def travel(rig, seconds):
    """Let time pass, and give the farthest (degrees) that any shaft gets from where it is now."""
    start, farthest = shafts(rig), 0.0
    for _ in range(math.ceil(seconds / 0.05)):
        rig.run(0.05)
        farthest = max(farthest, np.abs(shafts(rig) - start).max())
    return farthest


def once_moved(rig, degrees, action):
    """Call `action`, as a signal handler would, once any shaft has turned this far."""
    start = shafts(rig)

    def look():
        if np.abs(shafts(rig) - start).max() > degrees:
            action()
        else:
            rig.at(rig.time + 0.01, look)

    look()


def interrupt():
    raise KeyboardInterrupt


def die(robot):
    """End a client as `kill -9` does: it says nothing more, and its call never returns."""
    robot._session.channel.close()


def overruled(call):
    """Make a call that something else is going to end. Gives whether it raised."""
    with suppress(limbcast.LimbcastError):
        call()
        return False
    return True
