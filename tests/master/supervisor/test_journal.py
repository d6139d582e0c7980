"""The master's journal, and readers that stall or outlive it."""

import math
import pickle

import pytest

from limbcast import BadInput, Fault
from limbcast.apps.recording.feed import Feed
from limbcast.apps.recording.recorder import record
from limbcast.client.robot_base import channel_of
from limbcast_shared.files.recording.reader import Recording
from limbcast_shared.files.recording.records import FAULTS, TARGETS, Record
from support import rig_of


def test_a_reader_that_stalls_costs_bounded_memory_and_learns_of_its_gap():
    rig = rig_of("puma560")
    robot = rig.client()
    robot.move(joints=rig.model.limbs[0].rest_joints)
    stalled, busy, sizes = Feed(rig.client()), channel_of(rig.client()), []
    rig.every(1, lambda: busy.request("journal"))
    for _ in range(2):
        rig.run(11)
        sizes.append(len(pickle.dumps(rig.master._journal._events)))
    assert sizes[1] < 1.05 * sizes[0]
    records = stalled.poll()
    assert records[0] == Record(records[1].time, FAULTS, records[0].data | {"kind": "gap"})
    assert sum(item.topic == TARGETS for item in records) > 450


def test_a_recording_survives_odd_commands_and_the_masters_end(tmp_path):
    rig = rig_of("puma560")
    other, path = channel_of(rig.client()), tmp_path / "cut.mcap"

    def odd():
        for args in ({"x": math.nan}, {"x": b"\xff"}, {"x": [0.5] * 5000}):
            with pytest.raises(BadInput):
                other.request("nonsense", **args)

    rig.at(0.5, odd)
    rig.at(1, rig.restart_master)
    with pytest.raises(Fault, match=r"restarted.*has the [01]\.\d s"):
        record(rig.client(), path, lambda _: False, force=False)
    commands = [item.data for item in Recording(path).records(topic="/commands")]
    assert [sorted(command) for command in commands] == [["client", "name", "refusal"]] * 3


def test_a_gap_is_told_even_if_another_reader_wakes_the_journal_first():
    rig = rig_of("puma560")
    stalled = Feed(rig.client())
    rig.run(10.5)
    fresh = Feed(rig.client())
    assert [item.data["kind"] for item in stalled.poll() if item.topic == FAULTS] == ["gap"]
    assert FAULTS not in [item.topic for item in fresh.poll()]
