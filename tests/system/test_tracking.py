"""Tracking through master and slave, judged by the goals that reach the driver."""

import math
from functools import partial

import numpy as np
import pytest

from arm_support import arm_rig, assert_within_limits, built_in, command, goals_of
from limbcast.apps.demo.tracking_demo import AMPLITUDES, is_motion_simulator, paper_path
from limbcast.launcher.virtual_rig import tracking_rig
from limbcast_shared import transforms as tf
from limbcast_shared.errors import BadInput, Fault, Refused, Unreachable
from limbcast_shared.files.robot.loader import built_in_names, load_robot, parse_robot
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.target import Target

UP = np.array([0.0, 0.0, 1.0])


class Arm:
    def __init__(self, name, sag=0.0, extra=""):
        self.rig = tracking_rig(parse_robot(built_in(name, extra)), sag)
        self.robot, self.limb = self.rig.client(), self.rig.model.limbs[0]
        self.chain, self.goals = Chain(self.limb), goals_of(self.rig)
        self.home = self.chain.tip_pose(self.limb.rest_joints)

    def tips(self, joints=None):
        return self.chain.global_link_poses(np.array(self.goals if joints is None else joints))[
            :, -1
        ]

    def speed(self):
        return np.abs(self.goals[-1] - self.goals[-2]).max() * 50


def reversals(joints, chain):
    """How often a joint's acceleration changes its sign with a jolt, in any one second."""
    shares = np.diff(joints, 2, axis=0) * 2500 / chain.acceleration
    jolts = (shares[1:] * shares[:-1] < 0) & (np.abs(np.diff(shares, axis=0)) > 0.2)
    return max(np.convolve(joint, np.ones(50)).max() for joint in jolts.T)


def test_the_clear_path_is_followed_within_a_millimetre():
    arm = Arm("kr500")
    report = arm.robot.track(paper_path(AMPLITUDES["clear"]), task="level")
    samples = report["samples"]
    inner = (samples["time"] > 0.5) & (samples["time"] < 10)  # Between the run-up and the stop.
    phase = 0.2 * np.pi * (samples["time"][inner] - 0.25)
    s, c, tips = np.sin(phase), np.cos(phase), arm.tips(samples["joints"][inner])
    wanted = np.column_stack([1.74 + 0.15 * s, -0.01 + 0.4 * c, 3.95 + 0.1 * s])
    assert inner.sum() > 470
    assert np.linalg.norm(tips[:, :3, 3] - wanted, axis=1).max() < 1e-3
    assert np.abs(tips[:, :3, 0] - UP).max() < 1e-3
    assert report["max_error"] < 1e-3
    assert math.degrees(report["limit_distance"]) == pytest.approx(5.6, abs=0.1)
    assert_within_limits(arm.goals, arm.limb)
    assert arm.robot.status()["state"] == "holding"


def test_feedback_takes_up_a_sag_that_open_loop_leaves():
    path, misses = paper_path(AMPLITUDES["clear"], 0.2), {}
    for open_loop in (False, True):
        arm = Arm("kr500", math.radians(1))
        report = arm.robot.track(path, task="level", open_loop=open_loop)
        sagging = arm.chain.tip_pose(arm.goals[-1] + math.radians(1))[:3, 3]
        misses[open_loop] = math.dist(sagging, path[-1, 1:])
        assert report["final_error"] == pytest.approx(misses[open_loop], abs=1e-5)
    assert misses[False] < 0.002
    assert misses[True] > 0.05


def test_the_singular_path_is_left_and_rejoined_within_all_limits():
    arm = Arm("kr500")
    samples = arm.robot.track(paper_path(AMPLITUDES["singular"], 5), task="level")["samples"]
    assert_within_limits(arm.goals, arm.limb)
    assert reversals(samples["joints"], arm.chain) <= 2
    assert 0.005 < samples["error"].max() < 0.02
    last_off = np.flatnonzero(samples["error"] > 1e-3)[-1]
    target = Target(samples["wanted"][last_off - 25], approach=UP)
    with pytest.raises(Unreachable):  # Half a second earlier, the path was still out of reach.
        IKSolver(arm.chain).follow(target, samples["joints"][last_off])


def test_a_wide_swing_along_y_is_followed():
    report = Arm("kr500").robot.track(paper_path((0, 0.9, 0), 2.5), task="level")
    assert np.ptp(report["samples"]["actual"][:, 1]) == pytest.approx(0.9, abs=0.005)
    assert report["max_error"] < 0.005


