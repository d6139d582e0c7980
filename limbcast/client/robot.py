"""The handle on a running robot."""

import os

from limbcast.client.arms import Arms
from limbcast.client.channel import SocketChannel
from limbcast.client.tasks import Tasks
from limbcast.client.tracking import Tracking
from limbcast.client.walking import Walking
from limbcast_shared.transport.address import DEFAULT, Address
from limbcast_shared.transport.sockets import Network


class Robot(Walking, Tracking, Tasks, Arms):
    """A client of one master, made by `connect` or `launch`. Use it in a `with`, or `close` it."""


def connect(url: str | None = None) -> Robot:
    """Join the master at `url`, at `LIMBCAST_MASTER`, or on this machine."""
    address = Address.parse(url or os.environ.get("LIMBCAST_MASTER") or DEFAULT)
    channel = master_channel(address)
    try:
        channel.request("ping")
    except BaseException:
        channel.close()
        raise
    return Robot(channel, str(address))


def master_channel(address: Address) -> SocketChannel:
    unanswered = f"no master answers at {address}: start `limbcast up ROBOT`, or check --master"
    return SocketChannel(Network(address), address.requests, unanswered)
