"""What the emulated sensors can feel of the simulated world."""

from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from limbcast_shared import quaternions
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.quaternions import Quaternion
from limbcast_shared.validation import Vector
from limbcast_sim.devices.foot_switch import FootSwitch

SAMPLE_PERIOD = 0.008
"""The least time (s) between two samples of the body's state."""
_KEPT_SAMPLES = 50  # They reach back further than any sensor's delay.


class BodyState(NamedTuple):
    """The truth about a walker at one moment, in SI units.

    Attributes:
        orientation: The rotation `world_from_body`.
        velocity: That of the point where the IMU is, along the world's axes.
        foot_forces: For each leg, how hard the ground pushes along its shin.
    """

    orientation: Quaternion = quaternions.IDENTITY
    velocity: Vector = (0.0, 0.0, 0.0)
    foot_forces: Mapping[str, float] = {}


class SensedWorld:
    """Keeps the body's recent states, and presses the foot switches.

    Attributes:
        seed: It decides the sensors' errors.
        foot_switches: By the name of their sensor.
        switch_of_leg: The same switches, by the name of their leg.
        next_sample_time: From when (s) on `record` is to be called again.
    """

    def __init__(self, robot: RobotModel, seed: int) -> None:
        self.seed, self.next_sample_time = seed, 0.0
        sensors = {leg.name: leg.foot_switch for leg in robot.legs if leg.foot_switch}
        self.foot_switches = {each.name: FootSwitch(each, seed) for each in sensors.values()}
        self.switch_of_leg = {leg: self.foot_switches[each.name] for leg, each in sensors.items()}
        self._history = deque([(0.0, BodyState())], maxlen=_KEPT_SAMPLES)

    def record(self, state: BodyState, now: float) -> None:
        """Take the state of the body at the time `now` (s)."""
        self.next_sample_time = now + SAMPLE_PERIOD
        self._history.append((now, state))
        for leg, switch in self.switch_of_leg.items():
            switch.push(state.foot_forces.get(leg, 0.0), now)

    def state_at(self, time: float) -> tuple[float, BodyState]:
        """Give the newest state that is not later than `time` (s), with its own time."""
        # The 1e-9 s keeps a rounding error from choosing the sample before.
        earlier = (sample for sample in reversed(self._history) if sample[0] <= time + 1e-9)
        return next(earlier, self._history[0])
