"""Faults at random moments of a walk, on the virtual clock with physics.

    python benchmarks/fault_campaign.py [COUNT] [SEED]

The goals are judged from the serial bytes, and the body from MuJoCo.
"""

import logging
import math
import random
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

from limbcast.rig import Rig
from limbcast_shared.errors import LimbcastError
from limbcast_shared.robot_file import load_robot
from limbcast_sim.injection import Injector
from limbcast_sim.simulator import Simulator

COUNT = math.radians(300 / 1023)
FALLEN_TILT, FALLEN_HEIGHT = math.radians(15), 0.05
BATCH = 25
HARMLESS = (
    "200 ms silence",
    "delay and jitter",
    "20 % loss",
    "clock drift",
    "noise",
    "lost",
    "short",
    "late",
)
STOPPING = (
    *("master killed", "master frozen", "slave killed", "slave frozen", "client killed", "estop"),
    *("deaf slave", "mute slave", "backlog", "clock step"),
    *("silent", "overload", "overheat", "brown-out", "reset-id", "jam", "low-battery", "unplug"),
)
KINDS = HARMLESS + STOPPING


@dataclass
class Outcome:
    kind: str
    tilt: float
    stopped: bool
    message: str | None
    broken: list[str]
    """The promises that did not hold."""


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


class Campaign:
    """One robot that suffers fault after fault, and is resumed after each."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        model = load_robot("cmbot")
        names = model.limb_names
        shares = [
            names[i::count] for count in [self.random.choice([6, 6, 3])] for i in range(count)
        ]
        self.rig = Rig(model, Simulator(model, physics=True), shares)
        self.injector, self.watchman = Injector(self.rig.simulator), Watchman(self.rig)
        self.robot = self.rig.client()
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
        if kind == "jam" and not walking:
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

    def strike(self, kind):
        """Cause the fault, and give the function that removes its cause."""
        rig, chance = self.rig, self.random
        node = chance.choice(rig.nodes)
        delay, clock, began = node.delay, node.clock, rig.time

        def network(nodes, delayed):
            for each in nodes:
                each.delay = delayed
            return lambda: [setattr(each, "delay", delay) for each in nodes]

        match kind:
            case "master killed" | "master frozen":
                rig.master_running = False
                if kind == "master killed":
                    return rig.restart_master
                return lambda: setattr(rig, "master_running", True)
            case "slave killed" | "slave frozen":
                node.running = False
                return (
                    node.restart
                    if kind == "slave killed"
                    else lambda: setattr(node, "running", True)
                )
            case "client killed":
                self.robot._channel.close()
                self.robot = rig.client()
                return lambda: rig.run(0.4) or setattr(self.watchman, "last_change", 0.0)
            case "estop":
                self.robot.estop()
            case "200 ms silence":
                return network(rig.nodes, lambda to_master: None)
            case "delay and jitter":
                return network(rig.nodes, lambda to_master: chance.uniform(0.01, 0.03))
            case "20 % loss":
                return network([node], lambda to_master: None if chance.random() < 0.2 else 0.001)
            case "deaf slave" | "mute slave":
                return network([node], lambda up: None if up == (kind == "mute slave") else 0.001)
            case "backlog":
                return network([node], lambda to_master: began + 1.7 - rig.time)
            case "clock drift":
                rate = chance.uniform(-500e-6, 500e-6)
                node.clock = lambda time: clock(time) + rate * (time - began)
            case "clock step":
                step = chance.choice([-1, 1]) * 10 ** chance.uniform(0, 4)
                node.clock = lambda time: clock(time) + step
            case _:
                limb = rig.model.limb(chance.choice(node.limbs))
                joints = [j for j, s in zip(limb.joints, limb.servos, strict=True) if s.id != 1]
                self.inject(fault=kind, limb=limb.name, joint=chance.choice(joints).name)
                return lambda: self.inject(fault="clear")
        return lambda: None

    def inject(self, **order):
        self.injector.inject(order)
        for index, line in enumerate(self.rig.simulator.lines):
            self.rig.lines[line[0].name].plugged = index not in self.injector.unplugged


def run_batch(seed, kinds):
    logging.disable()
    campaign, outcomes = Campaign(seed), []
    for kind in kinds:
        outcomes.append(campaign.suffer(kind))
        if outcomes[-1].broken:  # The next fault gets a sound robot.
            campaign = Campaign(seed + 10_000 * len(outcomes))
    return outcomes


def main(count=1000, seed=0):
    kinds = [KINDS[i % len(KINDS)] for i in range(count)]
    random.Random(seed).shuffle(kinds)
    batches = [kinds[i : i + BATCH] for i in range(0, count, BATCH)]
    by_kind = defaultdict(list)
    with ProcessPoolExecutor() as pool:
        for outcomes in pool.map(
            run_batch, range(seed * 1000, seed * 1000 + len(batches)), batches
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
    sys.exit(main(*map(int, sys.argv[1:])))
