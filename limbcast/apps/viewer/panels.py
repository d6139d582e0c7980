"""The side panels of the viewer's page, with which the user commands legs and arms.

Their buttons and sliders are inputs of viser, the 3D viewer library. The inputs work both ways: a
user's change is sent to the master, and otherwise they are set to what the master's status says.
"""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import viser

from limbcast.apps.teleop.pilot import POSE_AXES, Pilot
from limbcast.apps.viewer import shapes
from limbcast.apps.viewer.robot_view import RobotView
from limbcast.apps.viewer.surroundings import GLOBAL_NODE
from limbcast_gaits.catalogue import BUILT_IN
from limbcast_shared import transforms as tf
from limbcast_shared.model.robot import Limb

# After a user changes an input, the status does not overwrite it for this long.
_EDIT_SECONDS = 0.7
# One unit of each pose slider, in SI units: three are in millimetres and three in degrees.
_POSE_UNITS = (1e-3,) * 3 + (math.radians(1),) * 3
_MAX_TILT_DEGREES = 20
_JOINTS_FOR_ANY_POSE = 6  # An arm with fewer joints cannot choose its tool's orientation freely.


def on_user_input(action: Callable[[], None]) -> Callable[[viser.GuiEvent[Any]], None]:
    """Make a callback that runs `action` only for a user's change, not for one that we made.

    viser calls an input's callback in both cases.
    """
    return lambda event: action() if event.client_id is not None else None


def set_input(handle: Any, value: object) -> None:
    """Set an input's value. This hides the assignment from mypy, which takes it to be read-only."""
    handle.value = value


class LegsPanel:
    """Buttons to stand and to sit, and inputs for the gait, the speed and the body's pose."""

    def __init__(self, server: viser.ViserServer, view: RobotView, pilot: Pilot) -> None:
        self._view, self._pilot, gui = view, pilot, server.gui
        self._edited_at = -math.inf  # When the user last changed the gait or the pose.
        self._pose_is_unsent = False
        self._last_shown: object = None
        with gui.add_folder("Walk"):
            posture_buttons = gui.add_button_group("Body", ("Stand", "Sit"))
            posture_buttons.on_click(lambda _: pilot.send(posture_buttons.value.lower()))
            self._gait = gui.add_dropdown("Gait", list(BUILT_IN))
            self._gait.on_update(on_user_input(self._gait_edited))
            # In mm/s, to the nearest ten.
            default_speed = max(round(pilot.full_speed * 100) * 10, 10)
            # A slider's numbers are its minimum, maximum, step and first value.
            speed = gui.add_slider("Speed mm/s", 10, 2 * default_speed, 10, default_speed, marks=())
            speed.on_update(lambda _: setattr(pilot, "full_speed", speed.value / 1000))
        with gui.add_folder("Pose", expand_by_default=False):
            max_shift = math.ceil(view.reach * 1000 / 60) * 10  # About a sixth of the reach, in mm.
            limits = [(max_shift, "mm")] * 3 + [(_MAX_TILT_DEGREES, "°")] * 3
            self._sliders = [
                gui.add_slider(f"{axis} {unit}", -limit, limit, 1, 0, marks=())
                for axis, (limit, unit) in zip(POSE_AXES, limits, strict=True)
            ]
            for slider in self._sliders:
                slider.on_update(on_user_input(self._pose_edited))
            gui.add_button("Level").on_click(lambda _: pilot.send("pose"))

    def update(self) -> None:
        """Send a pose that the user has set, or else show the master's gait and pose."""
        # The pose is sent here and not in the slider's callback, so at most once for each redraw,
        # however fast the slider is dragged. If the edit is old, because no redraw came while the
        # master was unreachable, the pose is dropped.
        pose_is_unsent, self._pose_is_unsent = self._pose_is_unsent, False
        is_being_edited = time.monotonic() < self._edited_at + _EDIT_SECONDS
        if pose_is_unsent and is_being_edited:
            inputs = zip(POSE_AXES, self._sliders, _POSE_UNITS, strict=True)
            self._pilot.send(
                "pose", **{axis: slider_input.value * unit for axis, slider_input, unit in inputs}
            )
        status = self._view.snapshot.status
        if not status or is_being_edited or self._pilot.is_running("gait"):
            return
        # The inputs are overwritten only if the status has changed or an edit has ended. A user's
        # new choice is in an input before its callback runs, and constant overwriting could erase
        # it.
        shown = (status["gait"], status["pose"], self._edited_at)
        if shown != self._last_shown:
            self._last_shown = shown
            # The master may be using a gait from a file, which the list does not have yet.
            self._gait.options = list(dict.fromkeys([*self._gait.options, status["gait"]]))
            set_input(self._gait, status["gait"])
            for slider, value, unit in zip(self._sliders, status["pose"], _POSE_UNITS, strict=True):
                set_input(slider, round(value / unit))

    def _gait_edited(self) -> None:
        self._edited_at = time.monotonic()
        self._pilot.send("gait", name=self._gait.value)

    def _pose_edited(self) -> None:
        self._edited_at, self._pose_is_unsent = time.monotonic(), True


