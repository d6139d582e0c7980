"""Robots at work on the virtual clock, while a fifth of all their servos' replies get lost.

    python benchmarks/lost_replies.py [MINUTES [ROBOT...]]

Each robot works for ten minutes by default. Then its servos are killed one at a time, with the
replies still getting lost, and the time until the master shows the fault is measured.
"""

import logging
import sys
from itertools import cycle

import numpy as np

from limbcast.launcher.virtual_rig import Rig
from limbcast_shared.errors import Fault
from limbcast_shared.files.robot.loader import load_robot, parse_robot, robot_path
from limbcast_sim.simulator import Simulator

LOST_SHARE = 0.2
ROBOTS = ("cmbot", "phantomx", "ax-12-arm")
DEATHS = 12
ARM_POSES = np.radians([[-40, 20, 60, 20], [40, 70, 110, 60]]).tolist()
VELOCITIES = [(0.06, 0, 0), (0, 0.04, 0), (-0.04, 0, 0.1)]


def load(name):
    """Give a built-in robot, or one arm of `eurobot` with AX-12 servos."""
    if name != "ax-12-arm":
        return load_robot(name)
    text = robot_path("eurobot").read_text().replace("MX-28", "AX-12")
    model = parse_robot(text.replace("[-180, 180]", "[-140, 140]"), name)
    return model.model_copy(update={"limbs": model.limbs[:1]})


def work(rig, robot, until):
    """Walk, or move and grip, until the rig's time is `until`. A fault raises."""
    if rig.model.body is not None:
        robot.stand()
    for step in cycle(range(6)):
        if rig.time >= until:
            return
        if rig.model.body is None:
            robot.move(joints=ARM_POSES[step % 2])
            robot.release() if step % 2 else robot.grip()
        else:
            robot.drive(*VELOCITIES[step % 3])
            robot.wait(min(10, until - rig.time))


def seconds_to_notice(rig, robot, limb, joint):
    """Kill one servo, and mend it once the master has named it."""
    emulator, servo_id = rig.simulator.find_servo(limb.name, joint.name)
    servo, died = emulator.servo(servo_id), rig.time
    servo.silent = True
    while not (fault := robot.status()["fault"]):
        rig.run(0.01)
    seconds = rig.time - died
    assert f"(servo {servo.id})" in fault, fault
    servo.silent = False
    rig.run(2.5)
    robot.resume()
    return seconds


def measure(name, minutes):
    """Give one row of the table."""
    model = load(name)
    rig = Rig(model, Simulator(model, physics=False))
    robot = rig.client()
    robot.sim.inject("lost", chance=LOST_SHARE)
    try:
        work(rig, robot, until=60 * minutes)
    except Fault as fault:
        return f"| {name} | fault after {rig.time:.0f} s: {fault} | |"
    worked = rig.time
    joints = [(limb, joint) for limb in model.limbs for joint in limb.joints]
    times = []
    for death in range(DEATHS):
        work(rig, robot, until=rig.time + 1 + 0.013 * death)
        times.append(seconds_to_notice(rig, robot, *joints[5 * death % len(joints)]))
    noticed = f"median {np.median(times):.2f} s, worst of {DEATHS} {max(times):.2f} s"
    return f"| {name} | no fault in {worked:.0f} s | {noticed} |"


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print("| Robot | At work | Dead servo noticed |\n|---|---|---|")
    for robot_name in sys.argv[2:] or ROBOTS:
        print(measure(robot_name, float(sys.argv[1]) if sys.argv[1:] else 10), flush=True)
