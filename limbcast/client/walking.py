"""The part of `Robot` that commands the legs."""

import logging
from os import PathLike, fspath
from pathlib import Path

from limbcast.client.arguments import finite_number
from limbcast.client.channel import Result
from limbcast.client.robot_base import SLAVE_TIMEOUT, RobotBase, await_limbs, ended_by_stop
from limbcast.client.session import Hold
from limbcast_shared.errors import Fault, Refused

log = logging.getLogger("limbcast")

_WALK = "walk"  # The key of the walk among the session's held motions.


class WalkingCommands(RobotBase):
    """Standing up, walking and sitting down. These raise `BadInput` on a robot without legs."""

    @ended_by_stop
    def stand(self, *, timeout: float = SLAVE_TIMEOUT) -> None:
        """Get up from wherever the legs are, and return once the robot stands.

        Args:
            timeout: How long to wait for slaves that have not joined yet (s).

        Raises:
            Refused: The legs cannot get there, or a stop came first.
            Fault: A leg has no slave, or failed on the way.
        """
        self._change_stance("stand", timeout)

    @ended_by_stop
    def sit(self, *, timeout: float = SLAVE_TIMEOUT) -> None:
        """Stop walking, lower the body to the floor, and return once it is there.

        Args:
            timeout: How long to wait for slaves that have not joined yet (s).

        Raises:
            Refused: The legs cannot get there, or a stop came first.
            Fault: A leg has no slave, or failed on the way.
        """
        self._change_stance("sit", timeout)

    @ended_by_stop
    def drive(self, vx: float = 0, vy: float = 0, turn: float = 0) -> tuple[float, float, float]:
        """Walk at a velocity until told otherwise."""
        session = self._session
        holds = session.holds
        velocity = {"vx": vx, "vy": vy, "turn": turn}
        args = {name: finite_number(name, value) for name, value in velocity.items()}
        try:
            with session.braking_if_interrupted(session.stop):
                reply = session.start_motion("drive", **args)
                if "job" in reply:
                    holds[_WALK] = Hold()
                else:  # The velocity is zero, so there is nothing to plan and nothing to hold.
                    holds.pop(_WALK, None)
                vx, vy, turn = _log_notice(session.await_job(reply))["velocity"]
        except (Refused, Fault):
            holds.pop(_WALK, None)  # Otherwise the next `wait` would raise the error again.
            raise
        return vx, vy, turn

    def use_gait(self, gait: str | PathLike[str]) -> None:
        """Swap the gait, standing or walking.

        Args:
            gait: The name of a built-in gait, or a gait file in the master's gaits folder.

        Raises:
            BadInput: There is no such gait.
            Refused: The gait fails its checks on this robot. The old gait stays.
        """
        name = fspath(gait)
        _log_notice(self._session.run_motion("gait", name=name, hint=str(Path(name).absolute())))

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
        """Shift and tilt the body over its feet, standing or walking.

        The pose is measured from the level stance, so `pose()` levels the body again.

        Args:
            x: The shift forward (m).
            y: The shift to the left (m).
            z: The shift upward (m).
            roll: The rotation about x (rad).
            pitch: The rotation about y (rad).
            yaw: The rotation about z (rad).

        Raises:
            Refused: The robot is not on its feet, or could not reach or balance in this pose.
        """
        axes = {"x": x, "y": y, "z": z, "roll": roll, "pitch": pitch, "yaw": yaw}
        args = {name: finite_number(name, value) for name, value in axes.items()}
        _log_notice(self._session.run_motion("pose", **args))

    def _change_stance(self, command: str, timeout: float) -> None:
        self._session.holds.pop(_WALK, None)
        await_limbs(self, [leg.name for leg in self._model.legs], timeout)
        self._session.run_motion(command)


def _log_notice(result: Result) -> Result:
    """Warn if the master has something to say, such as that it slowed the robot down."""
    if result.get("notice"):
        log.warning("%s", result["notice"])
    return result
