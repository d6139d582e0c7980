"""`Robot`, the Python API of a running robot, and `connect`, which joins one."""

import os

from limbcast.client.arms import ArmMethods
from limbcast.client.channel import SocketChannel
from limbcast.client.path_tracking import TrackingMethods
from limbcast.client.scene import SceneMethods
from limbcast.client.tasks import TaskMethods
from limbcast.client.walking import WalkingMethods
from limbcast_shared.transport.address import DEFAULT_ADDRESS, Address
from limbcast_shared.transport.sockets import Network


class Robot(WalkingMethods, TrackingMethods, ArmMethods, TaskMethods, SceneMethods):
    """A running robot, real or simulated. Get one from `connect` or `launch`.

    Use it in a `with` block, or call `close`. Units are metres, radians and seconds; x is
    forward, y is left and z is up.

    - Any robot: `status`, `stream`, `describe`, `wait`, `stop`, `estop`, `resume`, `close`.
    - Legs: `stand`, `sit`, `drive`, `go`, `pose`, `use_gait`, `lift_leg`, `lower_leg`, `odometry`.
    - An arm: `move`, `grip`, `release`, `track`, `follow`, `limp`, `freeze`, `calibrate`.
    - Several arms: `run`, `start`, `mirror`.
    - What stands around the arms: `scene`.

    Threads may share a robot. Their requests do not wait for each other, and a stop from any of
    them ends the motions of all. A motion brakes when this program is interrupted or dies.

    Every error is a `LimbcastError`. Besides those that it lists, any method may raise `BadInput`
    for a wrong argument, and `NoConnection` if the master does not answer. While an emergency stop
    or a fault is latched, a method that would move the robot raises `Refused` or `Fault`.
    """


def connect(url: str | None = None) -> Robot:
    """Join a master that is running already, as one that `limbcast up` has started.

    If the master uses keys, name this machine's secret key in the variable `LIMBCAST_KEY`.

    Args:
        url: The master's address. By default, it is that in the variable `LIMBCAST_MASTER`, or
            else the usual port of this machine.

    Returns:
        The robot. Closing it leaves the master running.

    Raises:
        BadInput: The address is malformed.
        NoConnection: No master answers there.
    """
    address = Address.parse(url or os.environ.get("LIMBCAST_MASTER") or DEFAULT_ADDRESS)
    channel = master_channel(address)
    try:
        channel.request("ping")
    except BaseException:
        channel.close()
        raise
    return Robot(channel, str(address))


def master_channel(address: Address) -> SocketChannel:
    """Open a channel to the master at `address`, without checking that one is there."""
    unanswered = f"no master answers at {address}: start `limbcast up ROBOT`, or check --master"
    return SocketChannel(Network(address), address.requests, unanswered)
