"""The fault campaign's other victim: two Dynamixel arms in physics, in the middle of a move."""

import math

import numpy as np

from limbcast.rig import Rig
from limbcast_shared.errors import LimbcastError
from limbcast_shared.robot_file import load_robot
from limbcast_sim.simulator import Simulator
from saboteur import HARMLESS, KINDS, Outcome, Saboteur

COUNT = math.tau / 4096
TICK = 0.02
AT_THE_JOINT = math.radians(2)
ENDS = np.radians([[-20, 20, 60, 20], [20, 50, 100, 60]])


class ArmCampaign(Saboteur):
    kinds = tuple(kind for kind in KINDS if kind != "client killed")  # A move needs no holding.

    def __init__(self, seed):
        model = load_robot("eurobot")
        super().__init__(Rig(model, Simulator(model, physics=True)), seed)
        self.too_fast = False
        self.names = model.limb_names
        self.limits = np.array(
            [[(j.lower, j.upper, j.speed) for j in a.joints] for a in model.limbs]
        )
        for name in self.names:
            self.robot.move(joints=ENDS[0], limb=name)
            self.robot.grip(limb=name)
        self.set_off()

    def goals(self):
        """What the emulated servos were last told, the tool's too."""
        motors = self.rig.simulator.motors
        return np.array([[motor.goal for motor in motors[name]] for name in self.names])

    def set_off(self):
        """Start both arms toward the farther end. Gives how far a goal got."""
        start = self.goals()
        end = ENDS[np.abs(ENDS - start[0, :4]).max(axis=1).argmax()]
        goals = {name: {"joints": end.tolist(), "speed": 0.08} for name in self.names}
        self.job = self.robot._channel.request("move", goals=goals)["job"]
        self.rig.run(self.random.uniform(0.8, 1.3))
        self.robot._channel.request("job", job=self.job)
        return np.abs(self.goals() - start).max()

    def live(self, seconds):
        rows = [self.goals()]
        for _ in range(round(seconds / TICK)):
            self.rig.run(TICK)
            rows.append(self.goals())
            places = [
                [motor.position for motor in self.rig.simulator.motors[n]] for n in self.names
            ]
            # After a missed tick a goal is two ticks' travel on. One that is set back to where
            # the joint is, as in a restart or a freeze, moves nothing.
            hasty = np.abs(rows[-1] - rows[-2])[:, :4] > 2 * self.limits[..., 2] * TICK + COUNT
            self.too_fast |= (hasty & (np.abs(rows[-1] - places)[:, :4] > AT_THE_JOINT)).any()
        return np.array(rows)

    def suffer(self, kind):
        self.too_fast = False
        broken, mend = [], self.strike(kind)
        during = self.live(0.2 if kind == "200 ms silence" else 0.6 if kind in HARMLESS else 1.8)
        message = self.robot.status()["fault"] if self.rig.master_running else None
        mend()
        after = self.live(0.6)
        stopped = self.robot.status()["state"] != "moving"
        message = message or self.robot.status()["fault"]

        path, lower, upper = (
            np.concatenate([during, after]),
            self.limits[..., 0],
            self.limits[..., 1],
        )
        if ((path[..., :4] < lower - COUNT) | (path[..., :4] > upper + COUNT)).any():
            broken.append("position limit")
        if self.too_fast:
            broken.append("speed limit")
        if np.ptp(path[..., 4], axis=0).any():
            broken.append("lost its grip")
        if kind in HARMLESS and message:
            broken.append("stopped for nothing")
        if kind not in (*HARMLESS, "jam") and not stopped:
            broken.append("did not stop")
        if kind not in HARMLESS and stopped and np.ptp(after, axis=0).any():
            broken.append("moved unbidden")
        try:
            self.robot.stop()
            self.robot.resume()
            for name in self.names:  # A joint without torque sinks, and must be caught first.
                self.robot.freeze(limb=name)
            if self.set_off() < 0.01:
                broken.append("resumed, but did not move")
        except LimbcastError as error:
            broken.append(f"no resume: {error}")
        return Outcome(
            kind, 0.0, (stopped and kind not in HARMLESS) or bool(message), message, broken
        )
