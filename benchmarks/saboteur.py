"""The faults of the campaign, for any robot on the virtual clock."""

import random
from dataclasses import dataclass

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


class Saboteur:
    def __init__(self, rig, seed):
        self.rig, self.random = rig, random.Random(seed)
        self.robot = rig.client()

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
                self.robot.sim.inject(kind, limb.name, chance.choice(joints).name)
                return lambda: self.robot.sim.inject("clear")
        return lambda: None
