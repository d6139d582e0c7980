"""The panels that command a walker or arms. What they show follows the master's state."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import viser

from limbcast.apps.teleop.pilot import POSE_AXES, Pilot
from limbcast.apps.viewer import shapes
from limbcast.apps.viewer.scene import Scene
from limbcast_gaits.catalogue import BUILT_IN
from limbcast_shared import transforms as tf
from limbcast_shared.model.robot import Limb, RobotModel

_SETTLE = 0.7  # Seconds for which an input is left as the user set it.
_UNITS = (1e-3,) * 3 + (math.radians(1),) * 3
_MOST_TILT = 20


def by_user(action: Callable[[], None]) -> Callable[[viser.GuiEvent[Any]], None]:
    """viser also calls back when we set an input ourselves."""
    return lambda event: action() if event.client_id is not None else None


def show(handle: Any, value: object) -> None:
    """Set an input. viser's annotations take its value for read-only."""
    handle.value = value


class WalkerPanel:
    def __init__(self, server: viser.ViserServer, scene: Scene, pilot: Pilot) -> None:
        self._scene, self._pilot, gui = scene, pilot, server.gui
        self._touched = -math.inf
        self._posed = False
        self._shown: object = None
        with gui.add_folder("Walk"):
            body = gui.add_button_group("Body", ("Stand", "Sit"))
            body.on_click(lambda _: pilot.order(body.value.lower()))
            self._gait = gui.add_dropdown("Gait", list(BUILT_IN))
            self._gait.on_update(by_user(self._use_gait))
            top = round(pilot.speed * 100) * 10
            speed = gui.add_slider("Speed mm/s", 10, max(2 * top, 20), 10, max(top, 10), marks=())
            speed.on_update(lambda _: setattr(pilot, "speed", speed.value / 1000))
        with gui.add_folder("Pose", expand_by_default=False):
            shift = math.ceil(scene.reach * 1000 / 60) * 10
            limits = [(shift, "mm")] * 3 + [(_MOST_TILT, "°")] * 3
            self._pose = [
                gui.add_slider(f"{axis} {unit}", -most, most, 1, 0, marks=())
                for axis, (most, unit) in zip(POSE_AXES, limits, strict=True)
            ]
            for slider in self._pose:
                slider.on_update(by_user(self._want_pose))
            gui.add_button("Level").on_click(lambda _: pilot.order("pose"))

    def update(self) -> None:
        # Once a turn, however fast the slider is dragged, and not at all if an outage held it up.
        posed, self._posed = self._posed, False
        if posed and time.monotonic() < self._touched + _SETTLE:
            values = (slider.value * unit for slider, unit in zip(self._pose, _UNITS, strict=True))
            self._pilot.order("pose", **dict(zip(POSE_AXES, values, strict=True)))
        status = self._scene.snapshot.status
        if not status or time.monotonic() < self._touched + _SETTLE or self._pilot.busy("gait"):
            return
        # Only after a change: the user's choice is in an input a moment before we hear of it.
        shown, self._shown = self._shown, (status["gait"], status["pose"], self._touched)
        if shown == self._shown:
            return
        if status["gait"] != self._gait.value:
            self._gait.options = list(dict.fromkeys([*self._gait.options, status["gait"]]))
            show(self._gait, status["gait"])
        for slider, value, unit in zip(self._pose, status["pose"], _UNITS, strict=True):
            if slider.value != round(value / unit):
                show(slider, round(value / unit))

    def _use_gait(self) -> None:
        self._touched = time.monotonic()
        self._pilot.order("gait", name=self._gait.value)

    def _want_pose(self) -> None:
        self._touched, self._posed = time.monotonic(), True


class ArmsPanel:
    """Each tool has a handle. The arm moves when that is let go, if its whole way is clear."""

    def __init__(
        self, server: viser.ViserServer, scene: Scene, pilot: Pilot, model: RobotModel
    ) -> None:
        self._scene, self._pilot, gui = scene, pilot, server.gui
        self._server = server
        self._touched: dict[str, float] = {}
        self._handles: list[tuple[Limb, viser.TransformControlsHandle]] = []
        server.on_client_disconnect(lambda _: self._touched.clear())
        with gui.add_folder("Arms"):
            self._shown = gui.add_checkbox("Drag targets", True)
            self._linear = gui.add_checkbox("Straight line", False)
            self._speed = gui.add_slider("Speed %", 5, 100, 5, 30, marks=())
            for limb in model.limbs:
                actions = ["Home", *["Grip", "Release"] * bool(limb.tool)]
                buttons = gui.add_button_group(limb.name, actions)
                buttons.on_click(partial(self._act, limb))
                handle = server.scene.add_transform_controls(
                    f"/target of {limb.name}",
                    scale=scene.reach / 5,
                    disable_rotations=len(limb.joints) < 6,
                    depth_test=False,
                )
                handle.on_update(partial(self._drag, limb))
                self._handles.append((limb, handle))

    def update(self) -> None:
        """A handle that nobody holds goes back to its tool, and hides while others use the arm."""
        status, ours = self._scene.snapshot.status, self._pilot.busy("move")
        working = status.get("task", {}).get("running")
        for limb, handle in self._handles:
            free = status.get("arms", {}).get(limb.name) in ("idle", "holding", "limp")
            handle.visible = self._shown.value and (ours or (free and not working))
            left = time.monotonic() > self._touched.get(limb.name, -math.inf) + _SETTLE
            if left and not ours:
                tip = self._scene.frames(limb)[-1]
                shapes.place(handle, tip if len(limb.joints) >= 6 else tf.translation(tip[:3, 3]))

    def _drag(self, limb: Limb, event: viser.TransformControlsEvent) -> None:
        if event.phase != "update":
            self._touched[limb.name] = math.inf if event.phase == "start" else time.monotonic()
        # viser also ends the drags of a tab that was closed.
        if event.phase != "end" or event.client_id not in self._server.get_clients():
            return
        pose = tf.from_xyz_quaternion([*event.target.position, *event.target.wxyz])
        rpy = tf.to_rpy(pose) if len(limb.joints) >= 6 else None
        self._move(limb, xyz=pose[:3, 3].tolist(), rpy=rpy, linear=self._linear.value)

    def _act(self, limb: Limb, event: viser.GuiEvent[Any]) -> None:
        if event.target.value == "Home":
            self._move(limb, joints=limb.rest_joints)
        else:
            self._pilot.order("grip", limb=limb.name, grip=float(event.target.value == "Grip"))

    def _move(self, limb: Limb, **goal: object) -> None:
        self._pilot.order("move", goals={limb.name: goal | {"speed": self._speed.value / 100}})
