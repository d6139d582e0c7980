"""A running master's journal, as records."""

import json
from collections.abc import Iterator
from typing import Any

import msgpack
import numpy as np

from limbcast.apps.recording.records import (
    COMMANDS,
    FAULTS,
    STATUS,
    STATUS_PERIOD,
    TARGETS,
    TELEMETRY,
    Record,
)
from limbcast.client.channel import Result
from limbcast.client.robot_base import RobotBase, channel_of
from limbcast_shared.errors import Fault
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.protocol.description import robot_from_description

_DIGITS = 8  # A replay tells the feet on the ground from the others by a micrometre.
_MOST_REQUESTS = 50  # In one poll, so that it ends even if the master writes faster than we read.


class Restarted(Fault):
    """Another master answers now, with another clock and perhaps another robot."""


class Feed:
    """Times are on the master's clock."""

    def __init__(self, robot: RobotBase) -> None:
        self._channel = channel_of(robot)
        self.model = robot_from_description(robot.describe())
        self._chains = {limb.name: Chain(limb) for limb in self.model.limbs}
        start = self._channel.request("journal")
        self._run, self._next = start["run"], start["next"]
        self.time: float = start["time"]
        """Of the last poll."""
        self._status = Record(-np.inf, STATUS, {})
        self._faults: dict[str, str | None] = {}

    def poll(self) -> list[Record]:
        """All that has happened since the last call."""
        records: list[Record] = []
        for _ in range(_MOST_REQUESTS):
            page = self._channel.request("journal", first=self._next)
            if page["run"] != self._run:
                raise Restarted("the master was restarted")
            for kind, time, content in page["entries"]:
                records += [Record(time, t, _tidy(data)) for t, data in self._read(kind, content)]
            self._next, self.time = page["next"], page["time"]
            if not page["more"]:
                break
        return records + self._new_status()

    def _new_status(self) -> list[Record]:
        status = self._channel.request("status")
        del status["robot"]  # The model has its name.
        status.pop("blending", None)
        status["links"] = {name: limb["link"] for name, limb in status.pop("limbs").items()}
        record = Record(self.time, STATUS, _tidy(status))
        if record.data == self._status.data and self.time < self._status.time + STATUS_PERIOD:
            return []
        self._status = record
        return [record]

    def _read(self, kind: str, content: Result) -> Iterator[tuple[str, Result]]:
        if kind == "command":
            yield COMMANDS, content | {"args": _arguments(content["args"])}
        elif kind == "fault":
            yield FAULTS, content
        elif kind == "targets":
            limbs = {name: self._target(name, *row) for name, row in content["limbs"].items()}
            yield TARGETS, content | {"limbs": limbs}
        elif kind == "report":
            limb, joints, fault = content.pop("limb"), content["joints"], content["fault"]
            yield TELEMETRY + limb, content | {"xyz": joints and self._tip(limb, joints)}
            if fault and fault != self._faults.get(limb):
                yield FAULTS, {"kind": "limb", "limb": limb, "cause": fault}
            self._faults[limb] = fault

    def _target(self, limb: str, space: str, packed: bytes) -> Result:
        row = np.frombuffer(packed, "<f8").tolist()
        target: Result = {"space": space, "grip": row.pop() if self.model.limb(limb).tool else None}
        if space == "joints":
            return target | {"xyz": self._tip(limb, row), "joints": row}
        return target | {"xyz": row[:3], "quaternion": row[3:] or None}

    def _tip(self, limb: str, joints: list[float]) -> list[float]:
        return list(self._chains[limb].global_tip_pose(joints)[:3, 3].tolist())


def _arguments(packed: bytes) -> Any:
    """A client may have sent anything. None if it was too long to keep, or is no JSON."""
    try:
        return _tidy(json.loads(json.dumps(msgpack.unpackb(packed), allow_nan=False)))
    except (ValueError, TypeError, RecursionError):
        return None


def _tidy(value: Any) -> Any:
    if isinstance(value, float):
        return round(value, _DIGITS)
    if isinstance(value, dict):
        return {key: _tidy(item) for key, item in value.items() if item is not None}
    return [_tidy(item) for item in value] if isinstance(value, list) else value
