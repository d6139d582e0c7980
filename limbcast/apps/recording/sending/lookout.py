"""Noticing a stop that comes while a replay has no motion under way for it to end."""

from limbcast.apps.recording.feed import Feed
from limbcast.client.robot_base import RobotBase, channel_of
from limbcast_shared.errors import Fault, Refused
from limbcast_shared.files.recording.records import COMMANDS, FAULTS

_POLL = 0.1


class Lookout:
    def __init__(self, robot: RobotBase) -> None:
        self._channel, self._feed = channel_of(robot), Feed(robot)
        self.model = self._feed.model

    def wait(self, seconds: float = 0) -> None:
        """Raises if the robot was stopped before the time is up, even if it has resumed since."""
        deadline = self._channel.now() + seconds
        while True:
            for _, topic, data in self._feed.poll():
                if topic == COMMANDS and data["name"] == "stop":
                    raise Refused("overruled by `stop`")
                if topic == FAULTS and data["kind"] in ("estop", "fault"):
                    raise Fault(data["cause"])
            if (left := deadline - self._channel.now()) < 1e-6:
                return
            self._channel.sleep(min(left, _POLL))
