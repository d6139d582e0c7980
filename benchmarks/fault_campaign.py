"""Faults at random moments of a walk, on the virtual clock with physics.

    python benchmarks/fault_campaign.py [cmbot|eurobot] [COUNT] [SEED]

The goals are judged from the serial bytes, and the body from MuJoCo.
"""

import logging
import math
import random
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from arm_faults import ArmCampaign
from limbcast.rig import Rig
from limbcast_shared.errors import LimbcastError
from limbcast_shared.robot_file import load_robot
from limbcast_sim.simulator import Simulator
from saboteur import HARMLESS, KINDS, STOPPING, Outcome, Saboteur

COUNT = math.radians(300 / 1023)
FALLEN_TILT, FALLEN_HEIGHT = math.radians(15), 0.05
BATCH = 25


class Watchman:
    """Judges every goal on the wire against the robot file."""

    def __init__(self, rig):
        self.broken, self.last_change = set(), 0.0
        self._last, self._joints = {}, {}
        for limb in rig.model.limbs:
            motors = rig.simulator.motors[limb.name]
            for servo, joint, motor in zip(limb.servos, limb.joints, motors, strict=True):
                self._joints[servo.id] = servo.direction, joint, motor
            rig.lines[limb.name].tap = self._hear

    def _hear(self, time, packet):
        if packet[2] != 0xFE or packet[4:6] != bytes([0x83, 30]):
            return
        rows, size = packet[7:-1], packet[6] + 1
        for at in range(0, len(rows), size):
            direction, joint, _ = self._joints[rows[at]]
            goal = direction * ((rows[at + 1] | rows[at + 2] << 8) - 512) * COUNT
            then, before = self._last.get(rows[at], (time, goal))
            self._last[rows[at]] = time, goal
            if not joint.lower - 2 * COUNT <= goal <= joint.upper + 2 * COUNT:
                self.broken.add("position limit")
            if goal != before:
                self.last_change = time
            # A longer row switches the torque on, with the goal where the joint was measured.
            allowed = joint.speed * max(math.ceil((time - then) / 0.02 - 0.01), 1) * 0.02
            if size == 3 and abs(goal - before) > allowed + COUNT:
                self.broken.add("speed limit")


class Campaign(Saboteur):
    """One robot that suffers fault after fault, and is resumed after each."""

    kinds = KINDS

    def __init__(self, seed):
        model = load_robot("cmbot")
        names = model.limb_names
        shares = [names[i::count] for count in [3 if seed % 3 == 2 else 6] for i in range(count)]
        super().__init__(Rig(model, Simulator(model, physics=True), shares), seed)
        self.watchman = Watchman(self.rig)
        self.robot.stand()
        self.set_off()

    def set_off(self):
        """Walk somewhere new. Gives how far the body got before the next fault is due."""
        gait, top = self.random.choice(
            [("tripod", 0.2), ("tripod", 0.2), ("ripple", 0.1), ("wave", 0.06)]
        )
        self.robot.use_gait(gait)
        forward = top * self.random.uniform(0.5, 1) * self.random.choice([1, -1])
        self.robot.drive(
            forward, top * self.random.uniform(-0.2, 0.2), top * self.random.uniform(-0.7, 0.7)
        )
        start = self.robot.sim.measure()["position"]
        self.robot.wait(self.random.uniform(0.7, 1.5))
        return math.dist(start[:2], self.robot.sim.measure()["position"][:2])

    def suffer(self, kind):
        rig, watchman = self.rig, self.watchman
        watchman.broken.clear()
        self.robot.sim.measure(reset=True)
        lowest = math.inf

        def live(seconds):
            nonlocal lowest
            for _ in range(round(seconds / 0.1)):
                rig.run(0.1)
                lowest = min(lowest, self.robot.sim.measure()["position"][2])

        mend = self.strike(kind)
        live(0.2 if kind == "200 ms silence" else 1.0 if kind in HARMLESS else 1.6)
        # A jam shows only once the goal gets far from the joint, as in a short stroke it may not.
        walking = rig.master_running and self.robot.status()["state"] == "walking"
        if kind in ("jam", "client killed") and not walking:  # These stops begin or end late.
            live(0.6)
        at_rest = rig.time
        message = self.robot.status()["fault"] if rig.master_running else None
        mend()
        live(0.6)
        status = self.robot.status()
        stopped = status["state"] != "walking"
        if kind in HARMLESS and stopped:
            watchman.broken.add("stopped for nothing")
        if kind in STOPPING and not (kind == "jam" and walking):
            if not stopped:
                watchman.broken.add("did not stop")
            elif watchman.last_change > at_rest + 0.1:
                watchman.broken.add("moved unbidden")
        try:
            if stopped:
                self.robot.resume()
                self.robot.stand()
            if self.set_off() < 0.003 and stopped:
                watchman.broken.add("resumed, but did not walk")
        except LimbcastError as error:
            watchman.broken.add(f"no resume: {error}")
        tilt = self.robot.sim.measure()["max_tilt"]
        if tilt > FALLEN_TILT or lowest < FALLEN_HEIGHT:
            watchman.broken.add("fell")
        return Outcome(kind, tilt, stopped, message or status["fault"], sorted(watchman.broken))


def run_batch(seed, kinds, victim=Campaign):
    campaign, outcomes = victim(seed), []
    for kind in kinds:
        outcomes.append(campaign.suffer(kind))
        if outcomes[-1].broken:  # The next fault gets a sound robot.
            campaign = victim(seed + 10_000 * len(outcomes))
    return outcomes


def main(robot="cmbot", count=1000, seed=0):
    logging.disable()
    victim, count, seed = {"cmbot": Campaign, "eurobot": ArmCampaign}[robot], int(count), int(seed)
    kinds = [victim.kinds[i % len(victim.kinds)] for i in range(count)]
    random.Random(seed).shuffle(kinds)
    batches = [kinds[i : i + BATCH] for i in range(0, count, BATCH)]
    by_kind = defaultdict(list)
    with ProcessPoolExecutor() as pool:
        for outcomes in pool.map(
            partial(run_batch, victim=victim),
            range(seed * 1000, seed * 1000 + len(batches)),
            batches,
        ):
            for outcome in outcomes:
                by_kind[outcome.kind].append(outcome)
                if outcome.broken:
                    print(outcome, file=sys.stderr, flush=True)
    print(
        "| Fault | Runs | Stopped the robot | Worst tilt | Promises broken |\n|---|---|---|---|---|"
    )
    for kind in filter(by_kind.get, KINDS):
        runs = by_kind[kind]
        broken = Counter(promise for run in runs for promise in run.broken)
        stops, tilt = sum(run.stopped for run in runs), math.degrees(max(run.tilt for run in runs))
        print(f"| {kind} | {len(runs)} | {stops} | {tilt:.1f}° | {dict(broken) or 'none'} |")
    return any(run.broken for runs in by_kind.values() for run in runs)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
