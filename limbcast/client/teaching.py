"""Teaching by hand: a person guides a limp arm, while its joints are written to a file."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from limbcast.client.arms import ArmMethods, measured_joints, move_to_goal
from limbcast.client.channel import Channel
from limbcast.client.robot_base import channel_of
from limbcast.client.session import POLL_PERIOD
from limbcast_shared.errors import Refused
from limbcast_shared.files.taught_motion import read_taught_motion, write_taught_motion
from limbcast_shared.model.robot import Limb
from limbcast_shared.protocol.results import MoveResult


def teach(robot: ArmMethods, arm: Limb, path: Path, moments: float | Iterable[object]) -> int:
    """Let an arm go limp, write where a hand guides it, and freeze it again.

    Ctrl-C ends the recording early, and the positions so far are still written.

    Args:
        robot: The connection to the master.
        arm: The arm to guide.
        path: The file to write. It is not written if there is no position.
        moments: When to record. A number records a timed motion for that many seconds. An
            iterable records one untimed position each time that it yields.

    Returns:
        The number of positions.
    """
    clock, positions, times = channel_of(robot), [], []
    if robot.status()["limbs"][arm.name].get("positions_assumed"):
        cause = f"the servos of {arm.name} report no position, so it cannot be taught by hand"
        raise Refused(cause, limb=arm.name)
    # This raises if the arm cannot be read, before it has gone limp for nothing.
    measured_joints(robot, arm)
    robot.limp(limb=arm.name)
    start, is_timed = clock.now(), not isinstance(moments, Iterable)
    try:
        for _ in moments if isinstance(moments, Iterable) else _ticks(clock, start + moments):
            joints = measured_joints(robot, arm)
            times.append(clock.now() - start)
            positions.append(joints)
    except KeyboardInterrupt:
        pass
    finally:
        try:
            if positions:
                write_taught_motion(path, arm, positions, times if is_timed else None)
        finally:
            if not robot.status()["fault"]:  # The master would refuse while a fault is latched.
                robot.freeze(limb=arm.name)
    return len(positions)


def play(robot: ArmMethods, arm: Limb, path: Path, speed: float = 1.0) -> MoveResult:
    """Play a taught motion at a share of its `speed`. All of it is checked first, as for `move`."""
    return move_to_goal(robot, arm, read_taught_motion(path, arm) | {"speed": speed})


def _ticks(clock: Channel, end: float) -> Iterator[None]:
    while clock.now() < end:
        yield
        clock.sleep(POLL_PERIOD)