@pytest.mark.parametrize("aside", [0, 0.005])
def test_the_puma_passes_its_wrist_singularity(aside):
    arm = Arm("puma560")
    ends = [arm.chain.tip_pose(np.radians([0, -60 + q, 170, 0, 15 - q, 0])) for q in (0, 30)]
    rows = [[2 * n, *end[:3, 3] + (0, aside * n, 0), *tf.to_rpy(end)] for n, end in enumerate(ends)]
    report = arm.robot.track(rows)
    joints = report["samples"]["joints"]
    assert np.abs(joints[:, 4]).min() < math.radians(1)
    assert_within_limits(arm.goals, arm.limb)
    assert reversals(joints, arm.chain) <= 2
    assert report["max_error"] < 0.002
    assert np.abs(arm.tips()[-1] - tf.from_xyz_rpy(rows[1][1:4], rows[1][4:])).max() < 1e-3


def test_the_puma_goes_to_the_edge_of_its_reach_and_back():
    arm = Arm("puma560")
    x, y, z = arm.home[:3, 3]
    report = arm.robot.track([[0, x, y, z], [2, x + 0.3, y, z], [4, x, y, z]], task="pose")
    joints = report["samples"]["joints"]
    assert report["max_error"] > 0.05
    straight = 90 + math.degrees(math.atan2(20.32, 433.07))
    assert straight < math.degrees(joints[:, 2].min()) < straight + 8
    assert_within_limits(arm.goals, arm.limb)
    assert reversals(joints, arm.chain) <= 2
    assert joints[-1] == pytest.approx(arm.limb.rest_joints, abs=1e-3)


def test_live_targets_are_followed_and_a_move_goes_on_from_there():
    arm = Arm("puma560")
    with arm.robot.follow(task="pose") as stream:
        for step in range(10):
            stream.aim(target := arm.home[:3, 3] + (0, 0.005 * step, 0))
            arm.robot.wait(0.05)
        with pytest.raises(Refused, match="arm is tracking"):
            arm.robot.move(joints=arm.limb.rest_joints)
        with pytest.raises(Refused, match="not following this client"):
            arm.rig.client()._session.channel.request(
                "aim", limb="arm", xyz=[0, 0, 0], rpy=[0, 0, 0]
            )
        arm.robot.wait(0.7)  # The heartbeat keeps it alive.
    assert arm.tips()[-1, :3, 3] == pytest.approx(target, abs=1e-4)
    assert stream.report()["max_angle_error"] < 1e-3
    arm.robot.move(joints=arm.limb.rest_joints)
    assert_within_limits(arm.goals, arm.limb)


def test_a_stream_outlives_commands_to_another_arm():
    _, robot = arm_rig(built_in("eurobot"))
    with robot.follow(limb="left"):
        robot.grip(limb="right")
        robot.wait(0.6)
        assert robot.status()["arms"]["left"] == "tracking"


def chasing(extra=""):
    """A PUMA at speed, far behind a live target."""
    arm = Arm("puma560", extra=extra)
    stream = arm.robot.follow()
    stream.aim((-0.3, 0.6, 0.2))
    arm.robot.wait(0.3)
    assert arm.speed() > 0.5
    return arm, stream


@pytest.mark.parametrize("cause", ["stop", "dead master", "quiet sender", "close"])
def test_a_chase_brakes_within_the_limits_and_short_of_its_target(cause):
    arm, stream = chasing()
    if cause == "stop":
        arm.rig.client().stop()
        assert arm.speed() == 0
    elif cause == "close":
        stream.close()
    elif cause == "dead master":
        arm.rig.master_running = False
    else:
        arm.robot._session.leases.clear()  # As if its process had died.
    arm.rig.run(1.1)
    assert arm.speed() == 0
    assert math.dist(arm.tips()[-1, :3, 3], (-0.3, 0.6, 0.2)) > 0.02
    assert_within_limits(arm.goals, arm.limb)
    if cause != "dead master":
        assert arm.robot.status()["state"] == "holding"
        with pytest.raises(Refused, match="went quiet" if "quiet" in cause else "stopped|closed"):
            stream.aim((0.5, 0, 0.2))


def test_an_emergency_stop_freezes_a_chase_for_good():
    arm, stream = chasing()
    other = arm.rig.client()
    other.estop()
    arm.rig.run(0.04)
    frozen = arm.goals[-1]
    other.resume()
    with pytest.raises(Refused):
        stream.aim((0.5, 0, 0.2))
    arm.rig.run(0.3)
    assert (arm.goals[-1] == frozen).all()
    with pytest.raises(Fault, match="emergency stop"):
        stream.close()


def test_a_chase_stops_short_of_a_zone():
    arm, stream = chasing("[zones.post]\ncentre_mm = [100, 600, 300]\nradius_mm = 100\n")
    arm.rig.run(1.2)
    with pytest.raises(Refused, match=r"stopped short.*zone 'post'"):
        stream.close()
    gaps = np.linalg.norm(arm.tips()[:, :3, 3] - (0.1, 0.6, 0.3), axis=1) - 0.1
    assert 0 < gaps.min() < 0.2
    assert arm.robot.status()["fault"] is None
    assert_within_limits(arm.goals, arm.limb)
    arm.robot.move(joints=arm.goals[-1] - (0.1, 0, 0, 0, 0, 0))


