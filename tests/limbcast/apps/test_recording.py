"""The file that `record` writes, and the table that `export` makes of it."""

import csv
import errno
import json
import math
from contextlib import closing
from unittest import mock

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.writer import Writer

from limbcast import BadInput, Fault
from limbcast.apps.recording.recorder import record
from limbcast.cli.app_commands import export
from limbcast.client.robot_base import channel_of
from limbcast_shared.files.recording.csv_export import write_csv
from limbcast_shared.files.recording.reader import Recording
from limbcast_shared.files.recording.records import FAULTS, Record
from limbcast_shared.files.recording.writer import RecordingWriter
from limbcast_shared.files.robot.loader import parse_robot
from support import rig_of
from watching_support import rewritten

pytestmark = pytest.mark.xdist_group("recording")


def table(recording, folder):
    write_csv(recording, folder / "table.csv")
    with (folder / "table.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def assert_described(value, schema):
    kinds = {"string": str, "boolean": bool, "integer": int, "number": (int, float)}
    if schema["type"] == "object":
        for key, item in value.items():
            assert_described(item, schema["properties"][key])
    elif schema["type"] == "array":
        for item in value:
            assert_described(item, schema["items"])
    else:
        assert isinstance(value, kinds[schema["type"]])


def test_the_mcap_library_reads_it_and_the_schemas_describe_every_field(walk):
    seen = {}
    with walk.path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        assert reader.get_summary().chunk_indexes
        for schema, channel, message in reader.iter_messages():
            assert (schema.encoding, channel.message_encoding) == ("jsonschema", "json")
            data = json.loads(message.data)
            seen.setdefault(channel.topic, []).append((message.log_time, data))
            if channel.topic != "/commands":
                assert_described(data, json.loads(schema.data))
    commands = [data for _, data in seen["/commands"]]
    assert " ".join(c["name"] for c in commands) == "drive pose gait stop pose estop drive"
    assert commands[0]["args"] == {"vx": 0.1, "vy": 0, "turn": 0.2}
    assert "emergency stop" in commands[-1]["refusal"]
    assert [data["kind"] for _, data in seen["/faults"]] == ["estop"]
    assert np.diff([time for time, _ in seen["/targets"]]) == pytest.approx(20e6, abs=10)
    assert seen["/telemetry/left_rear"][-1][1]["servos"][0]["voltage"] > 9


def test_a_file_that_was_never_closed_opens_with_the_plain_reader(walk, tmp_path):
    (path := tmp_path / "crashed.mcap").write_bytes(walk.unfinished)
    with path.open("rb") as file:
        assert len(list(make_reader(file).iter_messages("/targets"))) > 150


@pytest.mark.parametrize("damage", ["torn", "flipped"])
def test_a_torn_or_damaged_file_gives_all_that_was_saved_before_that_place(walk, tmp_path, damage):
    original, path = Recording(walk.path), tmp_path / "saved.mcap"
    with closing(RecordingWriter(path, original.model, 100)) as writer:
        sizes = [path.stat().st_size]
        for second in range(3):
            for item in original.records(second, second + 1):
                writer.add(item)
            writer.save()
            sizes.append(path.stat().st_size)
    whole = path.read_bytes()

    def damaged_in(second):
        place, data = (sizes[second] + sizes[second + 1]) // 2, bytearray(whole)
        data[place] ^= 0xFF
        path.write_bytes(data[:place] if damage == "torn" else data)
        return Recording(path)

    with pytest.raises(BadInput, match=r"empty|damaged"):
        damaged_in(0)
    for second in (1, 2):
        kept = [item.data for item in damaged_in(second).records()]
        assert kept == [item.data for item in original.records(0, second)]


def test_other_files_are_named_as_such(walk, tmp_path):
    with (path := tmp_path / "newer.mcap").open("wb") as file:
        writer = Writer(file)
        writer.start()
        writer.add_metadata("limbcast", {"format": "2"})
        writer.finish()
    with pytest.raises(BadInput, match="newer limbcast"):
        Recording(path)
    odd = rewritten(walk, tmp_path / "odd.mcap", lambda item: item.data.update(joints=[1]))
    with pytest.raises(BadInput, match="bad message on /telemetry"):
        write_csv(odd, tmp_path / "odd.csv")
    with pytest.raises(BadInput, match="--force"):
        RecordingWriter(walk.path, odd.model, 0)
    with pytest.raises(BadInput, match="recording itself"):
        export(walk.path, out=walk.path, force=True)


def test_the_csv_has_a_row_a_step_in_millimetres_and_degrees(walk, tmp_path):
    def change(item):
        if item.topic == FAULTS:
            item.data["cause"] = '=1+1,"x"'

    rows = table(rewritten(walk, tmp_path / "walk.mcap", change), tmp_path)
    assert np.diff([float(row["time_s"]) for row in rows]) == pytest.approx(0.02, abs=1e-3)
    row = rows[70]
    assert (row["state"], row["gait"], row["vx_mm_s"]) == ("walking", "tripod", "100.000")
    assert float(row["turn_deg_s"]) == pytest.approx(math.degrees(0.2), abs=1e-3)
    assert float(row["left_rear.y_mm"]) == pytest.approx(
        float(row["left_rear.target_y_mm"]), abs=15
    )
    assert float(row["left_rear.y_mm"]) > 100
    assert [row["faults"] for row in rows if row["faults"]] == ['\'=1+1,"x"']


def test_a_joint_named_like_an_axis_has_a_column_of_its_own(tmp_path):
    joint = "{ name = 'x', limits_mm = [0, 90], a_mm = 50 }"
    limb = f"[limbs.g]\ndriver = 'virtual'\njoints = [{joint}]"
    model = parse_robot(f"format = 1\nname = 'gantry'\n{limb}")
    with closing(RecordingWriter(tmp_path / "g.mcap", model, 100)) as writer:
        writer.add(Record(0, "/telemetry/g", {"joints": [0.02], "xyz": [0.05, 0, 0.02]}))
    (row,) = table(Recording(tmp_path / "g.mcap"), tmp_path)
    assert (row["g.x_mm"], row["g.x.position_mm"]) == ("50.000", "20.000")


def test_a_full_disk_leaves_what_was_saved(walk, tmp_path):
    original, path = Recording(walk.path), tmp_path / "full.mcap"
    with closing(RecordingWriter(path, original.model, 100)) as writer:
        for item in original.records(0, 1):
            writer.add(item)
        writer.save()
        saved = path.read_bytes()
        writer.add(next(original.records(2)))
        full = OSError(errno.ENOSPC, "No space left on device")
        with mock.patch("os.fsync", side_effect=full), pytest.raises(Fault, match="No space"):
            writer.save()
    assert path.read_bytes() == saved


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