class ArmsPanel:
    """Buttons for each arm, and a 3D drag handle on its tool.

    The arm moves to the handle when the user lets go of it.
    """

    def __init__(
        self, server: viser.ViserServer, view: RobotView, pilot: Pilot, arms: Sequence[Limb]
    ) -> None:
        self._server, self._view, self._pilot, gui = server, view, pilot, server.gui
        # When each arm's handle was last let go, by the arm's name. It is infinite during a drag.
        self._released_at: dict[str, float] = {}
        self._handles: list[tuple[Limb, viser.TransformControlsHandle]] = []
        server.on_client_disconnect(lambda _: self._released_at.clear())
        with gui.add_folder("Arms"):
            self._show_handles = gui.add_checkbox("Drag targets", True)
            self._straight_line = gui.add_checkbox("Straight line", False)
            self._speed_percent = gui.add_slider("Speed %", 5, 100, 5, 30, marks=())
            for arm in arms:
                labels = ["Home", "Grip", "Release"] if arm.tool else ["Home"]
                gui.add_button_group(arm.name, labels).on_click(partial(self._button_clicked, arm))
                handle = server.scene.add_transform_controls(
                    f"{GLOBAL_NODE}/target of {arm.name}",
                    scale=view.reach / 5,
                    disable_rotations=not _can_orient(arm),
                    depth_test=False,
                )
                handle.on_update(partial(self._handle_dragged, arm))
                self._handles.append((arm, handle))

    def update(self) -> None:
        """Put each handle that nobody holds back on its tool. Hide it while others use the arm."""
        status, our_move_is_running = self._view.snapshot.status, self._pilot.is_running("move")
        task_is_running = status.get("task", {}).get("running")
        for arm, handle in self._handles:
            is_at_rest = status.get("arms", {}).get(arm.name) in ("idle", "holding", "limp")
            is_usable = our_move_is_running or (is_at_rest and not task_is_running)
            handle.visible = self._show_handles.value and is_usable
            idle_seconds = time.monotonic() - self._released_at.get(arm.name, -math.inf)
            if idle_seconds > _EDIT_SECONDS and not our_move_is_running:
                tip = self._view.link_poses(arm)[-1]
                shapes.set_pose(handle, tip if _can_orient(arm) else tf.translation(tip[:3, 3]))

    def _handle_dragged(self, arm: Limb, event: viser.TransformControlsEvent) -> None:
        if event.phase != "update":  # A drag's phases are "start", "update" and "end".
            self._released_at[arm.name] = math.inf if event.phase == "start" else time.monotonic()
        # viser also ends the drags of a tab that was closed, and those must move nothing.
        if event.phase == "end" and event.client_id in self._server.get_clients():
            pose = tf.from_xyz_quaternion([*event.target.position, *event.target.wxyz])
            rpy = tf.to_rpy(pose) if _can_orient(arm) else None
            self._move(arm, xyz=pose[:3, 3].tolist(), rpy=rpy, linear=self._straight_line.value)

    def _button_clicked(self, arm: Limb, event: viser.GuiEvent[Any]) -> None:
        if event.target.value == "Home":
            self._move(arm, joints=arm.rest_joints)
        else:
            grip = 1.0 if event.target.value == "Grip" else 0.0
            self._pilot.send("grip", limb=arm.name, grip=grip)

    def _move(self, arm: Limb, **goal: object) -> None:
        speed = self._speed_percent.value / 100
        self._pilot.send("move", goals={arm.name: goal | {"speed": speed}})


def _can_orient(arm: Limb) -> bool:
    return len(arm.joints) >= _JOINTS_FOR_ANY_POSE
