"""By how long a follower's joints trail its leader's, in physics and through serial bytes.

    python benchmarks/mirror_lag.py [ROBOT] [--runs N] [--first-seed S]

A simulated hand swings every joint of the leader by two sine waves. Both arms' true positions are
sampled, and the lag is the time shift at which they match best.
"""

import argparse
import math

import numpy as np

from limbcast.launcher.virtual_rig import Rig
from limbcast_shared.files.robot.loader import load_robot
from limbcast_sim.simulator import Simulator

SAMPLE_PERIOD = 0.004  # Seconds.
SETTLING_SECONDS = 2.0  # The follower closes its first gap in this time, which is not judged.
AMPLITUDE = math.radians(8)  # Of each of the two waves.
FREQUENCIES = (0.2, 0.8)  # Hz. Each wave's frequency is drawn from this range.


def guide_by_hand(rig, limb, joints_at):
    """Hold a limb's joints at `joints_at(time)` from now on."""
    motors = rig.simulator.motors[limb]

    def guide():
        for motor, position in zip(motors, joints_at(rig.time), strict=False):
            motor.position, motor.jammed = float(position), True

    rig.every(SAMPLE_PERIOD, guide)


def measure(robot_name, seed, seconds=4.0, *, physics=True):
    """Give each joint's lag (s), and the RMS difference (rad) that the lags leave."""
    model = load_robot(robot_name)
    leader, follower = model.arms
    rig = Rig(model, Simulator(model, physics=physics))
    count = len(leader.joints)
    rates = math.tau * np.random.default_rng(seed).uniform(*FREQUENCIES, (2, count))
    guide_by_hand(
        rig, leader.name, lambda t: leader.rest_joints + AMPLITUDE * np.sin(rates * t).sum(axis=0)
    )
    samples, motors = [], rig.simulator.motors
    rig.every(
        SAMPLE_PERIOD,
        lambda: samples.append(
            [[motor.position for motor in motors[arm.name][:count]] for arm in model.arms]
        ),
    )
    rig.client().mirror(leader.name, follower.name, seconds=SETTLING_SECONDS + seconds)
    first, length = round(SETTLING_SECONDS / SAMPLE_PERIOD), round(seconds / SAMPLE_PERIOD)
    led, followed = np.array(samples).transpose(1, 0, 2)
    shifts = np.arange(round(0.3 / SAMPLE_PERIOD))
    # The standard deviation leaves out a constant difference, which is the follower's sag.
    errors = np.array(
        [
            (followed[first:][:length] - led[first - shift :][:length]).std(axis=0)
            for shift in shifts
        ]
    )
    return errors.argmin(axis=0) * SAMPLE_PERIOD, errors.min(axis=0).max()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("robot", nargs="?", default="so101-pair")
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    all_lags = []
    for seed in range(options.first_seed, options.first_seed + options.runs):
        lags, error = measure(options.robot, seed)
        all_lags += list(1000 * lags)
        print(
            f"seed {seed}: {np.round(1000 * lags)} ms, {math.degrees(error):.2f}° RMS", flush=True
        )
    print(f"median {np.median(all_lags):.0f} ms, worst {max(all_lags):.0f} ms")
