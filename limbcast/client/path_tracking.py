"""The part of `Robot` that has an arm track a path or live targets. See docs/tracking.md.

numpy and the kinematics are imported only when they are needed, so that commands start quickly.
"""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, suppress
from os import PathLike
from pathlib import Path
from typing import cast, get_args

from limbcast.client.arms import ArmMethods, arm_of, measured_joints
from limbcast.client.robot_base import RobotBase, ended_by_stop, session_of
from limbcast.client.session import ClientLease, Session
from limbcast.client.upload import upload_table
from limbcast_shared.errors import BadInput, LimbcastError, Refused, pick_name
from limbcast_shared.model.robot import Limb
from limbcast_shared.model.tracking import ObjectiveName, TrackingTask
from limbcast_shared.protocol.messages import TrackingOptions
from limbcast_shared.protocol.results import TrackingReport
from limbcast_shared.validation import finite_numbers

# A path's row is time, x, y and z. A pose adds roll, pitch and yaw.
_POSITION_COLUMNS, _POSE_COLUMNS = 4, 7


class TrackingMethods(ArmMethods):
    """Following a path or live targets with an arm's tool.

    The arm's slave corrects the measured error at every tick, and leaves the path only where a
    joint's limit or a singularity forces it to.
    """

    @ended_by_stop
    def track(
        self,
        path: str | PathLike[str] | Iterable[Sequence[float]],
        *,
        task: str | None = None,
        objective: str = "leyko",
        open_loop: bool = False,
        limb: str | None = None,
    ) -> TrackingReport:
        """Move to the best pose for a path's first point, follow the path, and report.

        Args:
            path: A CSV file, or rows of time, x, y, z and maybe roll, pitch, yaw (s, m, rad), in
                the global frame.
            task: What is tracked: the tool's `position`, also the direction in which it points
                (`level`), or its whole `pose`. By default, all that the path gives.
            objective: The score that spare joints are used to raise. `manipulability` avoids
                singularities, and `mid-range` avoids joint limits. `leyko`, `nelson-khosla` and
                `product` avoid both, by the formulas in docs/tracking.md.
            open_loop: Ignore the measured joints, for comparison.
            limb: The arm. It may be left out if there is only one.

        Returns:
            The errors, the use of the limits, and every tick's samples. Later points that are out
            of reach only show as error here. `help(limbcast.TrackingReport)` lists the keys.

        Raises:
            BadInput: The path is malformed, or lasts over 300 s.
            Refused: The first point is out of reach, or the path enters a zone. Nothing moved.
            Fault: The arm failed on the way.
        """
        arm, rows = arm_of(self, limb), _path_rows(path)
        task = task or ("pose" if len(rows[0]) == _POSE_COLUMNS else "position")
        options = _tracking_options(task, objective, open_loop=open_loop)
        measured_joints(self, arm)  # This waits for the slave, and says why if it is not ready.
        self._session.run_motion(
            "track_path",
            limb=arm.name,
            steering=options.model_dump(),
            size=upload_table(self, f"{arm.name} path", rows),
            columns=len(rows[0]),
        )
        return _fetch_report(self._session, arm, options)

    @ended_by_stop
    def follow(
        self,
        *,
        task: str = "position",
        objective: str = "leyko",
        open_loop: bool = False,
        limb: str | None = None,
    ) -> "Stream":
        """Begin to follow live targets from where the arm is.

        If this program dies or loses the master for 0.5 s, the arm stops.

        Args:
            task: What is tracked: `position`, `level` or `pose`, as in `track`.
            objective: What spare joints are used for, as in `track`.
            open_loop: Ignore the measured joints, for comparison.
            limb: The arm. It may be left out if there is only one.

        Returns:
            The stream to give the targets to. Use it in a `with`, or `close` it.

        Raises:
            Refused: The arm is busy, or has to be homed first.
        """
        options = _tracking_options(task, objective, open_loop=open_loop)
        return Stream(self, arm_of(self, limb), options)


