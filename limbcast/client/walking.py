"""What a client can do with a robot that walks."""

import logging
from os import PathLike, fspath
from pathlib import Path

from limbcast.client.channel import Result
from limbcast.client.session import SLAVE_PATIENCE, Session, ended_by_stop, number
from limbcast_shared.errors import LimbcastError

log = logging.getLogger("limbcast")


class Walking(Session):
    @ended_by_stop
    def stand(self, *, timeout: float = SLAVE_PATIENCE) -> None:
        """Get up from wherever the legs are, waiting up to `timeout` for missing slaves."""
        self._holding = self._lost = None
        self._await_limbs(timeout)
        self._run("stand")

    @ended_by_stop
    def sit(self, *, timeout: float = SLAVE_PATIENCE) -> None:
        """Stop, and lower the body to the floor."""
        self._holding = self._lost = None
        self._await_limbs(timeout)
        self._run("sit")

    def drive(self, vx: float = 0, vy: float = 0, turn: float = 0) -> tuple[float, float, float]:
        """Walk forward and left (m/s) and turn left (rad/s), until told otherwise.

        Returns at once, with the velocity that the robot will make: an impossible one is slowed,
        and a warning is logged. If this program is interrupted or dies, the robot stops.
        """
        velocity = {"vx": number("vx", vx), "vy": number("vy", vy), "turn": number("turn", turn)}
        with self._if_interrupted(self.stop):
            reply = self._command("drive", **velocity)
            self._holding, self._lost = (object() if "job" in reply else None), None
            try:
                vx, vy, turn = _noted(self._finish(reply))["velocity"]
            except LimbcastError:
                self._holding = self._lost = None  # Or the next `wait` would raise it again.
                raise
        return vx, vy, turn

    def use_gait(self, gait: str | PathLike[str]) -> None:
        """Swap the gait, standing or walking: a name, or a file in the master's gaits folder."""
        name = fspath(gait)
        _noted(self._run("gait", name=name, hint=str(Path(name).absolute())))

    def pose(
        self,
        *,
        x: float = 0,
        y: float = 0,
        z: float = 0,
        roll: float = 0,
        pitch: float = 0,
        yaw: float = 0,
    ) -> None:
        """Shift (m) and tilt (rad) the body over its feet, standing or walking."""
        axes = {"x": x, "y": y, "z": z, "roll": roll, "pitch": pitch, "yaw": yaw}
        _noted(self._run("pose", **{k: number(k, v) for k, v in axes.items()}))


def _noted(result: Result) -> Result:
    if result.get("notice"):
        log.warning("%s", result["notice"])
    return result
