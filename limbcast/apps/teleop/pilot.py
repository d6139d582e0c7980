"""Turns a user's stick and buttons into commands to the master.

The keyboard, the gamepad and the viewer's browser page all steer through a `Pilot`. Each presents
itself as a joystick, or "stick", and a deflection is how far that stick is pushed from its centre.
The inputs only store their deflection. A timer of the connection to the master (the `Channel`) then
sends it as a velocity, ten times a second at most.

The pilot never waits for a motion to end, so it is always free to pass on a stop.
"""

import math
import threading
from collections.abc import Hashable
from contextlib import nullcontext
from typing import Any, NamedTuple

from limbcast.client.robot_base import RobotBase, model_of, session_of
from limbcast_gaits.catalogue import BUILT_IN
from limbcast_shared import transforms as tf
from limbcast_shared.errors import LimbcastError
from limbcast_shared.model.robot import RobotModel

Stick = tuple[float, float, float]
"""The deflections for forward, left and turn left, each from -1 to 1."""
CENTRE: Stick = (0.0, 0.0, 0.0)
# The arguments of the command `pose`, in the order in which the status lists them.
POSE_AXES = ("x", "y", "z", "roll", "pitch", "yaw")

_STICK_TIMEOUT = 0.4  # Seconds for which a deflection counts without being repeated.
_STICK_RESOLUTION = 0.05  # Deflections are rounded, so that a trembling thumb asks for no new plan.
# The turning rate (rad/s) at full deflection, by default. The default full speed is the speed at
# which such a turn moves the outermost foot.
_FULL_TURN_RATE = math.radians(30)
_HEIGHT_STEP = 0.01  # Metres by which one press of a key or button raises the body.
_STOPS = ("stop", "estop")


class _StickInput(NamedTuple):
    """A stick's latest deflection, with the stick's identity and its time (s) of arrival."""

    source: Hashable
    stick: Stick
    time: float


