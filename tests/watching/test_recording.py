"""Recordings of a robot on the virtual clock, and their replay in physics."""

import csv
import errno
import json
import math
import pickle
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mcap.reader import make_reader
from mcap.writer import Writer

from limbcast import BadInput, Fault, Refused
from limbcast.cli.watching import export
from limbcast.recording.feed import Feed
from limbcast.recording.reader import Recording
from limbcast.recording.records import FAULTS, TARGETS, Record
from limbcast.recording.sending import send
from limbcast.recording.table import write_csv
from limbcast.recording.writer import RecordingWriter, record
from limbcast.session import channel_of
from limbcast.viewer.odometry import Odometry
from limbcast_shared.kinematics.chain import Chain
from support import rig_of
from watching_support import recorded

pytestmark = pytest.mark.xdist_group("recording")


@dataclass
class Walk:
    path: Path
    way: complex
    turn: float
    unfinished: bytes = field(repr=False)


@pytest.fixture(scope="module")
def rig():
    """Getting up takes time, so tests share one robot."""
    return rig_of("phantomx", physics=True)


def standing(rig):
    if not rig.master_running:
        rig.restart_master()
    robot = rig.client()
    if robot.status()["fault"]:
        robot.resume()
    robot.stand()
    return robot


def travel(robot, action):
    """As MuJoCo measured it: the way as x + iy, and the turn."""
    before = robot.sim.measure()
    action()
    after = robot.sim.measure()
    way = complex(*after["position"][:2]) - complex(*before["position"][:2])
    return way * np.exp(-1j * before["heading"]), after["heading"] - before["heading"]


@pytest.fixture(scope="module")
def walk(rig, tmp_path_factory):
    """A curve with a tilt and a swap of gaits in it, and an emergency stop after it."""
    robot = standing(rig)
    path = tmp_path_factory.mktemp("walk") / "walk.mcap"

    def action():
        robot.drive(0.1, 0, 0.2)
        robot.wait(1.5)
        robot.pose(pitch=0.06, z=0.005)
        robot.use_gait("ripple")
        robot.wait(1.5)
        robot.stop()
        robot.pose()

    with recorded(rig, path) as writer:
        way, turn = travel(robot, action)
        writer.save()
        unfinished = path.read_bytes()
        robot.estop()
        with pytest.raises(Refused):
            robot.drive(0.1)
    return Walk(path, way, turn, unfinished)


def rewritten(walk, path, change):
    original = Recording(walk.path)
    with closing(RecordingWriter(path, original.model, 100)) as writer:
        for item in original.records():
            change(item)
            writer.add(item)
    return Recording(path)


def test_a_replayed_walk_ends_where_the_original_did(rig, walk):
    robot = standing(rig)
    way, turn = travel(robot, lambda: send(robot, Recording(walk.path)))
    assert abs(walk.way) > 0.2
    assert abs(way - walk.way) < 0.05 * abs(walk.way)
    assert turn == pytest.approx(walk.turn, rel=0.05)
    assert robot.status()["state"] == "standing"


def test_the_planted_feet_tell_the_way_that_physics_measured(walk):
    odometry = Odometry()
    for item in Recording(walk.path).records(topic=TARGETS):
        odometry.add(item)
    assert abs(odometry.place - walk.way) < 0.1 * abs(walk.way)
    assert odometry.heading == pytest.approx(walk.turn, rel=0.1)


def test_a_replay_from_mid_stride_approaches_slowly_and_jumps_nowhere(rig, walk):
    robot, feed = standing(rig), Feed(rig.client())
    send(robot, Recording(walk.path), 2.2, 2.9)
    robot.wait(0.1)
    targets = [item for item in feed.poll() if item.topic == TARGETS]

    def feet(records):
        return np.array([[limb["xyz"] for limb in r.data["limbs"].values()] for r in records])

    played, original = feet(targets), feet(Recording(walk.path).records(2.2, 2.9, TARGETS))
    misses = np.abs(played[:, None] - original[8:-8]).max(axis=(2, 3))
    assert misses.min(axis=0).max() < 1e-6
    assert (np.diff(misses.argmin(axis=0)) == 1).all()
    assert misses[:, 0].argmin() > 40  # Steps of approach.
    strides = [np.abs(np.diff(run, axis=0)).max() for run in (played, original)]
    assert strides[0] < 1.5 * strides[1]
    assert played[-1] == pytest.approx(played[0], abs=1e-6)


@pytest.mark.parametrize("ending", ["client", "master"])
def test_a_replay_that_is_cut_off_ends_on_all_feet(rig, walk, ending):
    robot, other = standing(rig), rig.client()

    def spread():
        joints = other.sim.measure()["joints"]
        return np.ptp([Chain(leg).global_tip(joints[leg.name])[2, 3] for leg in rig.model.limbs])

    def cut():
        if spread() < 0.015:  # Wait until feet are in the air.
            rig.at(rig.time + 0.02, cut)
        elif ending == "client":
            channel_of(robot).close()
        else:
            rig.master_running = False

    rig.at(rig.time + 1.3, cut)
    with pytest.raises(Fault):
        send(robot, Recording(walk.path))
    rig.run(2.5 if ending == "client" else 1.2)
    assert spread() < 0.004
    assert ending != "client" or other.status()["state"] == "standing"