class Stream(AbstractContextManager["Stream"]):
    """Live targets for one arm, made by `Robot.follow`. Once it has been stopped, it is over."""

    def __init__(self, robot: RobotBase, arm: Limb, options: TrackingOptions) -> None:
        """Users get a stream from `Robot.follow`, and do not call this.

        Args:
            robot: The connection to the master.
            arm: The arm that follows.
            options: How it tracks.
        """
        from limbcast_shared.kinematics.chain import Chain
        from limbcast_shared.kinematics.target import default_rpy

        self._session, self._arm, self._options = session_of(robot), arm, options
        chain = Chain(arm)
        tip_pose = chain.global_tip_pose(measured_joints(robot, arm))
        self._rpy = list(default_rpy(options.task, tip_pose, chain.approach))
        # The session keeps the motions in `leases` alive, and a stop replaces that dictionary.
        # Take it first, so that a stop that comes during the command drops our lease with it.
        leases = self._session.leases
        self._job = self._session.start_motion(
            "follow", limb=arm.name, steering=options.model_dump()
        )
        self._is_open, leases[self] = True, ClientLease()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        """Close the stream. If an error is on its way already, that one is raised."""
        try:
            self.close()
        except LimbcastError:
            if error is None:
                raise

    def aim(self, xyz: Sequence[float], rpy: Sequence[float] | None = None) -> None:
        """Set the target, and return at once.

        Args:
            xyz: The tool's position (m) in the global frame.
            rpy: Its roll, pitch and yaw (rad), for the tasks `pose` and `level`. Without them,
                the last ones stay.

        Raises:
            Refused: The stream is closed, or the arm has been stopped.
        """
        if not self._is_open:
            raise Refused("this stream is closed: begin another with `follow`")
        if rpy is not None and self._options.task == "position":
            raise BadInput("rpy counts only with the task 'pose' or 'level'")
        position = finite_numbers("xyz", xyz, 3)
        angles = self._rpy if rpy is None else finite_numbers("rpy", rpy, 3)
        self._session.channel.request("aim", limb=self._arm.name, xyz=position, rpy=angles)
        self._rpy = angles

    def close(self) -> None:
        """Brake, wherever the target is, and return once the arm is at rest.

        Raises:
            LimbcastError: Something other than this client's own `stop` or `estop` had ended the
                stream, and `Robot.wait` has not raised that yet.
        """
        if not self._is_open:
            return
        self._is_open, lease = False, self._session.leases.pop(self, None)
        with suppress(Refused):  # It has ended already, and its job tells why.
            self._session.channel.request("unfollow", limb=self._arm.name)
        try:
            self._session.await_job(self._job)
        except LimbcastError:
            # The lease is gone if this client has stopped the robot itself, which is no error.
            if lease is not None and not lease.is_reported:
                raise

    def report(self) -> TrackingReport:
        """Judge the tracking so far, or its last 40,000 ticks.

        Returns:
            The same figures as `Robot.track` gives.

        Raises:
            Fault: The arm has reported too few samples yet.
        """
        return _fetch_report(self._session, self._arm, self._options)


def _path_rows(path: str | PathLike[str] | Iterable[Sequence[float]]) -> list[list[float]]:
    """Bring a user's path into the shape of a table. The master checks its values."""
    if isinstance(path, str | PathLike):
        from limbcast_shared.files.path.reader import read_path

        path = read_path(Path(path)).tolist()
    with suppress(TypeError, ValueError):
        rows = [[float(value) for value in row] for row in path]
        if len(rows) >= 2 and {*map(len, rows)} in ({_POSITION_COLUMNS}, {_POSE_COLUMNS}):
            return rows
    raise BadInput("a path is two rows or more of time, x, y, z and maybe roll, pitch, yaw")


def _tracking_options(task: str, objective: str, *, open_loop: bool) -> TrackingOptions:
    return TrackingOptions.model_validate(
        {
            "task": pick_name("task", str(task), get_args(TrackingTask)),
            "objective": pick_name("objective", str(objective), get_args(ObjectiveName)),
            "open_loop": bool(open_loop),
        }
    )


def _fetch_report(session: Session, arm: Limb, options: TrackingOptions) -> TrackingReport:
    """Fetch the samples of an arm's last tracking from the master, page by page, and judge them."""
    import numpy as np

    from limbcast_shared.kinematics.tracking_report import tracking_report

    # A row has the time, the wanted position (3) and quaternion (4), and each joint's goal and
    # measured position. The master sends rows as little-endian doubles.
    samples = np.zeros((0, 8 + 2 * len(arm.joints)))
    while page := session.channel.request("samples", limb=arm.name, first=len(samples))["rows"]:
        samples = np.vstack([samples, np.frombuffer(page, "<f8").reshape(-1, samples.shape[1])])
    figures = tracking_report(arm, options.task, options.objective, samples)
    return cast(TrackingReport, options.model_dump() | figures)