def test_a_stalled_slave_catches_up_and_the_report_says_so():
    arm = Arm("puma560")
    node, (x, y, z) = arm.rig.nodes[0], arm.home[:3, 3]
    for delay, running in ((1.7, False), (1.9, True)):
        arm.rig.at(arm.rig.time + delay, partial(setattr, node, "running", running))
    report = arm.robot.track([[0, x, y, z], [1, x, y + 0.1, z]], task="pose")
    assert report["missed_ticks"] in range(8, 12)
    assert report["max_error"] > 0.005
    assert report["final_error"] < 1e-4
    assert report["acceleration_share"] <= 1


def test_a_joint_that_is_blocked_while_tracking_is_a_fault():
    rig, robot = arm_rig(built_in("eurobot"))
    limb = rig.model.limb("left")
    far = Chain(limb).global_tip_pose(np.add(limb.rest_joints, (1, 0, 0, 0)))[:3, 3]
    stream = robot.follow(limb="left")
    robot.sim.block("left", limb.joints[0].name, limb.rest_joints[0] + 0.05)
    stream.aim(far)
    with pytest.raises(Fault, match="stands still"):
        robot.wait(3)
    robot.wait(0.5)
    assert robot.status()["arms"]["left"] == "idle"


def test_a_bad_path_moves_nothing():
    arm = Arm("puma560", extra="[zones.post]\ncentre_mm = [600, 0, 0]\nradius_mm = 50\n")
    good = [[0, 0.6, 0.2, 0.2], [1, 0.6, 0.1, 0.2]]
    for path, options, error, cause in [
        ([[0, 0.6, 0.2, 0], [1, 0.6, -0.2, 0]], {}, Refused, "enters the forbidden zone 'post'"),
        ([[0, 2, 0, 0], good[1]], {}, Unreachable, "first point: out of reach"),
        ([good[0], [1, math.nan, 0, 0]], {}, BadInput, "no number"),
        ([good[0], [999, 0.6, 0, 0.2]], {}, BadInput, "split it"),
        (good, {"objective": "leiko"}, BadInput, "did you mean 'leyko'"),
    ]:
        with pytest.raises(error, match=cause):
            arm.robot.track(path, **options)
    assert not arm.goals


def test_servos_that_lag_and_count_in_steps_track_calmly():
    rig, robot = arm_rig(built_in("eurobot"))
    limb, goals = rig.model.limb("left"), goals_of(rig, "left")
    chain = Chain(limb)
    start, end = (chain.global_tip_pose(np.add(limb.rest_joints, q))[:3, 3] for q in (0, 0.2))
    report = robot.track([[0, *start], [1, *end]], limb="left")
    assert report["max_error"] < 0.004
    assert report["final_error"] < 0.002
    shafts = robot.sim.measure()["joints"]["left"][:4]
    assert math.dist(chain.global_tip_pose(shafts)[:3, 3], end) < 0.002
    assert_within_limits(goals, limb)


def test_the_feedback_does_not_chase_a_reading_that_is_old():
    rig, robot = arm_rig(built_in("eurobot"))
    limb, faults = rig.model.limb("left"), rig.simulator.devices[0].faults
    chain = Chain(limb)
    stream, target = (
        robot.follow(limb="left"),
        chain.global_tip_pose(np.add(limb.rest_joints, 0.1))[:3, 3],
    )
    robot.wait(0.1)
    faults.lost = 1
    stream.aim(target)
    robot.wait(0.42)
    joints = robot.sim.measure()["joints"]["left"][:4]
    assert math.dist(chain.global_tip_pose(joints)[:3, 3], target) < 0.004


def test_the_command_reports_and_draws(tmp_path):
    pytest.importorskip("matplotlib")
    path, plot = tmp_path / "path.csv", tmp_path / "run.svg"
    path.write_text("t;x;y;z\n0;1740;0;3950\n0,5;1740;20;3950\n")
    arguments = ["track", "kr500", path, "--task=level", "--open-loop", "--sag=1", "--json"]
    figures = command(*arguments, f"--plot={plot}")
    assert figures["simulated"]
    assert figures["max_error_mm"] > 50
    assert 0 < figures["limit_distance_deg"] < 58
    assert "wanted" in plot.read_text()
    with pytest.raises(BadInput, match="folder that exists"):
        command(*arguments, f"--plot={tmp_path}/nowhere/run.png")


def test_only_the_motion_simulator_tours_the_papers_paths():
    assert [name for name in built_in_names() if is_motion_simulator(load_robot(name))] == ["kr500"]