class Pilot:
    """Commands one robot for any number of sticks. It is safe to share between threads.

    The first stick to leave its centre steers. When anything else ends the walk (a stop, a fault,
    a stick that is no longer repeated), that stick must return to its centre before it counts
    again. So a stick that is still held cannot restart a robot that was stopped.

    Attributes:
        full_speed: The speed at full deflection (m/s).
        message: The last error, for the user to read. Methods store errors here, and raise none.
    """

    def __init__(self, robot: RobotBase) -> None:
        self._session = session_of(robot)
        self._channel = self._session.channel
        self._stance_radius = _stance_radius(model_of(robot))
        self.full_speed = _FULL_TURN_RATE * self._stance_radius
        self.message = ""
        self._active: _StickInput | None = None  # The stick that is steering.
        self._must_recentre: set[Hashable] = set()  # Sticks that are ignored until centred.
        # The last `drive` sent, while it lasts.
        self._sent_velocity: dict[str, float] | None = None
        # The name of each unfinished command of ours, by job number.
        self._jobs: dict[int, str] = {}
        # The gait that was in use at the last `next_gait`, and how many others were asked for since
        # it has been in use.
        self._gait_at_last_request: str | None = None
        self._gaits_tried = 0
        self._stick_lock = threading.Lock()  # It is never held while waiting for the master.
        self._command_lock = threading.RLock()
        self._channel.repeat(self._tick)

    @property
    def is_driving(self) -> bool:
        """Whether a stick is deflected, or the robot still has a velocity from one."""
        return bool(self._active or self._sent_velocity)

    def is_running(self, command: str) -> bool:
        """Tell whether a command of this name that we have sent is still under way."""
        return command in list(self._jobs.values())

    def steer(self, source: Hashable, stick: Stick) -> None:
        """Take in a stick's deflection. It must be repeated about ten times a second.

        Args:
            source: Any value that identifies this stick, such as a browser tab's id.
            stick: Its deflection.
        """
        x, y, turn = (
            round(min(max(value, -1), 1) / _STICK_RESOLUTION) * _STICK_RESOLUTION for value in stick
        )
        self._release_timed_out_stick()
        with self._stick_lock:
            may_steer = self._active is None or self._active.source == source
            if (x, y, turn) == CENTRE:
                self._must_recentre.discard(source)
                self._active = None if may_steer else self._active
            elif may_steer and source not in self._must_recentre:
                self._active = _StickInput(source, (x, y, turn), self._channel.now())
            else:  # A second stick is ignored until it has been centred.
                self._must_recentre.add(source)

    def send(self, command: str, /, **arguments: Any) -> None:
        """Send one of the master's commands, and return without waiting for its motion."""
        if command in (*_STOPS, "stand", "sit"):
            self._release_stick()
        # A stop does not wait for a request that another thread has under way.
        with nullcontext() if command in _STOPS else self._command_lock:
            self.message = ""
            try:
                if command == "resume":  # The legs that were left out of the walk stay out.
                    left_out_legs = self._channel.request("status").get("without")
                    arguments = {"without": left_out_legs} if left_out_legs else arguments
                self._request(command, arguments)
            except LimbcastError as error:
                self.message = str(error)

    def next_gait(self) -> None:
        """Ask for the next built-in gait. If that was refused last time, ask for the one after."""
        gaits, present = list(BUILT_IN), self._status().get("gait")
        # A refused gait leaves the present one unchanged, so skip one gait further each time.
        self._gaits_tried = self._gaits_tried + 1 if present == self._gait_at_last_request else 1
        self._gait_at_last_request = present
        index = gaits.index(present) if present in gaits else -1
        self.send("gait", name=gaits[(index + self._gaits_tried) % len(gaits)])

    def change_height(self, steps: int) -> None:
        """Raise the body by some steps of 10 mm, or lower it if they are negative."""
        if pose := dict(zip(POSE_AXES, self._status().get("pose", ()), strict=False)):
            self.send("pose", **pose | {"z": pose["z"] + steps * _HEIGHT_STEP})

    def close(self) -> None:
        """Stop the robot if a motion that we asked for is still under way."""
        if self.is_driving or any(map(self.is_running, ("move", "stand", "sit", "pose"))):
            self.send("stop")

    def _status(self) -> dict[str, Any]:
        try:
            return self._channel.request("status")
        except LimbcastError as error:
            self.message = str(error)
            return {}

    def _tick(self) -> None:
        """Send the stick's velocity and poll our jobs. The channel calls this at each heartbeat."""
        with self._command_lock:
            self._release_timed_out_stick()
            try:
                self._drive(self._active)
            except LimbcastError as error:
                if self._active:
                    self.message = str(error)
                self._release_stick()
                self._sent_velocity = None
            self._forget_finished_jobs()

    def _drive(self, active: _StickInput | None) -> None:
        """Keep the present walk alive, and send a new velocity if the stick has changed."""
        if self._sent_velocity:
            # `hold` renews the walk's lease. It comes first because it raises if somebody else has
            # stopped the robot, and a new velocity would undo that stop.
            self._channel.request("hold")
        if active is not None:
            x, y, turn = active.stick
            scale = self.full_speed / max(math.hypot(x, y), 1)  # A diagonal is no faster.
            turn_rate = turn * self.full_speed / self._stance_radius
            velocity = {"vx": x * scale, "vy": y * scale, "turn": turn_rate}
            if velocity != self._sent_velocity and not self.is_running("drive"):
                self.message = ""
                self._request("drive", velocity)
                self._sent_velocity = velocity
        elif self._sent_velocity:
            self._sent_velocity = None
            # A `drive` without arguments is a velocity of zero. It makes our last `drive` job fail
            # as overruled. That is no error to show, so the job is forgotten first.
            self._jobs = {job: name for job, name in list(self._jobs.items()) if name != "drive"}
            self._channel.request("drive")

    def _request(self, command: str, arguments: dict[str, Any]) -> None:
        request = self._channel.request if command in _STOPS else self._session.start_motion
        if "job" in (reply := request(command, **arguments)):
            self._jobs[reply["job"]] = command

    def _forget_finished_jobs(self) -> None:
        for job in list(self._jobs):
            try:
                if not self._channel.request("job", job=job)["done"]:
                    continue
            except LimbcastError as error:
                self.message = str(error)
            self._jobs.pop(job, None)

    def _release_timed_out_stick(self) -> None:
        if (active := self._active) and self._channel.now() - active.time > _STICK_TIMEOUT:
            self._release_stick()
            self.message = "stopped: the controls went quiet"

    def _release_stick(self) -> None:
        """Stop obeying the stick that is steering, until it has returned to its centre."""
        with self._stick_lock:
            if self._active:
                self._must_recentre.add(self._active.source)
            self._active = None


def _stance_radius(robot: RobotModel) -> float:
    """Estimate how far (m) the outermost foot stands from the centre. Without legs, give 1."""
    radii = (
        math.hypot(*tf.from_rows(leg.mount)[:2, 3]) + math.hypot(*leg.stance[:2])
        for leg in robot.legs
        if leg.stance
    )
    return max(radii, default=1.0)
