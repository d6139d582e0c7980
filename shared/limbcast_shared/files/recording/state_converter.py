"""Turns the states that a master streams into the records of a recording.

A state is a dictionary with the master's status, and with the events since the state before:
commands, faults, targets and slaves' reports. Only the fields that `schema.py` lists are kept, so
the protocol can change without changing the file format.
"""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import msgpack
import numpy as np

from limbcast_shared.files.recording.records import (
    COMMANDS,
    FAULTS,
    STATUS,
    STATUS_PERIOD,
    TARGETS,
    TELEMETRY,
    JsonObject,
    Record,
)
from limbcast_shared.files.recording.schema import to_stored_form, topic_schemas
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.model.robot import RobotModel


class StateConverter:
    """Converts the states of one stream, in their order."""

    def __init__(self, robot: RobotModel) -> None:
        self._robot, self._schemas = robot, topic_schemas(robot)
        self._chains = {limb.name: Chain(limb) for limb in robot.limbs}
        self._last_status = Record(-np.inf, STATUS, {})
        self._last_faults: dict[str, str | None] = {}

    def records(self, state: Mapping[str, Any]) -> Iterator[Record]:
        """Give the records for a state's events, and then its status.

        An unchanged status is left out, unless `STATUS_PERIOD` has passed since the last one.

        Args:
            state: What `Robot.stream(events=True)` yields. Its times, on the master's clock,
                become those of the records.
        """
        for kind, time, content in state["events"]:
            yield from self._event_records(kind, time, content)
        links = {name: limb["link"] for name, limb in state["limbs"].items()}
        status, last = self._record(state["time"], STATUS, **state, links=links), self._last_status
        if status.data != last.data or status.time >= last.time + STATUS_PERIOD:
            self._last_status = status
            yield status

    def _event_records(self, kind: str, time: float, content: JsonObject) -> Iterator[Record]:
        if kind == "command":
            # The arguments are added afterwards, or the schema would drop those that it does not
            # list.
            record = self._record(time, COMMANDS, **content | {"args": None})
            record.data.update(_command_arguments(content["args"]))
            yield record
        elif kind == "fault":
            yield self._record(time, FAULTS, **content)
        elif kind == "targets":
            limbs = {name: self._target(name, *target) for name, target in content["limbs"].items()}
            yield self._record(time, TARGETS, posture=content["posture"], limbs=limbs)
        elif kind == "report":
            limb, joints, fault = content["limb"], content["joints"], content["fault"]
            tip = self._tip_position(limb, joints) if joints else None
            yield self._record(time, TELEMETRY + limb, **content, xyz=tip)
            # Every report repeats the limb's fault. Record it only when it is new.
            if fault and fault != self._last_faults.get(limb):
                yield self._record(time, FAULTS, kind="limb", limb=limb, cause=fault)
            self._last_faults[limb] = fault

    def _record(self, time: float, topic: str, /, **fields: Any) -> Record:
        return Record(time, topic, to_stored_form(fields, self._schemas[topic]))

    def _target(self, limb: str, space: str, packed: bytes) -> JsonObject:
        """Unpack one target of a frame message, from its little-endian doubles.

        They are x, y, z in the space "point", x, y, z and a quaternion in the space "pose", or the
        joint positions in the space "joints". If the limb has a tool, the grip follows them.
        """
        values = np.frombuffer(packed, "<f8").tolist()
        target = {"space": space, "grip": values.pop() if self._robot.limb(limb).tool else None}
        if space == "joints":
            return target | {"xyz": self._tip_position(limb, values), "joints": values}
        return target | {"xyz": values[:3], "quaternion": values[3:] or None}

    def _tip_position(self, limb: str, joints: list[float]) -> list[float]:
        return list(self._chains[limb].global_tip_pose(joints)[:3, 3].tolist())


def _command_arguments(packed: bytes) -> JsonObject:
    """Give `{"args": ...}` from a command's arguments, which are packed as MessagePack.

    A client may have sent anything. The result is empty if the master found the arguments too long
    to keep, or if JSON cannot hold them.
    """
    try:
        arguments = json.loads(json.dumps(msgpack.unpackb(packed), allow_nan=False))
        return {"args": to_stored_form(arguments, None)}
    except (ValueError, TypeError, RecursionError):
        return {}
