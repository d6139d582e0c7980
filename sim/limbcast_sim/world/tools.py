"""Suction cups and fingers in MuJoCo. They take hold only of what they touch.

A hold is a weld that is made at that moment, so there is no slipping and no limit to the load.
"""

from collections.abc import Sequence

import mujoco
import numpy as np

from limbcast_shared.collision.hand import Hand
from limbcast_shared.model.robot import Limb
from limbcast_sim.devices.motor import Motor
from limbcast_sim.world.servo_world import drive

_VALVE_SHUT = 0.8  # The grip from which a cup sucks.
_VACUUM_LOAD = 0.3  # What a sealed cup puts on its servo. Chosen.
_TOUCHING = 0.0002
_LOOSE = 0.02  # The grip by which fingers must open to let go.
_FIRM, _FLEXIBLE = 1.0, 0.001  # How stiffly a weld resists turning.


class SimulatedTool:
    def __init__(
        self,
        limb: Limb,
        motor: Motor,
        model: mujoco.MjModel,
        data: mujoco.MjData,
        objects: Sequence[str],
    ) -> None:
        assert limb.tool is not None
        self.held: str | None = None
        self._name, self._tool, self._hand, self._motor = limb.name, limb.tool, Hand(limb), motor
        self._model, self._data = model, data
        self._objects = {name: model.geom(f"object:{name}").id for name in objects}
        parts = ["finger-1", "finger1"] if self._hand.opening else ["cup"]
        self._pads = [model.geom(f"{limb.name}:{part}").id for part in parts]
        self._grip = self._caught_at = -1.0
        self._leaking = False

    def advance(self, seconds: float) -> bool:
        """Tells whether it has taken hold, or let go."""
        motor, before, fingers = self._motor, self.held, bool(self._hand.opening)
        drive(motor, seconds)
        grip = self._tool.grip(motor.position)
        if fingers and grip != self._grip:
            for pad, side in zip(self._pads, (1, -1), strict=True):
                shift = self._hand.across * side * grip * self._hand.opening / 2
                self._model.body_pos[self._model.geom_bodyid[pad]] = shift
        closing = grip > self._grip if fingers else grip > _VALVE_SHUT
        self._leaking &= grip > _LOOSE
        self._grip = grip
        if self.held is None and closing and not self._leaking:
            self.held, self._caught_at = self._touched(), grip
            if self.held and fingers:
                motor.obstacle = self._tool.angle(grip + 1e-5)
        elif self.held and grip < (self._caught_at - _LOOSE if fingers else _VALVE_SHUT):
            self.let_go()
        if self.held and not fingers:
            motor.load = _VACUUM_LOAD
        return self.held != before

    def drop(self) -> None:
        """Lose the hold, and find none until the tool has been opened."""
        self.let_go()
        self._leaking = True

    def let_go(self) -> None:
        if self.held is not None:
            self._data.eq_active[self._weld()] = False
            self.held = self._motor.obstacle = None

    def bind(self, *, shared: bool) -> None:
        """Fix what it holds where it is now. Between two tools, an object can swivel in each."""
        data, weld = self._data, self._weld()
        tip, thing = data.body(f"{self._name}:tip"), data.body(f"object:{self.held}")
        anchor = (tip.xpos - thing.xpos) @ thing.xmat.reshape(3, 3)
        turn = np.zeros(4)
        mujoco.mju_mulQuat(turn, tip.xquat * [1, -1, -1, -1], thing.xquat)
        self._model.eq_data[weld, :11] = [*anchor, 0, 0, 0, *turn, _FLEXIBLE if shared else _FIRM]
        data.eq_active[weld] = True

    def _weld(self) -> int:
        return int(self._model.equality(f"{self._name}:{self.held}").id)

    def _touched(self) -> str | None:
        for name, geom in self._objects.items():
            if all(
                mujoco.mj_geomDistance(self._model, self._data, pad, geom, 0.01, None) < _TOUCHING
                for pad in self._pads
            ):
                return name
        return None
