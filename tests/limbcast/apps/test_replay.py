"""Recordings sent to a robot on the virtual clock."""

import math
from unittest.mock import patch

import numpy as np
import pytest

from limbcast import Fault, Refused
from limbcast.apps.recording.replay import send_recording
from limbcast.client.robot_base import channel_of
from limbcast_master.estimation.target_odometry import TargetOdometry
from limbcast_master.locomotion.replay import Rehearsal
from limbcast_master.sequences.uploads import Uploads
from limbcast_shared.files.recording.reader import Recording
from limbcast_shared.files.recording.records import TARGETS, body_posture, foot_points
from limbcast_shared.kinematics.chain import Chain
from support import ROOT, rig_of
from watching_support import SAMPLES, recorded, rewritten, standing, travel, watcher

pytestmark = pytest.mark.xdist_group("recording")


def test_a_replayed_walk_ends_where_the_original_did(walker, walk):
    robot = standing(walker)
    way, turn = travel(robot, lambda: send_recording(robot, Recording(walk.path)))
    assert abs(walk.way) > 0.2
    assert abs(way - walk.way) < 0.05 * abs(walk.way)
    assert turn == pytest.approx(walk.turn, rel=0.05)
    assert robot.status()["state"] == "standing"


def test_the_planted_feet_tell_the_way_that_physics_measured(walk):
    odometry = TargetOdometry()
    for item in Recording(walk.path).records(topic=TARGETS):
        odometry.update(item.time, body_posture(item.data), foot_points(item.data))
    assert abs(odometry.position - walk.way) < 0.1 * abs(walk.way)
    assert odometry.heading == pytest.approx(walk.turn, rel=0.1)


def test_a_replay_from_mid_stride_approaches_slowly_and_jumps_nowhere(walker, walk):
    robot = standing(walker)
    robot.wait(0.1)  # The last targets of the motion before are recorded a frame late.
    new_records = watcher(walker)
    send_recording(robot, Recording(walk.path), 2.2, 2.9)
    robot.wait(0.1)
    targets = [item for item in new_records() if item.topic == TARGETS]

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
def test_a_replay_that_is_cut_off_ends_on_all_feet(walker, walk, ending):
    robot, other = standing(walker), walker.client()

    def spread():
        joints = other.sim.measure()["joints"]
        return np.ptp(
            [Chain(leg).global_tip_pose(joints[leg.name])[2, 3] for leg in walker.model.limbs]
        )

    def cut():
        if spread() < 0.015:  # Wait until feet are in the air.
            walker.at(walker.time + 0.02, cut)
        elif ending == "client":
            channel_of(robot).close()
        else:
            walker.master_running = False

    walker.at(walker.time + 1.3, cut)
    with pytest.raises(Fault):
        send_recording(robot, Recording(walk.path))
    walker.run(2.5 if ending == "client" else 1.2)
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
        send_recording(robot, rewritten(walk, tmp_path / "bent.mcap", change))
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
        send_recording(rig_of("puma560").client(), Recording(walk.path))


def test_two_arms_replay_their_moves_and_grips(tmp_path):
    rig = rig_of("eurobot")
    robot, path = rig.client(), tmp_path / "arms.mcap"
    home = list(rig.model.limbs[0].rest_joints)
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
    send_recording(robot, Recording(path))
    for name, joints in robot.sim.measure()["joints"].items():
        assert joints == pytest.approx(wanted[name], abs=0.01)
    assert robot.status()["limbs"]["left"]["tool"]["grip"] > 0.9
    assert max(turret) == pytest.approx(0.5, abs=0.01)
    approach = np.array(turret[: np.argmax(np.array(turret) > -0.01)])
    assert np.diff(approach).max() / 0.04 < 0.3 * math.pi


@pytest.mark.parametrize(("order", "error"), [("stop", Refused), ("estop", Fault)])
def test_a_stop_in_a_pause_ends_a_replay_of_arms(order, error):
    rig, recording = rig_of("eurobot"), Recording(SAMPLES / "arms-1.mcap")
    robot, other = rig.client(), channel_of(rig.client())
    robot.move(joints=rig.model.limbs[0].rest_joints, limb="left")

    def turret():
        return robot.sim.measure()["joints"]["left"][0]

    def interrupt():
        if turret() < 0.45 or other.request("status")["arms"]["left"] != "holding":
            rig.at(rig.time + 0.1, interrupt)
            return
        other.request(order)
        if order == "estop":
            rig.at(rig.time + 0.2, lambda: other.request("resume"))

    rig.at(rig.time, interrupt)
    with pytest.raises(error):
        send_recording(robot, recording)
    rig.run(1.5)
    assert turret() == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("phase", [(Uploads, "add_part"), (Rehearsal, "add")])
def test_a_stop_while_a_walk_is_being_sent_or_checked_ends_the_replay(phase):
    original = getattr(*phase)

    def then_stop(*arguments):
        rig.at(rig.time, lambda: other.request("stop"))
        return original(*arguments)

    with patch.object(*phase, then_stop):
        rig = rig_of("phantomx")
        robot, other = rig.client(), channel_of(rig.client())
        with pytest.raises(Refused, match="overruled by `stop`"):
            send_recording(robot, Recording(SAMPLES / "walk-1.mcap"))
    assert robot.status()["state"] == "idle"


def test_a_robot_with_legs_and_an_arm_replays_either_but_not_both_at_once(tmp_path):
    rig = rig_of(ROOT / "examples" / "hexapod-with-arm.toml")
    robot, path = rig.client(), tmp_path / "both.mcap"
    home = list(rig.model.limb("arm").rest_joints)
    robot.stand()
    with recorded(rig, path):
        began = rig.time
        robot.move(joints=[0.3, *home[1:]])
        robot.wait(0.2)
        middle = rig.time - began
        robot.wait(0.2)
        robot.pose(z=0.01)
        robot.wait(0.4)
    recording, heights, turns = Recording(path), [], []
    with pytest.raises(Refused, match="both legs and arms move"):
        send_recording(robot, recording)
    leg = rig.model.legs[0]

    def measure():
        joints = robot.sim.measure()["joints"]
        heights.append(Chain(leg).global_tip_pose(joints[leg.name])[2, 3])
        turns.append(joints["arm"][0])

    robot.pose()
    rig.every(0.1, measure)
    send_recording(robot, recording, middle)
    assert np.ptp(heights) == pytest.approx(0.01, abs=0.002)
    assert np.ptp(turns) < 0.01
    send_recording(robot, recording, 0, middle)
    assert (min(turns), turns[-1]) == pytest.approx((home[0], 0.3), abs=0.02)
