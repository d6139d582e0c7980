"""The demo for arms: a cell's task, a motion simulator's paths, or what each arm's shape allows."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from limbcast.apps.demo.task_demo import demo_task, task_tour
from limbcast.apps.demo.tracking_demo import suits, tracking_tour
from limbcast.apps.demo.walking_demo import Say
from limbcast.client.arms import arms_to_home, run_arm_command
from limbcast.client.channel import Result
from limbcast.client.robot import Robot
from limbcast.client.robot_base import channel_of, model_of
from limbcast.client.session import POLL_PERIOD
from limbcast_shared import transforms as tf
from limbcast_shared.errors import Refused, Unreachable
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.target import Target
from limbcast_shared.model.robot import Limb
from limbcast_shared.protocol.results import MoveResult

_WRIST_BEND = math.radians(25)
# How far the tour keeps from a joint's limits.
_TURN_MARGIN = 0.05  # Radians.
_SLIDE_MARGIN = 0.003  # Metres.


def arm_tour(robot: Robot, say: Say) -> list[Result]:
    """Gives a row for each step of the tour, in the command line's units."""
    if (task := demo_task(robot)) is not None:
        return task_tour(robot, task, say)
    if suits(model := model_of(robot)):
        return tracking_tour(robot, say)
    if arms_to_home(model):
        say("homing against the stops")
        robot.calibrate()
    return [
        ({"limb": arm.name} if len(model.limbs) > 1 else {}) | row
        for arm in model.limbs
        for row in _Tour(robot, arm, say).rows()
    ]


class _Tour:
    def __init__(self, robot: Robot, limb: Limb, say: Say) -> None:
        self._robot, self._limb, self._say = robot, limb, say
        self._chain = Chain(limb)
        self._solver = IKSolver(self._chain)
        self._rest = np.array(limb.rest_joints)

    def rows(self) -> Iterator[Result]:
        if self._limb.bus.driver == "katana":
            yield {"step": "homed", "miss_mm": _mm(self._true_miss(self._rest))}
        yield from self._configurations()
        if self._solver.has_spherical_wrist:
            yield from self._through_straight_wrist()
        if self._limb.tool is not None:
            yield from self._grip()
        yield self._move("home", self._rest, joints=self._rest.tolist())

    def _configurations(self) -> Iterator[Result]:
        """A point near the rest pose in up to three configurations, each the nearest left."""
        chain, seen, here = self._chain, set(), self._rest
        room = np.minimum((chain.upper - chain.lower) / 2, 2.0)
        tries = self._rest + np.random.default_rng(0).uniform(-1, 1, (300, len(room))) * room
        tips = chain.global_link_poses(tries)[:, -1]
        lowest = chain.global_tip_pose(self._rest)[2, 3] - 0.1 * chain.max_reach
        margins = np.where(chain.is_prismatic, _SLIDE_MARGIN, _TURN_MARGIN)
        clear_of_limits = (chain.limit_excess(tries) < -margins).all(axis=1)
        tries = tries[clear_of_limits & (tips[:, 2, 3] > lowest)]
        for _ in range(3):
            fresh = [q for q in tries if self._solver.branch_of(q.tolist()) not in seen]
            if not fresh:
                return
            joints = min(fresh, key=lambda q: abs(self._solver.travel_time(here.tolist(), q) - 0.8))
            seen.add(branch := self._solver.branch_of(joints.tolist()))
            pose = chain.global_tip_pose(joints)
            with suppress(Refused):  # A zone or another arm may be in the way.
                xyz, rpy = pose[:3, 3].tolist(), tf.to_rpy(pose)
                yield self._move(f"to a point, {branch}", joints, xyz=xyz, rpy=rpy, branch=branch)
                here = joints

    def _through_straight_wrist(self) -> Iterator[Result]:
        """A line with the singularity in its middle, watched through the slave's reports."""
        middle = self._rest * [1, 1, 1, 0, 0, 0]
        pose, jacobian = self._chain.tip_pose(middle), self._chain.jacobian(middle)
        # Turning the shoulder against the wrist moves the tool without turning it.
        rates = np.array([0, 1, 0, 0, -jacobian[3:, 1] @ jacobian[3:, 4], 0])
        half = jacobian[:3] @ rates * _WRIST_BEND
        for shrink in (1, 0.5, 0.25, 0.1):
            ends = [Target(pose[:3, 3] + side * shrink * half, pose[:3, :3]) for side in (-1, 1)]
            with suppress(Unreachable):
                start, end = (self._solver.follow(target, middle.tolist()) for target in ends)
                break
        else:
            return
        yield self._move("to the start of a line", np.array(start), joints=start)
        a, b = (self._chain.global_tip_pose(joints)[:3, 3] for joints in (start, end))
        self._say(step := "line through q5 = 0")
        channel, name, seen = channel_of(self._robot), self._limb.name, [start]
        line = {"xyz": b.tolist(), "linear": True, "speed": 0.3}
        job = channel.request("move", goals={name: line})["job"]
        while not (answer := channel.request("job", job=job))["done"]:
            channel.sleep(POLL_PERIOD)
            seen.append(channel.request("status")["limbs"][name]["joints"])
        path, row = np.array(seen), self._row(step, np.array(end), answer["result"][name])
        aside = np.cross(self._chain.global_link_poses(path)[:, -1, :3, 3] - a, b - a)
        yield row | {
            "off_line_mm": _mm(np.linalg.norm(aside, axis=1).max() / math.dist(a, b)),
            "q5_deg": [round(math.degrees(q), 1) for q in path[[0, -1], 4]],
            "q4_travel_deg": round(math.degrees(np.ptp(path[:, 3])), 3),
        }

    def _grip(self) -> Iterator[Result]:
        robot, name, tool = self._robot, self._limb.name, self._limb.tool
        assert tool is not None
        senses = self._limb.bus.driver == "katana"
        if senses:
            robot.sim.block(name, "tool", tool.angle(0.5))
        for step in ("grip", "release"):
            self._say(step)
            state = run_arm_command(robot, "grip", name, grip=float(step == "grip"))
            yield {"step": step, "grip": round(state["grip"], 2), "holding": state["holding"]}
        if senses:
            robot.sim.block(name, "tool", None)

    def _move(self, step: str, end: tf.Array, **goal: Any) -> Result:
        self._say(step)
        return self._row(step, end, self._robot.move(limb=self._limb.name, **goal))

    def _row(self, step: str, end: tf.Array, arrival: MoveResult) -> Result:
        return {
            "step": step,
            "branch": self._solver.branch_of(arrival["joints"]),
            "seconds": round(arrival["seconds"], 2),
            "miss_mm": _mm(arrival["miss"] if self._limb.bus.virtual else self._true_miss(end)),
        }

    def _true_miss(self, wanted: tf.Array) -> float:
        """By the simulator's joints, not by what the driver believes."""
        joints = self._robot.sim.measure()["joints"][self._limb.name][: len(wanted)]
        return math.dist(self._chain.tip_pose(joints)[:3, 3], self._chain.tip_pose(wanted)[:3, 3])


def _mm(metres: float) -> float:
    return round(float(metres) * 1000, 3)