@pytest.mark.parametrize(
    ("axis", "shift", "words"), [(0, 1.0, "cannot reach"), (0, 0.05, "would turn faster")]
)
def test_a_replay_with_one_impossible_step_moves_nothing(walk, tmp_path, axis, shift, words):
    def change(item):
        if item.topic == TARGETS and 2.5 < item.time < 2.53:
            item.data["limbs"]["left_middle"]["xyz"][axis] += shift

    robot = rig_of("phantomx").client()
    with pytest.raises(Refused, match=rf"2\.\d to .* s: left_middle .*{words}"):
        send(robot, rewritten(walk, tmp_path / "bent.mcap", change))
    assert robot.status()["state"] == "idle"


def test_a_replay_must_be_stable_and_start_from_standing(walk):
    robot = rig_of("phantomx").client()
    records = list(Recording(walk.path).records(0.9, 1.4, TARGETS))
    legs = list(records[0].data["limbs"])
    feet = [[v for limb in r.data["limbs"].values() for v in limb["xyz"]] for r in records]

    def rehearse(rows):
        channel_of(robot).request("rehearse", number=0, legs=legs, rows=rows, ends_take=True)

    rehearse([[0.0] * 6 + row for row in feet])
    for row in feet:  # With one more foot in the air, two are left.
        row[2] += 0.01
    with pytest.raises(Refused, match="unstable"):
        rehearse([[0.0] * 6 + row for row in feet])
    with pytest.raises(Refused, match="run `stand` first"):
        channel_of(robot).request("replay", parts=1)


def test_a_recording_fits_only_its_own_kind_of_robot(walk):
    with pytest.raises(Refused, match="recorded on phantomx"):
        send(rig_of("puma560").client(), Recording(walk.path))


def test_two_arms_replay_their_moves_and_grips(tmp_path):
    rig = rig_of("eurobot")
    robot, path = rig.client(), tmp_path / "arms.mcap"
    home = list(rig.model.limbs[0].rest)
    with recorded(rig, path):
        robot.move(joints=[0.5, *home[1:]], limb="left")
        robot.grip(limb="left")
        robot.move(joints=[-0.4, *home[1:]], limb="right")
        robot.move(joints=[0.2, *home[1:]], limb="left")
    wanted = robot.sim.measure()["joints"]
    robot.release(limb="left")
    robot.move(joints=[-0.3, *home[1:]], limb="left")
    turret = []
    rig.every(0.04, lambda: turret.append(robot.sim.measure()["joints"]["left"][0]))
    send(robot, Recording(path))
    for name, joints in robot.sim.measure()["joints"].items():
        assert joints == pytest.approx(wanted[name], abs=0.01)
    assert robot.status()["limbs"]["left"]["tool"]["grip"] > 0.9
    assert max(turret) == pytest.approx(0.5, abs=0.01)
    approach = np.array(turret[: np.argmax(np.array(turret) > -0.01)])
    assert np.diff(approach).max() / 0.04 < 0.3 * math.pi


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
    assert [c["name"] for c in commands] == [
        "drive",
        "pose",
        "gait",
        "stop",
        "pose",
        "estop",
        "drive",
    ]
    assert commands[0]["args"] == {"vx": 0.1, "vy": 0, "turn": 0.2}
    assert "emergency stop" in commands[-1]["refusal"]
    assert [data["kind"] for _, data in seen["/faults"]] == ["estop"]
    assert np.diff([time for time, _ in seen["/targets"]]) == pytest.approx(20e6, abs=10)
    assert seen["/telemetry/left_rear"][-1][1]["servos"][0]["voltage"] > 9


def test_a_file_that_was_never_closed_opens_with_the_plain_reader(walk, tmp_path):
    (path := tmp_path / "crashed.mcap").write_bytes(walk.unfinished)
    with path.open("rb") as file:
        assert len(list(make_reader(file).iter_messages("/targets"))) > 150


@settings(max_examples=12)
@given(share=st.floats(0, 1), flip=st.booleans())
def test_a_torn_or_damaged_file_gives_what_is_whole_or_a_clear_error(walk, share, flip):
    data, path = bytearray(walk.path.read_bytes()), walk.path.with_name("torn.mcap")
    place = round(share * (len(data) - 1))
    data[place] ^= 0xFF
    path.write_bytes(data if flip else data[:place])
    with suppress(BadInput) if place < len(walk.unfinished) else nullcontext():
        assert Recording(path).seconds > 3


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

    write_csv(rewritten(walk, tmp_path / "walk.mcap", change), tmp_path / "walk.csv")
    with (tmp_path / "walk.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert np.diff([float(row["time_s"]) for row in rows]) == pytest.approx(0.02, abs=1e-3)
    row = rows[70]
    assert (row["state"], row["gait"], row["vx_mm_s"]) == ("walking", "tripod", "100.000")
    assert float(row["turn_deg_s"]) == pytest.approx(math.degrees(0.2), abs=1e-3)
    assert float(row["left_rear.y_mm"]) == pytest.approx(
        float(row["left_rear.target_y_mm"]), abs=15
    )
    assert float(row["left_rear.y_mm"]) > 100
    assert [row["faults"] for row in rows if row["faults"]] == ['\'=1+1,"x"']


def test_a_reader_that_stalls_costs_bounded_memory_and_learns_of_its_gap():
    rig = rig_of("puma560")
    robot = rig.client()
    robot.move(joints=rig.model.limbs[0].rest)
    stalled, busy, sizes = Feed(rig.client()), channel_of(rig.client()), []
    rig.every(1, lambda: busy.request("journal"))
    for _ in range(2):
        rig.run(11)
        sizes.append(len(pickle.dumps(rig.master._journal._entries)))
    assert sizes[1] < 1.05 * sizes[0]
    records = stalled.poll()
    assert records[0] == Record(rig.time, FAULTS, records[0].data | {"kind": "gap"})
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
