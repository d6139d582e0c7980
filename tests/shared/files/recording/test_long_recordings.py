"""Recordings are streamed: the memory that reading takes does not grow with their length."""

import gc
import json
import math
import os
import threading
import tracemalloc
from contextlib import closing
from types import SimpleNamespace

import pytest
from mcap.reader import make_reader

from limbcast import BadInput
from limbcast.client.upload import upload_table
from limbcast_shared.files.recording.csv_export import write_csv
from limbcast_shared.files.recording.motion_tables import motion_tables
from limbcast_shared.files.recording.reader import Recording
from limbcast_shared.files.recording.records import STATUS, TARGETS, Record
from limbcast_shared.files.recording.writer import RecordingWriter
from limbcast_shared.files.robot.loader import load_robot

PADDING = "x" * 30_000  # It makes a recording large without making it slow to decode.


def write_recording(path, robot, seconds, *, killed=False):
    """One limb moves for two seconds out of three. Each status arrives half a second late."""
    model = load_robot(robot)
    limb = model.limbs[0]
    with closing(RecordingWriter(path, model, 1_800_000_000)) as writer:
        for step in range(seconds * 50):
            time = step / 50
            swing = 0.01 * math.sin(math.pi * min(time % 3, 2))
            target = {"space": "point", "xyz": [swing, 0.1, -0.1]}
            writer.add(Record(time, TARGETS, {"limbs": {limb.name: target}}))
            if step % 5 == 0:
                goal = [position + swing for position in limb.rest_joints]
                writer.add(
                    Record(time, f"/telemetry/{limb.name}", {"following": True, "goal": goal})
                )
                writer.add(Record(max(time - 0.5, 0), STATUS, {"notice": PADDING}))
            if step % 25 == 0:
                writer.save()
        unfinished = path.read_bytes()
    if killed:
        path.write_bytes(unfinished[:-100])
    return path


def export(recording):
    write_csv(recording, recording.path.with_suffix(".csv"))


def play(recording):
    """Ask as the viewer's player does: for one short stretch after another."""
    for frame in range(round(recording.seconds * 4)):
        list(recording.records(frame / 4, (frame + 1) / 4))


def send(recording):
    """Upload to a master that takes everything and keeps nothing."""
    session = SimpleNamespace(
        start_motion=lambda *_arguments, **_options: {}, channel=SimpleNamespace(sleep=lambda _: 0)
    )
    tables = motion_tables(recording, recording.model, 0, math.inf)
    robot = SimpleNamespace(_session=session)
    assert sum(upload_table(robot, name, rows) for name, rows in tables.items()) > 1000


def peak_bytes(use, path):
    gc.collect()
    tracemalloc.start()
    try:
        use(Recording(path))
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("use", "robot", "killed"),
    [
        (export, "puma560", False),
        (play, "puma560", True),
        (send, "puma560", True),
        (send, "cmbot", False),
    ],
)
def test_a_longer_recording_takes_no_more_memory(tmp_path, use, robot, killed):
    short, long = (
        peak_bytes(
            use, write_recording(tmp_path / f"{seconds}.mcap", robot, seconds, killed=killed)
        )
        for seconds in (3, 7)
    )
    assert long < 1.3 * short


def test_late_messages_come_in_the_order_of_the_mcap_library(tmp_path):
    path = write_recording(tmp_path / "late.mcap", "puma560", 6)
    with path.open("rb") as file:
        messages = make_reader(file).iter_messages(log_time_order=True)
        theirs = [(m.log_time % 10**12 / 1e9, c.topic, json.loads(m.data)) for _, c, m in messages]
    recording = Recording(path)
    assert list(recording.records()) == theirs
    assert list(recording.records(1.3, 4.1)) == [item for item in theirs if 1.3 <= item[0] < 4.1]


def test_a_file_that_is_replaced_while_it_is_read_is_named_and_no_table_is_left(tmp_path):
    recording = Recording(write_recording(tmp_path / "a.mcap", "puma560", 6))
    write_recording(tmp_path / "b.mcap", "puma560", 3).replace(recording.path)
    with pytest.raises(BadInput, match="was changed or removed"):
        export(recording)
    assert list(tmp_path.iterdir()) == [recording.path]


def test_a_recording_may_come_through_a_pipe(tmp_path):
    path = write_recording(tmp_path / "a.mcap", "puma560", 2)
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[path.read_bytes()], daemon=True).start()
    assert list(Recording(pipe).records()) == list(Recording(path).records())
