"""What the simulated hardware did: the judge's only view of the robot."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from limbcast.launcher.virtual_rig import Rig
from limbcast_shared.model.robot import RobotModel

SAMPLE_PERIOD = 0.01  # Seconds: half a slave's tick, so that no goal is missed.
BODY_PERIOD = 0.1  # Seconds. MuJoCo's world keeps the worst tilt in between.
READING_AGE = 0.5  # Seconds: the oldest that a slave's reading of a shaft can be.


@dataclass(frozen=True)
class Axis:
    """A joint or a tool, with the robot file's limits (rad, rad/s) and a tool's end positions."""

    limb: str
    joint: str
    lower: float
    upper: float
    speed: float
    open_angle: float | None = None
    closed_angle: float | None = None

    @property
    def is_tool(self) -> bool:
        """Whether it works fingers or a valve."""
        return self.joint == "tool"

    def __str__(self) -> str:
        return f"{self.limb} {self.joint}"


@dataclass(frozen=True)
class Trace:
    """Samples of every motor. Each array has a row for each time and a column for each axis.

    Attributes:
        axes: What the columns stand for.
        times: On the rig's clock (s).
        goals: What the servos' goal registers mean as joint angles (rad).
        shafts: The true joint angles (rad).
        powered: Whether the servos had torque.
        obstacles: Where something stood in each joint's way at the start (rad), or None.
        worst_tilt: Of a walker in physics (rad), and else None.
        heights: Of that walker's body (m), ten times a second.
    """

    axes: tuple[Axis, ...]
    times: np.ndarray
    goals: np.ndarray
    shafts: np.ndarray
    powered: np.ndarray
    obstacles: tuple[float | None, ...]
    worst_tilt: float | None = None
    heights: tuple[float, ...] = ()

    def row(self, time: float) -> int:
        """The index of the first sample from `time` on, or else of the last one."""
        return min(int(np.searchsorted(self.times, time)), len(self.times) - 1)

    def between(self, start: float, end: float) -> np.ndarray:
        """Which samples lie after `start`, up to and including `end`."""
        return (self.times > start) & (self.times <= end)

    def columns(self, limbs, joint: str | None = None) -> np.ndarray:
        """Which axes belong to these limbs and, if one is named, to that joint."""
        return np.array([axis.limb in limbs and joint in (None, axis.joint) for axis in self.axes])

    def distance_from_shaft(self, row: int, column: int) -> float:
        """How far (rad) a goal is from anywhere that its shaft has lately been."""
        lately = self.shafts[self.row(self.times[row] - READING_AGE) : row + 1, column]
        goal = self.goals[row, column]
        return max(lately.min() - goal, goal - lately.max(), 0.0)

    @cached_property
    def steps(self) -> np.ndarray:
        """How far (rad) each goal has driven its shaft on since the sample before.

        A goal drives nothing while its servo is limp. Nor does one that is taken back towards the
        shaft, which is how a joint is frozen.
        """
        before = np.vstack([self.goals[:1], self.goals[:-1]])
        powered_before = np.vstack([self.powered[:1], self.powered[:-1]])
        # A quick servo has all but reached its new goal by the next sample. So the new goal is
        # compared with where the shaft was before it came.
        shafts = np.vstack([self.shafts[:1], self.shafts[:-1]])
        taken_back = np.abs(self.goals - shafts) <= np.abs(before - shafts)
        return np.where(self.powered & powered_before & ~taken_back, self.goals - before, 0.0)


class Recorder:
    """Samples a rig's simulator from now on. It never looks at the master or a slave."""

    def __init__(self, rig: Rig) -> None:
        self._simulator = simulator = rig.simulator
        self._rig = rig
        self._motors = [motor for limb in rig.model.limbs for motor in simulator.motors[limb.name]]
        self._obstacles = tuple(motor.obstacle for motor in self._motors)
        self._times, self._goals, self._shafts, self._strengths = [], [], [], []
        self._heights, self._worst_tilt = [], None
        self.last_goal_change = -math.inf
        """When (s) any goal was last seen to change."""
        self._sample_motors()
        rig.every(SAMPLE_PERIOD, self._sample_motors)
        if simulator.physics and rig.model.body is not None:
            simulator.world.reset_extremes()
            rig.every(BODY_PERIOD, self._sample_body)

    def trace(self) -> Trace:
        """All that has been sampled so far."""
        return Trace(
            axes=axes_of(self._rig.model),
            times=np.array(self._times),
            goals=np.array(self._goals),
            shafts=np.array(self._shafts),
            powered=np.array(self._strengths) > 0,
            obstacles=self._obstacles,
            worst_tilt=self._worst_tilt,
            heights=tuple(self._heights),
        )

    def _sample_motors(self) -> None:
        goals = [motor.goal for motor in self._motors]
        if self._goals and goals != self._goals[-1]:
            self.last_goal_change = self._rig.time
        self._times.append(self._rig.time)
        self._goals.append(goals)
        self._shafts.append([motor.position for motor in self._motors])
        self._strengths.append([motor.strength for motor in self._motors])

    def _sample_body(self) -> None:
        body = self._simulator.world.measure()
        self._heights.append(body["position"][2])
        self._worst_tilt = body["max_tilt"]


def axes_of(model: RobotModel) -> tuple[Axis, ...]:
    """Every joint and tool of a robot, limb by limb."""
    axes = []
    for limb in model.limbs:
        for joint in limb.joints:
            axes.append(Axis(limb.name, joint.name, joint.lower, joint.upper, joint.speed))
        if (tool := limb.tool) is not None:
            lower, upper = sorted((tool.open_angle, tool.closed_angle))
            axes.append(
                Axis(
                    limb.name, "tool", lower, upper, tool.speed, tool.open_angle, tool.closed_angle
                )
            )
    return tuple(axes)
