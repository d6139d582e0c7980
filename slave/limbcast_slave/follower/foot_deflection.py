"""Feels a force on a foot from its servos' positions alone.

A position servo gives way under a load, like a spring. It also trails a moving goal by a nearly
constant delay. So a leg in free air is where its goal was a moment ago, and whatever distance is
left is the *deflection*: how far something has pushed the foot. Each joint's share of it, times
its servo's stiffness, is a torque, and the Jacobian turns the torques into the force on the foot.
J. Faigl and P. Čížek find the ground in a similar way (Robotics and Autonomous Systems 116, 2019).

Times are seconds on the master's clock.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from limbcast_shared.devices.registry import family_of
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import Limb
from limbcast_shared.transforms import Array
from limbcast_shared.validation import Vector
from limbcast_slave.drivers.interface import Reading

# The servos' delay is learned, in seconds. It starts from their data sheet, and each reading of a
# fast joint moves it by one notch. Small notches keep a collision from spoiling it.
_DELAY_NOTCH = 0.0002
_MAX_DELAY = 0.15
# A goal is held for a whole tick, and spends some time on the wire. That delays it by this
# many ticks.
_GOAL_DELAY_TICKS = 0.65
_FAST_JOINT = math.radians(90)  # Per second. At this speed the delay outweighs the leg's weight.
_MAX_READING_AGE = 0.1  # Seconds. An older position tells too little about a foot that moves.
_POSITION_NOISE = math.radians(0.1)  # That of rounding to the counts of an AX-12.
_TIMING_NOISE = 0.003  # Seconds by which the moment of a reading is uncertain.
_NEAR_POSE = math.radians(5)  # The Jacobian is reused until the joints have turned this far.
_DAMPING = 1e-6 * np.eye(3)  # m². That is a lever of 1 mm.


class Deflection(NamedTuple):
    """How far a foot is from where it would be in free air.

    Attributes:
        offset: From the free foot to the measured one (m), in the global frame.
        load: The upward force (N) that this takes. It is zero if the stiffness is unknown.
        load_error: How far (N) noise usually puts `load` off.
        time: When the oldest of the joint positions was read.
    """

    offset: Vector
    load: float
    load_error: float
    time: float


class DeflectionEstimator:
    """Compares a leg's measured joints with its recent goals.

    Attributes:
        delay: The time (s) by which the servos trail their goals in free air.
    """

    def __init__(self, limb: Limb, chain: Chain) -> None:
        self._chain, family, rate = chain, family_of(limb), limb.bus.rate
        self._measures_position = family.measures_position
        specs = [family.spec_of(servo) for servo in limb.servos] if family.models else []
        self._stiffness = np.array([spec.stiffness for spec in specs] or [0.0] * len(limb.servos))
        servo_delay = max((spec.time_constant for spec in specs), default=0.0)
        self.delay = min(servo_delay + _GOAL_DELAY_TICKS / rate, _MAX_DELAY)
        self._goals: deque[tuple[float, Sequence[float]]] = deque(
            maxlen=math.ceil((_MAX_DELAY + _MAX_READING_AGE) * rate) + 2
        )
        self._measured: Sequence[float] = ()
        self._ages: Sequence[float] = ()
        self._linearised_at: Sequence[float] = ()  # The joints for which `_response` holds.
        self._response = np.zeros((4, len(limb.joints)))

    def reset(self) -> None:
        """Forget the goals, because the leg starts afresh from a measured position."""
        self._goals.clear()

    def record_goal(self, time: float, goal: Sequence[float]) -> None:
        """Note the joint goals (rad) that are sent at this time."""
        self._goals.append((time, goal))

    def record_reading(self, reading: Reading, local_time: float) -> None:
        """Note a reading. `local_time` is the time of the newest goal, on the reading's clock."""
        self._measured = () if reading.joints is None or reading.stale else reading.joints
        read_at = local_time if reading.measured_at is None else reading.measured_at
        times = reading.joint_times or [read_at] * len(self._measured)
        self._ages = [local_time - time for time in times]

    def estimate(self) -> Deflection | None:
        """Give the foot's deflection at the last reading, or None if that is too old."""
        if not self._measures_position:  # A position that is only assumed shows no force.
            return None
        if len(self._goals) < 2 or not self._measured or max(self._ages) > _MAX_READING_AGE:
            return None
        now, errors, noises = self._goals[-1][0], [], []
        for joint, (position, age) in enumerate(zip(self._measured, self._ages, strict=True)):
            free, velocity = self._goal_at(joint, now - age - self.delay)
            errors.append(position - free)
            noises.append(_POSITION_NOISE + _TIMING_NOISE * abs(velocity))
            if abs(velocity) > _FAST_JOINT:
                notch = math.copysign(_DELAY_NOTCH, (free - position) * velocity)
                self.delay = min(max(self.delay + notch, 0.0), _MAX_DELAY)
        if not self._linearised_at or math.dist(self._linearised_at, self._measured) > _NEAR_POSE:
            self._linearised_at, self._response = self._measured, self._linearise(self._measured)
        x, y, z, load = (self._response @ errors).tolist()
        load_error = math.hypot(*(self._response[3] * noises))
        return Deflection((x, y, z), load, load_error, now - max(self._ages))

    def _linearise(self, joints: Sequence[float]) -> Array:
        """Give the matrix that turns the joints' errors into the foot's offset and its load."""
        jacobian = self._chain.global_from_base[:3, :3] @ self._chain.jacobian(joints)[:3]
        # The torques are Jᵀ times the force. The damping keeps a straight leg solvable.
        force_from_torques = np.linalg.solve(jacobian @ jacobian.T + _DAMPING, jacobian)
        return np.vstack([jacobian, force_from_torques[2] * self._stiffness])

    def _goal_at(self, joint: int, time: float) -> tuple[float, float]:
        """Give a joint's goal (rad) at a recent time, and the goal's velocity (rad/s)."""
        later_time, later = self._goals[-1]
        for earlier_time, earlier in reversed(self._goals):
            if earlier_time <= time < later_time:
                seconds = later_time - earlier_time
                velocity = (later[joint] - earlier[joint]) / seconds
                return earlier[joint] + velocity * (time - earlier_time), velocity
            if earlier_time <= time:
                break
            later_time, later = earlier_time, earlier
        return later[joint], 0.0
