"""What a hand asks for, as commands. It never waits for a motion, so a stop is always heard."""

import math
import threading
from collections.abc import Hashable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

from limbcast.client.channel import Result
from limbcast.client.robot_base import RobotBase, channel_of, session_of
from limbcast_gaits.catalogue import BUILT_IN
from limbcast_shared.errors import LimbcastError
from limbcast_shared.model.robot import RobotModel

Stick = tuple[float, float, float]
"""Forward, left and turn left, each from -1 to 1."""
CENTRE: Stick = (0.0, 0.0, 0.0)
POSE_AXES = ("x", "y", "z", "roll", "pitch", "yaw")

_GRIP = 0.4  # Seconds that a stick stays where it was last said to be.
_NOTCH = 0.05  # A trembling thumb asks for no new plan.
_TURN_RATE = math.radians(30)  # At full stick. The top speed moves the outermost foot as fast.
_HEIGHT_STEP = 0.01


@dataclass(frozen=True)
class _Hand:
    source: Hashable
    stick: Stick
    heard: float


class Pilot:
    """Safe to share between threads. Errors end up in `message`.

    Whatever ends a walk (a stop, a fault, a hand that went quiet), the stick must return to its
    centre before it counts again.
    """

    def __init__(self, robot: RobotBase, model: RobotModel) -> None:
        self._robot, self._channel = robot, channel_of(robot)
        self._radius = _radius(model)
        self.speed = _TURN_RATE * self._radius
        """At full stick, in m/s."""
        self.message = ""
        self._hand: _Hand | None = None
        self._spent: set[Hashable] = set()
        self._sent: Result | None = None
        self._jobs: dict[int, str] = {}
        self._tried: tuple[str | None, int] = (None, 0)  # Tries to leave that gait.
        self._hands = threading.Lock()  # Never held while waiting for the master.
        self._talking = threading.RLock()
        self._channel.repeat(self._beat)

    def steer(self, source: Hashable, stick: Stick) -> None:
        """Say this ten times a second. The first source to leave the centre has the robot."""
        x, y, turn = (round(min(max(value, -1), 1) / _NOTCH) * _NOTCH for value in stick)
        self._expire()
        with self._hands:
            free = self._hand is None or self._hand.source == source
            if (x, y, turn) == CENTRE:
                self._spent.discard(source)
                self._hand = None if free else self._hand
            elif free and source not in self._spent:
                self._hand = _Hand(source, (x, y, turn), self._channel.now())
            else:
                self._spent.add(source)

    def order(self, name: str, /, **args: Any) -> None:
        if name in ("stop", "estop", "stand", "sit"):
            self._let_go()
        # A stop does not wait for a request that another thread has under way.
        with nullcontext() if name in ("stop", "estop") else self._talking:
            self.message = ""
            try:
                if name == "resume" and (without := self._channel.request("status").get("without")):
                    args = {"without": without}  # A leg that was left out stays out.
                self._request(name, args)
            except LimbcastError as error:
                self.message = str(error)

    def close(self) -> None:
        """Stop whatever of ours still moves."""
        if self.driving or any(map(self.busy, ("move", "stand", "sit", "pose"))):
            self.order("stop")

    @property
    def driving(self) -> bool:
        return bool(self._hand or self._sent)

    def busy(self, name: str) -> bool:
        """Whether such a command of ours is still under way."""
        return name in list(self._jobs.values())

    def next_gait(self) -> None:
        """After a refusal, the one after that."""
        gaits, present = list(BUILT_IN), self._status().get("gait")
        tries = self._tried[1] + 1 if self._tried[0] == present else 1
        self._tried = (present, tries)
        index = gaits.index(present) if present in gaits else -1
        self.order("gait", name=gaits[(index + tries) % len(gaits)])

    def change_height(self, steps: int) -> None:
        if pose := dict(zip(POSE_AXES, self._status().get("pose", ()), strict=False)):
            self.order("pose", **pose | {"z": pose["z"] + steps * _HEIGHT_STEP})

    def _status(self) -> Result:
        try:
            return self._channel.request("status")
        except LimbcastError as error:
            self.message = str(error)
            return {}

    def _beat(self) -> None:
        with self._talking:
            self._expire()
            try:
                self._drive(self._hand)
            except LimbcastError as error:
                if self._hand:
                    self.message = str(error)
                self._let_go()
                self._sent = None
            self._follow_jobs()

    def _drive(self, hand: _Hand | None) -> None:
        if self._sent:  # First, so that a new velocity does not undo somebody else's stop.
            self._channel.request("hold")
        if hand is None:
            if self._sent:
                self._sent = None
                self._jobs = {
                    job: name for job, name in list(self._jobs.items()) if name != "drive"
                }
                self._channel.request("drive")
            return
        x, y, turn = hand.stick
        scale = self.speed / max(math.hypot(x, y), 1)
        wanted = {"vx": x * scale, "vy": y * scale, "turn": turn * self.speed / self._radius}
        if wanted != self._sent and not self.busy("drive"):
            self.message = ""
            self._request("drive", wanted)
            self._sent = wanted

    def _request(self, name: str, args: Result) -> None:
        if name in ("stop", "estop"):
            reply = self._channel.request(name, **args)
        else:
            reply = session_of(self._robot).start_motion(name, **args)
        if "job" in reply:
            self._jobs[reply["job"]] = name

    def _follow_jobs(self) -> None:
        for job in list(self._jobs):
            try:
                if not self._channel.request("job", job=job)["done"]:
                    continue
            except LimbcastError as error:
                self.message = str(error)
            self._jobs.pop(job, None)

    def _expire(self) -> None:
        if (hand := self._hand) and self._channel.now() - hand.heard > _GRIP:
            self._let_go()
            self.message = "stopped: the controls went quiet"

    def _let_go(self) -> None:
        with self._hands:
            if self._hand:
                self._spent.add(self._hand.source)
            self._hand = None


def _radius(model: RobotModel) -> float:
    """About how far the outermost foot stands from the centre."""
    return max(
        math.hypot(limb.mount[3], limb.mount[7]) + math.hypot(*(limb.stance or (1, 0))[:2])
        for limb in model.limbs
    )
