"""Gives a virtual arm a body in physics, so that it can push and pick objects, and be blocked.

A virtual arm has no servos, so its motors here are made strong and stiff enough to follow any goal
within the joints' limits. Its driver sends one line of JSON at a time, and gets one back:

    {"goals": [0.0, -1.05, 2.97, 0.4]}
    {"positions": [null, -0.98, null, 0.31], "holding": true}

A position is null for a joint that follows its goal, so the arm stays as exact as it is without
physics. Only a blocked joint and the tool, which is the last joint, tell where they really are.
"""

import json
from collections.abc import Mapping, Sequence

from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import Limb
from limbcast_sim.devices.emulator import Emulator
from limbcast_sim.devices.motor import Motor

# These figures are chosen to make a nearly ideal arm that MuJoCo's time step can still integrate.
_LAG = 0.01  # The time (s) by which a moving joint trails its goal.
_SPEED_RESERVE = 5  # A motor's free speed, as a multiple of its joint's speed limit.
_STRENGTH_RESERVE = 2000  # Its stall torque, as a multiple of what the stretched arm weighs on it.
_GRAVITY = 9.81  # m/s².
# A joint is blocked once it has been too far from its goal for this long (s). It may be as far
# away as it moves in that time, and `_BLOCKED_ERROR` (degrees or mm) more.
_BLOCKED_SECONDS = 0.1
_BLOCKED_ERROR = 0.2


class VirtualEmulator(Emulator):
    """Stands in for one virtual arm. Its motors always have power."""

    def __init__(self, limbs: Sequence[Limb], motors: Mapping[str, Sequence[Motor]]) -> None:
        super().__init__(limbs, motors)
        [self._arm] = limbs
        self._motors = motors[self._arm.name]
        self._seconds_off_goal = [0.0] * len(self._motors)
        self._received = b""

    @staticmethod
    def motors_for(limb: Limb) -> list[Motor]:
        weight, reach = _GRAVITY * sum(joint.mass for joint in limb.joints), Chain(limb).max_reach
        motors = []
        for joint in limb.joints:
            stall_torque = _STRENGTH_RESERVE * weight * (1.0 if joint.prismatic else reach)
            free_speed = _SPEED_RESERVE * joint.speed
            # This inertia makes the joint critically damped.
            inertia = stall_torque / free_speed * _LAG / 4
            motors.append(
                Motor(stall_torque, free_speed, free_speed * _LAG, inertia=inertia, strength=1.0)
            )
        return motors

    def feed(self, data: bytes, now: float) -> list[tuple[float, bytes]]:
        *requests, self._received = (self._received + data).split(b"\n")
        return [(now, reply) for request in requests if (reply := self._answer(request))]

    def advance(self, seconds: float) -> None:
        for index, (joint, motor) in enumerate(zip(self._arm.joints, self._motors, strict=True)):
            allowed_error = _BLOCKED_ERROR * joint.unit + abs(motor.velocity) * _BLOCKED_SECONDS
            if abs(motor.goal - motor.position) > allowed_error:
                self._seconds_off_goal[index] += seconds
            else:
                self._seconds_off_goal[index] = 0.0

    def _answer(self, request: bytes) -> bytes:
        """Take the goals of a request, and give the reply. A garbled request gets none."""
        try:
            goals = [float(goal) for goal in json.loads(request)["goals"]]
        except (ValueError, TypeError, KeyError):
            return b""
        for motor, goal in zip(self._motors, goals, strict=False):
            motor.goal = goal
        positions = [
            motor.position if seconds >= _BLOCKED_SECONDS else None
            for motor, seconds in zip(self._motors, self._seconds_off_goal, strict=True)
        ]
        holding = None
        if self._arm.tool is not None:
            positions[-1], holding = self._motors[-1].position, self._motors[-1].holds_object
        return json.dumps({"positions": positions, "holding": holding}).encode() + b"\n"
