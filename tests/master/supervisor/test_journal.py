"""The master's journal, and readers that stall or outlive it."""

import pickle
from itertools import dropwhile

from limbcast.client.robot_base import channel_of
from limbcast_shared.files.recording.records import FAULTS, TARGETS, Record
from support import rig_of
from watching_support import watcher


def test_a_reader_that_stalls_costs_bounded_memory_and_learns_of_its_gap():
    rig = rig_of("puma560")
    robot = rig.client()
    robot.move(joints=rig.model.limbs[0].rest_joints)
    stalled, busy, sizes = watcher(rig), channel_of(rig.client()), []
    rig.every(1, lambda: busy.request("journal"))
    for _ in range(2):
        rig.run(11)
        sizes.append(len(pickle.dumps(rig.master._journal._events)))
    assert sizes[1] < 1.05 * sizes[0]
    records = list(dropwhile(lambda item: item.topic != FAULTS, stalled()))
    assert records[0] == Record(records[1].time, FAULTS, records[0].data | {"kind": "gap"})
    assert sum(item.topic == TARGETS for item in records) > 450


def test_a_gap_is_told_even_if_another_reader_wakes_the_journal_first():
    rig = rig_of("puma560")
    stalled = watcher(rig)
    rig.run(11.5)  # Its subscription lasts for a second, and the journal for ten more.
    fresh = watcher(rig)
    assert [item.data["kind"] for item in stalled() if item.topic == FAULTS] == ["gap"]
    assert FAULTS not in [item.topic for item in fresh()]
