"""Suction cups and fingers in the physics engine MuJoCo. They take hold only of what they touch.

A grasp is a weld, which is MuJoCo's constraint that fixes two bodies to each other. It is switched
on at the moment of the grasp, so nothing slips and no load is too heavy. A tool's pads are the
shapes that have to touch the object: the cup, or both fingers. A tool's `grip` runs from 0 when it
is open to 1 when it is closed.
"""

import math

import mujoco
import numpy as np

from limbcast_shared.collision.limb_shape import ToolShape
from limbcast_shared.model.robot import Limb
from limbcast_shared.model.scene import Scene
from limbcast_sim.devices.motor import Motor
from limbcast_sim.world.grip_faults import GripFaults

SUCTION_GRIP = 0.8
"""The grip from which a cup's valve is shut, so that the cup sucks."""
VACUUM_LOAD = 0.3
"""The share of the stall torque that a sealed cup puts on its servo. It is not measured."""
TOUCH_DISTANCE = 0.0002
"""A finger or cup that is this close (m) to an object touches it."""
RELEASE_GRIP = 0.02
"""Fingers let go once they have opened by this much. A grip up to this counts as fully open."""
RIGID_WELD, SWIVELLING_WELD = 1.0, 0.001
"""How stiffly a weld resists turning, as MuJoCo's `torquescale`."""


class SimulatedTool:
    """One arm's tool. Its motor is not a joint in MuJoCo, so this class moves the fingers itself.

    Attributes:
        held: The name of the object that it holds, if any.
    """

    def __init__(
        self,
        arm: Limb,
        motor: Motor,
        model: mujoco.MjModel,
        data: mujoco.MjData,
        scene: Scene,
        faults: GripFaults,
    ) -> None:
        assert arm.tool is not None
        self.held: str | None = None
        self._arm_name, self._tool, self._shape = arm.name, arm.tool, ToolShape(arm)
        self._motor, self._model, self._data = motor, model, data
        self._object_ids = {
            item.name: model.geom(f"object {item.name}").id for item in scene.objects
        }
        pads = ["finger-1", "finger1"] if self._shape.opening else ["cup"]
        self._pad_ids = [model.geom(f"{arm.name}/{pad}").id for pad in pads]
        # The grip at the last update, and the grip below which the held object is let go. No real
        # grip is −1, so the first update puts the fingers in place.
        self._last_grip = self._release_below = -1.0
        self._must_reopen = False
        self._faults, self._slips_at = faults, math.inf
        self._pad_masks = model.geom_contype[self._pad_ids], model.geom_conaffinity[self._pad_ids]

    def update_grasp(self) -> bool:
        """Follow the tool's motor, and tell whether the tool has taken hold or let go."""
        held_before, grip = self.held, self._tool.grip(self._motor.position)
        if self._must_reopen and grip <= RELEASE_GRIP:
            self._set_failed(False)
        if self.held and self._data.time >= self._slips_at:
            self.release(until_reopened=True)
        if self.held and grip < self._release_below:
            self.release()
        if not self._shape.opening:  # The tool is a suction cup.
            if grip > SUCTION_GRIP:
                self._try_to_grasp(release_below=SUCTION_GRIP)
            if self.held:
                self._motor.load = VACUUM_LOAD
        elif grip != self._last_grip:
            shift = self._shape.closing_axis * grip * self._shape.opening / 2
            self._model.body_pos[self._model.geom_bodyid[self._pad_ids]] = shift, -shift
            if grip > self._last_grip and self._try_to_grasp(release_below=grip - RELEASE_GRIP):
                # The object keeps the fingers from closing any further. The obstacle lies a little
                # ahead of them, so that it blocks closing and not opening.
                self._motor.obstacle = self._tool.angle(grip + 1e-5)
        self._last_grip = grip
        return self.held != held_before

    def release(self, *, until_reopened: bool = False) -> None:
        """Let go of any object. With `until_reopened`, grasp none until the tool is opened."""
        if until_reopened:
            self._set_failed(True)
        if self.held is not None:
            self._data.eq_active[self._weld_id()] = False
            self.held = self._motor.obstacle = None
            self._motor.holds_object = False

    def weld(self, *, shared: bool) -> None:
        """Fix the held object to the tool as it lies now.

        Args:
            shared: Whether another tool holds the object too. It may then swivel in both tools.
        """
        tip, item = self._data.body(f"{self._arm_name}/tip"), self._data.body(f"object {self.held}")
        tip_in_object = (tip.xpos - item.xpos) @ item.xmat.reshape(3, 3)
        tip_from_object = np.zeros(4)
        # Negating x, y and z inverts the tip's quaternion.
        mujoco.mju_mulQuat(tip_from_object, tip.xquat * [1, -1, -1, -1], item.xquat)
        stiffness = SWIVELLING_WELD if shared else RIGID_WELD
        weld_id = self._weld_id()
        # A weld's data are its anchor point in the object, the same point in the tip's coordinate
        # frame, the relative orientation, and the torque scale.
        self._model.eq_data[weld_id, :11] = [*tip_in_object, 0, 0, 0, *tip_from_object, stiffness]
        self._data.eq_active[weld_id] = True

    def _try_to_grasp(self, release_below: float) -> bool:
        """Take hold of an object that every pad touches, and tell whether this call did so.

        Args:
            release_below: The grip below which the tool is to let go of the object again.
        """
        if self.held or self._must_reopen:
            return False
        for name, object_id in self._object_ids.items():
            # MuJoCo measures no further than the 0.01 m that it is given here.
            distances = (
                mujoco.mj_geomDistance(self._model, self._data, pad_id, object_id, 0.01, None)
                for pad_id in self._pad_ids
            )
            if all(distance < TOUCH_DISTANCE for distance in distances):
                if (hold_time := self._faults.draw_hold_time()) == 0:
                    self._set_failed(True)
                    return False
                self.held, self._release_below = name, release_below
                self._motor.holds_object, self._slips_at = True, self._data.time + hold_time
                return True
        return False

    def _set_failed(self, has_failed: bool) -> None:
        """Begin or end a failed grip. Its pads touch nothing, or friction would hold the object."""
        self._must_reopen = has_failed
        contype, conaffinity = (0, 0) if has_failed else self._pad_masks
        self._model.geom_contype[self._pad_ids] = contype
        self._model.geom_conaffinity[self._pad_ids] = conaffinity

    def _weld_id(self) -> int:
        return int(self._model.equality(f"{self._arm_name}/{self.held}").id)
