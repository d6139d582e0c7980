"""One limb on a test bench: the real master, slave and driver, with the family's emulator.

The bench judges by the emulated motors, and never by what the driver says of them. Its world has
no weight, so a motor moves only if the driver makes it.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from limbcast.launcher.virtual_rig import Rig
from limbcast_shared.devices.registry import family_of
from limbcast_shared.errors import Fault
from limbcast_shared.files.robot.schema import ArmKeys
from limbcast_shared.model.robot import Limb, RobotModel, Role, StallRule
from limbcast_shared.transforms import Array
from limbcast_sim.simulator import Simulator

TOLERANCE = 2.0
"""By how many degrees, or millimetres, a goal may jump or a position be off."""
STROKE = 15.0
"""How far (degrees or millimetres) each joint goes in an ordinary move."""

# These are in seconds.
_SAMPLE_PERIOD = 0.02
_SPEED_WINDOW = 0.2  # A goal's speed is judged over this long.
_GOAL_JITTER = 0.1  # A goal may be this late, and the next one on time.
_START_TIMEOUT = 15.0  # The time that a driver gets to find its devices.


class NonconformanceError(Exception):
    """The family has broken a rule. The message says how."""


class Bench:
    """A limb that is mounted as a lone arm, whatever it is in its robot.

    Attributes:
        limb: The limb, without its tool and without anything that it could collide with.
        family: Its device family.
        rig: The master, the slave and the simulator, on a virtual clock.
        robot: A client.
        motors: The emulated motors.
        broken_rule: The first thing that a motor's goal has done wrong, in words.
    """

    def __init__(self, limb: Limb) -> None:
        """Start everything, with the limb limp in its rest pose."""
        self.limb, self.family = _as_lone_arm(limb), family_of(limb)
        model = RobotModel(name="bench", limbs=(self.limb,))
        self.rig = Rig(model, Simulator(model, physics=False))
        self.robot = self.rig.client()
        self.motors = self.rig.simulator.motors[limb.name]
        self._units = np.array([joint.unit for joint in limb.joints])
        self._is_homing = False
        self.broken_rule: str | None = None
        # For each motor, its recent goals since its torque came on.
        window = round(_SPEED_WINDOW / _SAMPLE_PERIOD) + 1
        self._goals: list[deque[float]] = [deque(maxlen=window) for _ in self.motors]
        self._last_positions = self.positions
        self.rig.every(_SAMPLE_PERIOD, self._watch_motors)

    @property
    def positions(self) -> Array:
        """Where the motors truly are (rad or m)."""
        return np.array([motor.position for motor in self.motors])

    @property
    def powered_count(self) -> int:
        """How many motors have torque."""
        return sum(motor.strength > 0 for motor in self.motors)

    def require(self, condition: object, complaint: str) -> None:
        """Raise `NonconformanceError` for a rule that a goal has broken, or unless `condition`."""
        if self.broken_rule or not condition:
            raise NonconformanceError(self.broken_rule or complaint)

    def require_at(self, joints: Sequence[float] | Array, complaint: str) -> None:
        """Require that the motors are at these joint positions."""
        gap = np.abs((self.positions - joints) / self._units).max()
        self.require(gap <= TOLERANCE, f"{complaint}, by {gap:.1f}°")

    def wait_until(self, condition: Callable[[], object], seconds: float, complaint: str) -> None:
        """Let time pass, and require that a condition comes true within `seconds`."""
        deadline = self.rig.time + seconds
        while not condition() and self.rig.time < deadline:
            self.rig.run(0.05)
        self.require(condition(), f"{complaint} within {seconds:g} s")

    def wait_for_driver(self) -> None:
        """Wait until the limb has a position, or asks to be homed."""

        def has_found_devices() -> bool:
            status = self.robot.status()["limbs"][self.limb.name]
            return status["link"] == "up" and (status["ready"] or status["needs_homing"])

        self.wait_until(has_found_devices, _START_TIMEOUT, "the limb did not become ready")

    def home_if_needed(self) -> None:
        """Home the limb if it asks for that. The joints' limits do not apply meanwhile."""
        if self.robot.status()["limbs"][self.limb.name]["needs_homing"]:
            self._is_homing = True
            self.robot.calibrate()
            self._is_homing = False

    def nearby_pose(self) -> list[float]:
        """Give joint positions that are one `STROKE` away, toward the middle of each range."""
        lower, upper = np.array([(joint.lower, joint.upper) for joint in self.limb.joints]).T
        stroke = np.copysign(STROKE * self._units, (lower + upper) / 2 - self.positions)
        return list(np.clip(self.positions + stroke, lower, upper))

    def move(self, joints: Sequence[float]) -> None:
        """Move the limb, and require that it truly arrives."""
        self.robot.move(joints=joints)
        self.rig.run(self.family.lag)
        self.require_at(joints, "a move was called done, but the limb missed its goal")

    def interrupt_move(self, fault: str) -> None:
        """Inject a fault just after a slow move has begun. The move may fail."""
        start = self.positions

        def strike_once_moving() -> None:
            if np.abs((self.positions - start) / self._units).max() > TOLERANCE:
                self.robot.sim.inject(fault, chance=1)
            else:
                self.rig.at(self.rig.time + _SAMPLE_PERIOD, strike_once_moving)

        strike_once_moving()
        with suppress(Fault):
            self.robot.move(joints=self.nearby_pose(), speed=0.3)

    @contextmanager
    def standing_still(self, when: str) -> Iterator[None]:
        """Require that no motor moves, gains its torque or loses it inside the `with`."""
        positions, powered_count = self.positions, self.powered_count
        yield
        self.require_at(positions, f"the limb moved {when}")
        self.require(self.powered_count == powered_count, f"a motor's torque changed {when}")

    def _watch_motors(self) -> None:
        """Note the first goal that jumps, or that breaks its joint's position or speed limit."""
        for index, (joint, motor) in enumerate(zip(self.limb.joints, self.motors, strict=True)):
            goals, slack = self._goals[index], TOLERANCE * joint.unit
            if motor.strength == 0:
                goals.clear()
                continue
            is_first = not goals
            goals.append(motor.goal)
            jump = abs(motor.goal - self._last_positions[index])
            if self._is_homing or self.broken_rule:  # There is nothing to judge.
                goals.clear()
                goals.append(motor.goal)
            elif is_first and jump > slack:
                self.broken_rule = f"{joint.name} jumped by {jump / joint.unit:.0f}° at torque-on"
            elif not joint.lower - slack / 2 <= motor.goal <= joint.upper + slack / 2:
                where = f"{motor.goal / joint.unit:.0f}°"
                self.broken_rule = f"{joint.name} was sent to {where}, beyond its limits"
            elif max(goals) - min(goals) > joint.speed * (_SPEED_WINDOW + _GOAL_JITTER) + slack:
                self.broken_rule = f"the goal of {joint.name} moved faster than its speed limit"
        self._last_positions = self.positions


def _as_lone_arm(limb: Limb) -> Limb:
    usual = ArmKeys()
    stall_rule = limb.stall_rule or StallRule(
        reaction="freeze", max_error=math.radians(usual.standstill_deg), seconds=usual.standstill_s
    )
    bare = {"stance": None, "tool": None, "zones": (), "sensors": (), "link_radius": 0.0}
    return limb.model_copy(update={"role": Role.ARM, "stall_rule": stall_rule, **bare})
