"""The part of `Robot` that commands the legs."""

import logging
import math
from os import PathLike, fspath
from pathlib import Path
from typing import Literal, overload

from limbcast.client.channel import HEARTBEAT, Result
from limbcast.client.robot_base import SLAVE_TIMEOUT, RobotBase, await_limbs, ended_by_stop
from limbcast.client.session import WALK, ClientLease, Leases
from limbcast_shared.errors import BadInput, Fault, Refused
from limbcast_shared.model.planar_pose import PlanarPose
from limbcast_shared.validation import finite_number

log = logging.getLogger("limbcast")

# For how many seconds after a walk's timeout the client still sends `hold`, the command that keeps
# a walk alive. If the master has refused the walk at the last moment, the reply to `hold` says so.
_TIMEOUT_MARGIN = 2 * HEARTBEAT


class WalkingMethods(RobotBase):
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

    @overload
    def drive(
        self,
        vx: float = 0,
        vy: float = 0,
        turn: float = 0,
        *,
        wait: Literal[True] = True,
        timeout: float | None = None,
    ) -> tuple[float, float, float]: ...

    @overload
    def drive(
        self,
        vx: float = 0,
        vy: float = 0,
        turn: float = 0,
        *,
        wait: bool,
        timeout: float | None = None,
    ) -> tuple[float, float, float] | None: ...

    @ended_by_stop
    def drive(
        self,
        vx: float = 0,
        vy: float = 0,
        turn: float = 0,
        *,
        wait: bool = True,
        timeout: float | None = None,
    ) -> tuple[float, float, float] | None:
        """Walk at a velocity until told otherwise. A velocity of zero stops the robot.

        The robot goes on walking after this call has returned. It stops if this program is
        interrupted or dies. A velocity that the gait cannot make is slowed down.

        Args:
            vx: The speed forward (m/s).
            vy: The speed to the left (m/s).
            turn: The turning rate to the left (rad/s).
            wait: Wait until the walk is planned, and log a warning if it is slowed. A control
                loop passes False, and can read `velocity` and `notice` from `stream`. If its
                walk is then refused, or stopped by somebody else, the next such `drive` or the
                next `Robot.wait` raises the cause, once.
            timeout: Stop unless another `drive` comes within this time (s). That stop is no
                error, and the next `drive` sets off again.

        Returns:
            The `vx`, `vy` and `turn` that the robot will make, or None if `wait` is False.

        Raises:
            Refused: The robot is not standing, another client is driving, or the gait finds no
                safe way to walk in this direction.
            Fault: A fault is latched.
        """
        session = self._session
        # Take this first, because a stop replaces the dictionary, and so drops our lease.
        leases = session.leases
        velocity = {"vx": vx, "vy": vy, "turn": turn}
        args: Result = {name: finite_number(name, value) for name, value in velocity.items()}
        if timeout is not None:
            args["timeout"] = finite_number("timeout", timeout)
        try:
            if not wait:
                # With `continues`, the master refuses if our walk has been stopped meanwhile.
                # Otherwise a control loop's next `drive` would undo somebody else's stop.
                args |= {"wait": False, "continues": _is_driving(leases)}
            with session.braking_if_interrupted(session.stop):
                reply = session.start_motion("drive", **args)
                walk = ClientLease()
                # The reply names the velocity only if it is zero, which needs no plan and no lease.
                if "velocity" in reply:
                    leases.pop(WALK, None)
                else:
                    leases[WALK] = walk
                result = _log_notice(session.await_job(reply)) if wait else None
                # The timeout counts from here, since the robot may have had to get up first.
                lifetime = args.get("timeout", math.inf) + _TIMEOUT_MARGIN
                walk.expires_at = session.channel.now() + lifetime
                return tuple(result["velocity"]) if result else None
        except (Refused, Fault):
            leases.pop(WALK, None)  # Otherwise the next call would raise the error again.
            raise

    @ended_by_stop
    def go(
        self, x: float = 0, y: float = 0, heading: float = 0, *, speed: float = 0.1
    ) -> PlanarPose:
        """Walk to a place, turn there, and return once the robot is at rest.

        The place and the heading are as seen from where the robot is now. It walks in a straight
        line, and steers by its odometry. It stops if this program is interrupted or dies.

        Args:
            x: How far ahead the place is (m).
            y: How far to the left it is (m).
            heading: How far to turn to the left there (rad).
            speed: The top speed (m/s). A gait that cannot make it is slowed down.

        Returns:
            The odometry at the end, which is within 10 mm and 1° of the goal.

        Raises:
            Refused: The robot is not standing, another client is driving, a stop came first, or
                the robot gave up on the way.
            Fault: A fault is latched, or occurred on the way.
        """
        given = {"x": x, "y": y, "heading": heading, "speed": speed}
        args = {name: finite_number(name, value) for name, value in given.items()}
        if WALK in self._session.leases:
            self.drive(0)
        return PlanarPose(*self._session.run_motion("go", **args)["odometry"])

    def odometry(self) -> PlanarPose:
        """Give where the robot believes it is, by its planted feet and its IMU if it has one.

        Returns:
            Its `x`, `y` (m) and `heading` (rad), from where it stood when the master started.

        Raises:
            BadInput: The robot has no legs, or its master is too old to keep odometry.
        """
        if "odometry" not in (status := self.status()):
            cause = "its master is too old: upgrade it" if "gait" in status else "it has no legs"
            raise BadInput(f"{status['robot']} has no odometry, as {cause}")
        return PlanarPose(*status["odometry"])

    def use_gait(self, gait: str | PathLike[str]) -> None:
        """Swap the gait, standing or walking.

        Args:
            gait: The name of a built-in gait, or a gait file in the master's gaits folder.

        Raises:
            BadInput: There is no such gait.
            Refused: The gait fails its checks on this robot. The old gait stays.
        """
        name = fspath(gait)
        # `hint` is where this client sees the file, which helps a master on the same machine.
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

    @ended_by_stop
    def lift_leg(self, leg: str) -> None:
        """Shift the body over the other legs and raise one foot, so that `move` takes that leg.

        Until `lower_leg`, the robot can `pose`, but can neither walk nor sit.

        Args:
            leg: The leg's name.

        Raises:
            Refused: The robot is not standing still, or the other legs cannot carry it.
            Fault: A leg failed on the way.
        """
        self._session.run_motion("lift_leg", leg=self._model.limb(leg).name)

    @ended_by_stop
    def lower_leg(self, leg: str) -> None:
        """Put a lifted leg back into the stance, and shift the body back once no leg is lifted.

        Args:
            leg: The leg's name.

        Raises:
            Refused: The leg or the body is still moving, or the way back is blocked.
            Fault: A leg failed on the way.
        """
        self._session.run_motion("lower_leg", leg=self._model.limb(leg).name)

    def _change_stance(self, command: str, timeout: float) -> None:
        self._session.leases.pop(WALK, None)
        await_limbs(self, [leg.name for leg in self._model.legs], timeout)
        self._session.run_motion(command)


def _is_driving(leases: Leases) -> bool:
    """Tell whether our last walk goes on, as far as we know.

    If the master has ended it with an error that the user has not seen yet, raise that error.
    """
    walk = leases.get(WALK)
    if walk is None or walk.is_reported:
        return False
    if walk.error is not None:
        raise walk.error
    return True


def _log_notice(result: Result) -> Result:
    """Warn if the master has something to say, such as that it slowed the robot down."""
    if result.get("notice"):
        log.warning("%s", result["notice"])
    return result
