"""Striking a rig with the faults of `faults.py`, and removing their causes again."""

import math
import random
from collections.abc import Callable, Sequence

import numpy as np

from campaign.faults import FaultKind, Response, Site
from campaign.script import Strike
from limbcast.launcher.virtual_rig import Node, Rig
from limbcast_shared.protocol import wire
from limbcast_shared.protocol.segments import pack_segment

SILENCE = 0.2  # Seconds: the longest outage that docs/faults.md calls harmless.
JITTER = (0.01, 0.03)  # Seconds: the least and the most that a message is delayed.
MESSAGE_LOSS = 0.2  # The share of a slave's messages that a lossy network drops.
REPLY_LOSS = 0.2  # The manual's own `inject lost --chance 0.2`.
BACKLOG = 1.3  # Seconds for which messages pile up.
CLOCK_DRIFT = 500e-6  # The most by which a clock runs fast or slow.
WILD_EXCESS = math.radians(30)  # How far beyond its limit a wild frame sends a joint.
BLOCK_DISTANCE = math.radians(20)  # The farthest that an obstacle is put ahead of a shaft.
BLOCK_SHORTFALL = (math.radians(2), math.radians(14))  # How far one is short of a move's end.


class Saboteur:
    """Strikes everything but the client, whose troubles the player acts out."""

    def __init__(self, rig: Rig, chance: random.Random) -> None:
        self._rig, self._chance = rig, chance
        self._sim = rig.client().sim
        self._remedies: list[Callable[[], None]] = []
        self.destination: tuple[str, Sequence[float]] | None = None
        """The arm that is being moved, and to which joint angles (rad)."""

    def strike(self, kind: FaultKind) -> Strike:
        """Cause the fault now, in a random place."""
        joint = None
        match kind.site:
            case Site.MASTER:
                limbs = self._strike_master(kind)
            case Site.SLAVE:
                limbs = self._strike_slave(kind)
            case Site.LINE:
                limbs = self._strike_line(kind)
            case Site.SERVO:
                limb, joint = self._strike_servo(kind)
                limbs = [limb]
            case _:
                raise ValueError(f"{kind.name} is for the player to act out")
        return Strike(kind, self._rig.time, tuple(limbs), joint)

    def mend(self) -> None:
        """Remove every cause. Dead processes are started anew, and frozen ones go on."""
        while self._remedies:
            self._remedies.pop()()

    def _override(self, target: object, attribute: str, value: object) -> None:
        """Set an attribute until the causes are removed."""
        usual = getattr(target, attribute)
        setattr(target, attribute, value)
        self._remedies.append(lambda: setattr(target, attribute, usual))

    def _kill(self, node: Node) -> None:
        node.running = False
        self._remedies.append(node.restart)

    def _strike_master(self, kind: FaultKind) -> Sequence[str]:
        rig = self._rig
        if kind.name == "wild frames":
            return [self._send_wild_frames()]
        if kind.name == "master frozen":
            self._override(rig, "master_running", False)
        else:
            rig.master_running = False
            self._remedies.append(rig.restart_master)
        if kind.name == "master and slaves killed":
            for node in rig.nodes:
                self._kill(node)
        return rig.model.limb_names

    def _send_wild_frames(self) -> str:
        """Play a planner with a bug: one joint's target leaps to beyond its nearer limit."""
        rig = self._rig
        limb = self._chance.choice(rig.model.limbs)
        index = self._chance.randrange(len(limb.joints))
        joint = limb.joints[index]
        target = [motor.position for motor in rig.simulator.motors[limb.name][: len(limb.joints)]]
        if target[index] > (joint.lower + joint.upper) / 2:
            target[index] = joint.upper + WILD_EXCESS
        else:
            target[index] = joint.lower - WILD_EXCESS
        [node] = [node for node in rig.nodes if limb.name in node.limbs]
        passes = node.filter_frame

        def corrupt(data: bytes) -> bytes | None:
            frame = wire.decode(data)
            if frame.limb != limb.name or (run := frame.motion) is None:
                return passes(data)
            width = {"point": 3, "pose": 7, "joints": len(target)}[run.space] + bool(limb.tool)
            planned = np.frombuffer(run.targets, "<f8").reshape(-1, width)
            rows = np.tile(target, (len(planned), 1))
            if limb.tool is not None:
                rows = np.column_stack([rows, planned[:, -1]])  # The grip stays as it was planned.
            wild = pack_segment("joints", run.start, run.step, run.planned_count, rows)
            return passes(wire.encode(frame.model_copy(update={"motion": wild}), frame.limb))

        self._override(node, "filter_frame", corrupt)
        return limb.name

    def _strike_slave(self, kind: FaultKind) -> Sequence[str]:
        rig, chance, began = self._rig, self._chance, self._rig.time
        node = chance.choice(rig.nodes)
        clock = node.clock
        match kind.name:
            case "slave killed":
                self._kill(node)
            case "slave frozen":
                self._override(node, "running", False)
            case "no frames":
                self._override(node, "filter_frame", lambda data: None)
            case "deaf slave":
                self._disturb(node, lambda to_master: 0.0 if to_master else None)
            case "mute slave":
                self._disturb(node, lambda to_master: None if to_master else 0.0)
            case "backlog":
                self._disturb(node, lambda _: max(began + BACKLOG - rig.time, 0.0))
            case "20 % loss":
                self._disturb(node, lambda _: None if chance.random() < MESSAGE_LOSS else 0.0)
            case "200 ms silence":
                for each in rig.nodes:
                    self._disturb(each, lambda _: None if rig.time < began + SILENCE else 0.0)
                return rig.model.limb_names
            case "delay and jitter":
                for each in rig.nodes:
                    self._disturb(each, lambda _: chance.uniform(*JITTER))
                return rig.model.limb_names
            case "clock drift":
                rate = chance.uniform(-CLOCK_DRIFT, CLOCK_DRIFT)
                node.clock = lambda time: clock(time) + rate * (time - began)
            case "clock step":
                step = chance.choice([-1, 1]) * 10 ** chance.uniform(0, 4)
                node.clock = lambda time: clock(time) + step
            case _:
                raise ValueError(f"no way to strike a slave with {kind.name}")
        return node.limbs

    def _disturb(self, node: Node, extra_delay: Callable[[bool], float | None]) -> None:
        """Add to what the network does to a slave's messages already. None loses a message."""
        usual_delay = node.delay

        def delay(to_master: bool) -> float | None:
            usual, extra = usual_delay(to_master), extra_delay(to_master)
            return None if usual is None or extra is None else usual + extra

        self._override(node, "delay", delay)

    def _strike_line(self, kind: FaultKind) -> Sequence[str]:
        simulator = self._rig.simulator
        index = self._chance.randrange(len(simulator.lines))
        limbs = [limb.name for limb in simulator.lines[index]]
        if kind.response is Response.CARRY_ON:
            simulator.devices[index].faults.seed = self._chance.getrandbits(32)
        self._sim.inject(kind.name, limbs[0], chance=REPLY_LOSS if kind.name == "lost" else None)
        self._remedies.append(lambda: self._sim.inject("clear"))
        return limbs

    def _strike_servo(self, kind: FaultKind) -> tuple[str, str]:
        limb = self._chance.choice(self._rig.model.limbs)
        if kind.name == "block":
            return self._block(limb.name)
        actuated = limb.with_tool_as_joint()
        joints = [
            joint.name
            for joint, servo in zip(actuated.joints, actuated.servos, strict=True)
            if servo.id != 1 or kind.name != "reset-id"
        ]
        joint = self._chance.choice(joints)
        self._sim.inject(kind.name, limb.name, joint)
        self._remedies.append(lambda: self._sim.inject("clear"))
        return limb.name, joint

    def _block(self, limb: str) -> tuple[str, str]:
        """Put an obstacle just short of where a move ends, or else somewhere near a shaft."""
        if self.destination is not None:
            limb = self.destination[0]
        joints = self._rig.model.limb(limb).joints
        shafts = [motor.position for motor in self._rig.simulator.motors[limb][: len(joints)]]
        if self.destination is None:
            index = self._chance.randrange(len(joints))
            obstacle = shafts[index] + self._chance.uniform(-BLOCK_DISTANCE, BLOCK_DISTANCE)
        else:
            ways = np.subtract(self.destination[1], shafts)
            [index] = self._chance.choices(range(len(joints)), ways**2 + 1e-9)
            shortfall = min(self._chance.uniform(*BLOCK_SHORTFALL), abs(ways[index]))
            obstacle = float(self.destination[1][index] - math.copysign(shortfall, ways[index]))
        name = joints[index].name
        self._sim.block(limb, name, obstacle)
        self._remedies.append(lambda: self._sim.block(limb, name, None))
        return limb, name
