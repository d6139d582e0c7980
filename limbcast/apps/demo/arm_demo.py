"""The tour of `limbcast demo` for a robot with arms.

A built-in cell that has a task file runs that task, and a motion simulator tracks two test paths.
On any other robot, each arm in turn:

1. visits a few IK branches, which are configurations such as elbow above or below;
2. if it has a spherical wrist, moves in a straight line through the wrist's singularity, where the
   fifth joint (q5) is zero and the axes of the fourth and sixth line up;
3. closes and opens its tool, and returns home.

A row's `miss_mm` is the distance from where the tool ended to where it should have.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from limbcast.apps.demo.task_demo import task_tour
from limbcast.apps.demo.tracking_demo import is_motion_simulator, tracking_tour
from limbcast.client.arms import arms_to_home, run_arm_command
from limbcast.client.channel import Result
from limbcast.client.robot import Robot
from limbcast.client.robot_base import channel_of, model_of
from limbcast.client.session import POLL_PERIOD
from limbcast_shared import transforms as tf
from limbcast_shared.devices.family import GripSensing
from limbcast_shared.devices.registry import family_of
from limbcast_shared.errors import Refused
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.sample_motions import (
    joints_near_rest,
    line_through_wrist_singularity,
)
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.model.robot import Limb, Tool
from limbcast_shared.protocol.results import MoveResult

MAX_BRANCHES = 3
"""How many of an arm's IK branches the tour visits."""
MOVE_TIME = 0.8
"""The tour prefers moves that take about this long (s) at full speed."""


def arm_tour(robot: Robot, announce: Callable[[str], None]) -> list[Result]:
    """Show what a robot's arms can do, and give a row for each step."""
    model = model_of(robot)
    if rows := task_tour(robot, announce):
        return rows
    if is_motion_simulator(model):
        return tracking_tour(robot, announce)
    if arms_to_home(model):
        announce("homing against the stops")
        robot.calibrate()
    return [
        ({"limb": arm.name} if len(model.arms) > 1 else {}) | row
        for arm in model.arms
        for row in _SingleArmTour(robot, arm, announce).run()
    ]


class _SingleArmTour:
    """Moves one arm through its IK branches and its wrist's singularity, and works its tool."""

    def __init__(self, robot: Robot, arm: Limb, announce: Callable[[str], None]) -> None:
        self._robot, self._arm, self._announce = robot, arm, announce
        self._chain, self._rest = Chain(arm), np.array(arm.rest_joints)
        self._solver, self._family = IKSolver(self._chain), family_of(arm)

    def run(self) -> Iterator[Result]:
        if self._family.needs_homing:
            yield {"step": "homed", "miss_mm": _millimetres(self._true_miss(self._rest))}
        yield from self._visit_branches()
        if self._solver.has_spherical_wrist:
            yield from self._cross_wrist_singularity()
        if self._arm.tool is not None:
            yield from self._grip_and_release(self._arm.tool)
        yield self._move("home", self._rest, joints=self._rest.tolist())

    def _visit_branches(self) -> Iterator[Result]:
        """Move to one random pose on each of several IK branches."""
        solver, current = self._solver, self._rest.tolist()
        candidates = joints_near_rest(self._chain, self._rest)
        for _ in range(MAX_BRANCHES):
            if not candidates:
                return
            joints = min(candidates, key=lambda q: abs(solver.travel_time(current, q) - MOVE_TIME))
            branch, pose = solver.branch_of(joints), self._chain.global_tip_pose(joints)
            candidates = [other for other in candidates if solver.branch_of(other) != branch]
            xyz, rpy = pose[:3, 3].tolist(), tf.to_rpy(pose)
            with suppress(Refused):  # A zone or another arm may be in the way.
                yield self._move(f"to a point, {branch}", joints, xyz=xyz, rpy=rpy, branch=branch)
                current = joints

    def _cross_wrist_singularity(self) -> Iterator[Result]:
        """Move along a line through the singularity, and sample the joints on the way.

        The row tells how far the tool left the line, q5 at both ends, and how far the fourth joint
        turned. A naive solver would swing that joint by half a turn.
        """
        if (ends := line_through_wrist_singularity(self._chain, self._rest)) is None:
            return
        yield self._move("to the start of a line", ends[0], joints=ends[0].tolist())
        step = "line through q5 = 0"
        self._announce(step)
        start, end = self._chain.global_link_poses(ends)[:, -1, :3, 3]
        channel, name, samples = channel_of(self._robot), self._arm.name, [ends[0]]
        # `robot.move` would not return until the end, so the move is begun by a plain request.
        goal = {"xyz": end.tolist(), "linear": True, "speed": 0.3}
        job = channel.request("move", goals={name: goal})["job"]
        while not (progress := channel.request("job", job=job))["done"]:
            channel.sleep(POLL_PERIOD)
            samples.append(self._robot.status()["limbs"][name]["joints"])
        path = np.array(samples)
        tips = self._chain.global_link_poses(path)[:, -1, :3, 3]
        # Each sample's distance (m) from the line.
        off_line = np.linalg.norm(np.cross(tips - start, end - start), axis=1) / math.dist(
            start, end
        )
        yield self._row(step, ends[1], progress["result"][name]) | {
            "off_line_mm": _millimetres(off_line.max()),
            "q5_deg": [round(math.degrees(angle), 1) for angle in path[[0, -1], 4]],
            "q4_travel_deg": round(math.degrees(np.ptp(path[:, 3])), 3),
        }

    def _grip_and_release(self, tool: Tool) -> Iterator[Result]:
        robot, name = self._robot, self._arm.name
        has_sensors = self._family.has_port and self._family.grip_sensing is GripSensing.SENSORS
        if has_sensors:  # Put an obstacle between the fingers, for their sensors to feel.
            robot.sim.block(name, "tool", tool.angle(0.5))
        for step, grip in {"grip": 1.0, "release": 0.0}.items():
            self._announce(step)
            state = run_arm_command(robot, "grip", name, grip=grip)
            yield {"step": step, "grip": round(state["grip"], 2), "holding": state["holding"]}
        if has_sensors:
            robot.sim.block(name, "tool", None)

    def _move(self, step: str, expected_joints: ArrayLike, **goal: Any) -> Result:
        self._announce(step)
        return self._row(step, expected_joints, self._robot.move(limb=self._arm.name, **goal))

    def _row(self, step: str, expected_joints: ArrayLike, result: MoveResult) -> Result:
        # An arm without a port is virtual, and without physics the simulator has no joints of it.
        miss = self._true_miss(expected_joints) if self._family.has_port else result["miss"]
        return {
            "step": step,
            "branch": self._solver.branch_of(result["joints"]),
            "seconds": round(result["seconds"], 2),
            "miss_mm": _millimetres(miss),
        }

    def _true_miss(self, expected_joints: ArrayLike) -> float:
        """Give the tip's error (m) by the simulator's joints, not by what the driver believes."""
        joints = self._robot.sim.measure()["joints"][self._arm.name][: len(self._rest)]
        return math.dist(*(self._chain.tip_pose(q)[:3, 3] for q in (joints, expected_joints)))


def _millimetres(metres: float) -> float:
    return round(float(metres) * 1000, 3)
