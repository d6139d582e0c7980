"""Tables that reach the master in parts."""

import math
import struct

import numpy as np
import pytest

from limbcast.client.robot_base import channel_of
from limbcast.client.upload import upload_table
from limbcast_master.planning.interface import Request
from limbcast_master.sequences import uploads
from limbcast_shared.errors import BadInput, Refused
from support import rig_of


def add(store, name, *numbers, offset=0, client="a"):
    data = struct.pack(f"<{len(numbers)}d", *numbers)
    store.add_part(Request(client, 0, {"table": name, "offset": offset, "data": data}))


def test_parts_are_joined_for_each_client_and_taken_once():
    store = uploads.Uploads()
    add(store, "t", 9, 9)
    add(store, "t", 0, 1, 2)
    add(store, "t", 7, 7, client="b")
    add(store, "t", 3, offset=24)
    assert store.take("a", "t", 32, 2).tolist() == [[0, 1], [2, 3]]
    assert store.take("b", "t", 16, 2).tolist() == [[7, 7]]
    with pytest.raises(Refused):
        store.take("a", "t", 32, 2)


@pytest.mark.parametrize("numbers", [(0, 1, 2), (math.nan, 1), (0, math.inf)])
def test_a_malformed_table_is_refused(numbers):
    add(store := uploads.Uploads(), "t", *numbers)
    with pytest.raises(BadInput):
        store.take("a", "t", 8 * len(numbers), 2)


def test_the_oldest_tables_make_room_and_no_table_outgrows_the_limit(monkeypatch):
    monkeypatch.setattr(uploads, "MAX_BYTES", 32)
    store = uploads.Uploads()
    add(store, "old", 1, 2, 3)
    add(store, "new", 1, 2, 3)
    with pytest.raises(Refused, match="no room"):
        store.take("a", "old", 24, 3)
    with pytest.raises(Refused, match="choose a part"):
        add(store, "new", 4, 5, offset=24)


def test_a_path_of_more_rows_than_one_message_holds_is_tracked():
    robot = rig_of("puma560").client()
    times = np.linspace(0, 0.2, 40_000)
    path = np.column_stack([times, 0.6 + 0 * times, 0.15 - 0.05 * times, 0.1 + 0 * times])
    samples = robot.track(path)["samples"]
    assert samples["actual"][-1] == pytest.approx([0.6, 0.14, 0.1], abs=1e-4)


def test_an_emergency_stop_that_is_cleared_at_once_still_ends_an_upload():
    rig = rig_of("puma560")
    robot, other = rig.client(), channel_of(rig.client())
    robot.freeze()
    rig.at(rig.time + 0.02, lambda: (other.request("estop"), other.request("resume")))
    with pytest.raises(Refused, match="overruled"):
        upload_table(robot, "t", np.zeros((10_000, 1)))
