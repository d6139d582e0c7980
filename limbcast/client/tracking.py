"""What a client can have an arm track."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from types import TracebackType
from typing import Self, get_args

from limbcast.client.arguments import finite_numbers
from limbcast.client.arms import ArmCommands, arm_of, measured_joints, move_to_goal, run_arm_command
from limbcast.client.channel import Result
from limbcast.client.robot_base import channel_of, ended_by_stop
from limbcast.client.session import Hold
from limbcast_shared.errors import BadInput, LimbcastError, Refused, Unreachable, pick_name
from limbcast_shared.model.robot import Limb
from limbcast_shared.model.tracking import ObjectiveName, TrackingTask
from limbcast_shared.protocol.messages import TrackingOptions
from limbcast_shared.values import checked


class Tracking(ArmCommands):
    """The arm's slave closes the loop, and gives up tracking only where it must."""

    @ended_by_stop
    def track(
        self,
        path: str | PathLike[str] | Iterable[Sequence[float]],
        *,
        task: str | None = None,
        objective: str = "leyko",
        open_loop: bool = False,
        limb: str | None = None,
    ) -> Result:
        """Move to the best pose for a path's first point, follow the path, and report.

        Args:
            path: A CSV file, or rows of time, x, y, z and maybe roll, pitch, yaw (s, m, rad).
            task: What counts: `position`, `level` or `pose`. By default, all that the path gives.
            objective: What spare freedom is used for.
            open_loop: Ignore the measured joints, for comparison.

        Raises `Refused`, with nothing moved, if the first point is out of reach or the path
        enters a zone. Later points that are out of reach only show as error in the report.
        """
        from limbcast_master.manipulation.tracking_path import (
            checked_rows,
            default_rpy,
            poses_along,
        )
        from limbcast_shared.collision.zones import ForbiddenZones
        from limbcast_shared.files.path.reader import read_path
        from limbcast_shared.kinematics.chain import Chain

        arm = arm_of(self, limb)
        rows = checked_rows(read_path(Path(path)) if isinstance(path, str | PathLike) else path)
        task = task or ("pose" if rows.shape[1] == 7 else "position")
        steering = _steering(task, objective, open_loop=open_loop)
        poses = poses_along(
            rows, default_rpy(Chain(arm), measured_joints(self, arm), steering.task)
        )
        if inside := ForbiddenZones(arm).first_point_inside(poses[:, :3]):
            place = ", ".join(f"{part * 1000:.0f}" for part in poses[inside[0], :3])
            raise Refused(f"the path enters the forbidden zone {inside[1]!r} at ({place}) mm")
        self._go_to_start(arm, steering.task, poses[0].tolist())
        data = poses.astype("<f8").tobytes()
        run_arm_command(self, "track", arm.name, steering=steering.model_dump(), poses=data)
        return self._tracked(arm, steering)

    @ended_by_stop
    def follow(
        self,
        *,
        task: str = "position",
        objective: str = "leyko",
        open_loop: bool = False,
        limb: str | None = None,
    ) -> "Stream":
        """Begin to follow live targets from where the arm is. Use the stream in a `with`.

        If this program dies or loses the master for 0.5 s, the arm stops.
        """
        return Stream(self, arm_of(self, limb), _steering(task, objective, open_loop=open_loop))

    def _go_to_start(self, arm: Limb, task: TrackingTask, first: Sequence[float]) -> None:
        from limbcast_shared.kinematics.chain import Chain
        from limbcast_shared.kinematics.start_pose_search import StartPoseSearch
        from limbcast_shared.kinematics.target import TYPED_ANGLE_TOLERANCE, task_target
        from limbcast_shared.transforms import from_xyz_quaternion

        chain = Chain(arm)
        pose = chain.base_from_global @ from_xyz_quaternion(first)
        target = task_target(task, pose, chain.approach, TYPED_ANGLE_TOLERANCE)
        try:
            starts = StartPoseSearch(chain).reaching(target, measured_joints(self, arm))
        except Unreachable as error:
            raise Unreachable(f"the path's first point: {error}") from None
        move_to_goal(self, arm, {"choices": [joints.tolist() for joints in starts]})

    def _tracked(self, arm: Limb, steering: TrackingOptions) -> Result:
        from limbcast_master.manipulation.tracking_report import report_of

        data, width = b"", 8 * (8 + 2 * len(arm.joints))
        while page := channel_of(self).request("samples", limb=arm.name, first=len(data) // width)[
            "rows"
        ]:
            data += page
        return report_of(arm, steering, data)


class Stream:
    """Live targets for one arm, made by `Robot.follow`. Once it has been stopped, it is over."""

    def __init__(self, robot: Tracking, arm: Limb, steering: TrackingOptions) -> None:
        from limbcast_master.manipulation.tracking_path import default_rpy
        from limbcast_shared.kinematics.chain import Chain

        self._robot, self._arm, self._steering = robot, arm, steering
        self._rpy: Sequence[float] = default_rpy(
            Chain(arm), measured_joints(robot, arm), steering.task
        )
        holds = robot._session.holds
        self._job = robot._session.start_motion(
            "follow", limb=arm.name, steering=steering.model_dump()
        )
        self._open = True
        holds[self] = Hold()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        with suppress(*([LimbcastError] if error else [])):  # The first error is the news.
            self.close()

    def aim(self, xyz: Sequence[float], rpy: Sequence[float] | None = None) -> None:
        """Set the global target, and return at once. Without `rpy` the last one stays."""
        if not self._open:
            raise Refused("this stream is closed: begin another with `follow`")
        if rpy is not None and self._steering.task == "position":
            raise BadInput("rpy counts only with the task 'pose' or 'level'")
        place, angles = (
            finite_numbers("xyz", xyz, 3),
            self._rpy if rpy is None else finite_numbers("rpy", rpy, 3),
        )
        self._robot._session.channel.request(
            "aim", limb=self._arm.name, xyz=place, rpy=list(angles)
        )
        self._rpy = angles

    def close(self) -> None:
        """Brake, wherever the target is, and return once the arm is at rest.

        Raises if something other than this client's own `stop` or `estop` had ended it.
        """
        if not self._open:
            return
        robot, self._open = self._robot, False
        hold = robot._session.holds.pop(self, None)
        news = hold is not None and not hold.is_reported
        with suppress(Refused):  # It has ended already, and the job tells why.
            robot._session.channel.request("unfollow", limb=self._arm.name)
        with suppress(*([] if news else [LimbcastError])):
            robot._session.await_job(self._job)

    def report(self) -> Result:
        """As from `track`, for the time so far, or its last 40,000 ticks."""
        return self._robot._tracked(self._arm, self._steering)


def _steering(task: str, objective: str, *, open_loop: bool) -> TrackingOptions:
    return checked(
        TrackingOptions,
        {
            "task": pick_name("task", str(task), get_args(TrackingTask)),
            "objective": pick_name("objective", str(objective), get_args(ObjectiveName)),
            "open_loop": bool(open_loop),
        },
    )
