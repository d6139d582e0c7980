"""Polls a running master's journal and status."""

from collections.abc import Iterator
from typing import Any

from limbcast.client.robot_base import RobotBase, channel_of, model_of
from limbcast_shared.errors import Fault
from limbcast_shared.files.recording.records import Record
from limbcast_shared.files.recording.state_converter import StateConverter

_MOST_REQUESTS = 50  # In one poll, so that it ends even if the master writes faster than we read.


class MasterRestarted(Fault):
    """Another master answers now, with another clock and perhaps another robot."""


class Feed:
    """Times are on the master's clock."""

    def __init__(self, robot: RobotBase) -> None:
        self._channel, self.model = channel_of(robot), model_of(robot)
        self._converter = StateConverter(self.model)
        start = self._channel.request("journal")
        self._run, self._next = start["run"], start["next"]

    def state(self) -> dict[str, Any]:
        """Give the status, with all events since the last call."""
        events = []
        for _ in range(_MOST_REQUESTS):
            page = self._channel.request("journal", first=self._next)
            if page["run"] != self._run:
                raise MasterRestarted("the master was restarted")
            events += page["entries"]
            self._next = page["next"]
            if not page["more"]:
                break
        return self._channel.request("status") | {"time": page["time"], "events": events}

    def poll(self) -> list[Record]:
        """Give the records since the last call."""
        return list(self._converter.records(self.state()))


def poll_states(robot: RobotBase, rate: float) -> Iterator[dict[str, Any]]:
    """Give `rate` states a second."""
    feed = Feed(robot)
    while True:
        yield feed.state()
        channel_of(robot).sleep(1 / rate)
