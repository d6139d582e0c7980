"""The Katana through master, slave, driver and serial bytes."""

import copy
import math

import numpy as np
import pytest

from arm_support import arm_rig, begin, built_in, command
from limbcast import BadInput, Fault, Refused, launch
from limbcast.apps.demo.arm_demo import arm_tour
from limbcast.client.robot_base import await_limbs
from limbcast.client.teaching import play, teach
from limbcast_shared.devices.katana.protocol import MotorCommand
from limbcast_shared.devices.katana.settings import count_of
from limbcast_shared.kinematics.chain import Chain
from limbcast_sim.devices.line_faults import LineFaults
from limbcast_slave.drivers.katana.driver import Calibration
from support import ROOT

KATANA = built_in("katana")
# It rests next to its stops, so that tests need not sit through a whole homing.
QUICK = KATANA.replace("[0, -100, -90, 0]", "[-165, -125, -120, 150]")
K300 = (ROOT / "examples/katana-5m180.toml").read_text()
QUICK_300 = K300.replace("[90, 100, 90, 90]", "[5, 124, 56, 14]").replace("= 215,", "= 30,")
ASIDE = np.radians([-110, -95, -80, 110]).tolist()
BALL = "[zones.lamp]\ncentre_mm = [-100, -250, 500]\nradius_mm = 60\n"


class Katana:
    def __init__(self, text=QUICK, *, homed=True, **simulated):
        self.rig, self.robot = arm_rig(text, **simulated)
        self.device, self.motors = self.rig.simulator.devices[0], self.rig.simulator.motors["arm"]
        self.limb, self.sent = self.rig.model.limbs[0], []
        self.rig.lines["arm"].tap = lambda time, data: self.sent.append(data[3:-2])
        if homed:  # As homing leaves it, which has tests of its own.
            axes = self.device.axes
            for servo in self.limb.with_tool_as_joint().servos:
                axes[servo.id].set_actual(
                    MotorCommand.OFF, count_of(servo, axes[servo.id].motor.position)
                )
            await_limbs(self.robot, ["arm"])
            self.rig.nodes[0].slave._buses[0]._driver._calibration = Calibration.VALID
            self.rig.run(0.1)
            self.sent.clear()

    @property
    def joints(self):
        return np.array([motor.position for motor in self.motors[:4]])

    def block(self, joint, degrees):
        position = None if degrees is None else math.radians(degrees)
        self.robot.sim.block("arm", joint, position)


def test_the_tour_homes_moves_in_several_configurations_and_grips():
    rows = arm_tour(Katana(KATANA, homed=False).robot, lambda _: None)
    assert len({row["branch"] for row in rows if "branch" in row}) >= 3
    assert max(row["miss_mm"] for row in rows if "branch" in row) < 0.5
    assert [row["holding"] for row in rows if "holding" in row] == [True, False]


@pytest.mark.parametrize("text", [QUICK, QUICK_300], ids=["K200", "5M180"])
def test_homing_from_the_far_stop_never_wraps(text):
    arm = Katana(text, homed=False)
    limb = arm.rig.model.limbs[0].with_tool_as_joint()
    elbow = arm.motors[2]  # It has the longest way, in counts.
    elbow.position = elbow.travel[1]
    arm.device.power_cycle(0)
    axes, counts = arm.device.axes.values(), []
    arm.rig.every(
        0.05, lambda: counts.extend((a.motor.position - a._zero) * a._scale for a in axes)
    )
    arm.robot.calibrate()
    assert arm.joints == pytest.approx(limb.rest_joints[:4], abs=math.radians(0.1))
    assert 17_000 < np.abs(counts).max() < 2**15


def test_it_never_moves_uncalibrated():
    arm = Katana(homed=False)
    for act in (lambda: arm.robot.move(joints=ASIDE), arm.robot.grip, arm.robot.freeze):
        with pytest.raises(Refused, match="not calibrated: run `limbcast calibrate`"):
            act()
    arm.rig.run(1)
    assert {payload[:1] for payload in arm.sent} == {b"Z", b"X", b"B", b"Y", b"V", b"D", b"N", b"E"}


@pytest.mark.parametrize("how", ["no stop", "crawling", "stop", "estop", "dead master"])
def test_a_homing_that_cannot_end_well_ends_frozen_and_uncalibrated(how):
    arm = Katana(KATANA, homed=False)
    arm.rig.run(2)
    reply = arm.robot._session.channel.request("calibrate", limb="arm")
    start = arm.joints
    arm.rig.run(1.2)
    assert abs(arm.joints[1] - start[1]) > math.radians(1)
    if how == "no stop":
        arm.motors[1].travel = (-9, 9)
    elif how == "crawling":
        arm.device.axes[2].speeds = (1, 1)
    elif how == "dead master":
        arm.rig.master_running = False
        arm.rig.run(1)
        arm.rig.restart_master()
    else:
        getattr(arm.robot, how)()
    cause = {
        "no stop": "found no stop for shoulder",
        "crawling": "s to home shoulder",
        "stop": "stop",
        "estop": "emergency stop",
        "dead master": "master",
    }[how]
    with pytest.raises((Fault, Refused), match=cause):
        arm.robot._session.await_job(reply)
    arm.rig.run(0.5)
    still = arm.joints
    arm.rig.run(1.5)
    assert arm.joints == pytest.approx(still, abs=1e-4)
    assert arm.robot.status()["limbs"]["arm"]["needs_homing"]


def test_refused_moves_put_no_motion_command_on_the_wire():
    arm = Katana(QUICK + BALL)
    with pytest.raises(Refused, match="too far"):
        arm.robot.move((0.9, 0, 0.2))
    with pytest.raises(Refused, match=r"the link after elbow would go .* zone 'lamp'"):
        arm.robot.move(joints=np.radians([-112, -100, -90, 150]))
    arm.rig.run(1)
    assert arm.sent
    assert not [payload for payload in arm.sent if payload[:1] == b"C"]


@pytest.mark.parametrize("damage", ["noise", "short", "late", "lost", "unheard"])
def test_it_homes_and_moves_rightly_over_a_bad_line(damage):
    arm = Katana(homed=False)
    arm.device.faults = LineFaults(**{damage: 0.05}, delay=0.25, seed=1)
    arm.robot.calibrate()
    arm.robot.move(joints=ASIDE)
    arm.rig.run(1)
    assert arm.joints == pytest.approx(ASIDE, abs=math.radians(0.1))


@pytest.mark.parametrize("seed", [5, 6])
def test_lost_replies_are_no_collision(seed):
    arm = Katana()
    near, far = arm.joints, np.radians([-60, -95, -40, 40])
    arm.device.faults = LineFaults(lost=0.05, seed=seed)
    for goal in (far, near, far):
        arm.robot.move(joints=goal.tolist())
        assert arm.joints == pytest.approx(goal, abs=math.radians(1))


def test_a_joint_whose_targets_get_lost_has_not_collided():
    arm = Katana()
    arm.robot.freeze()
    feed, lost = arm.device.feed, []

    def deaf(data, now):
        if data[3:5] == b"C\x01" and len(lost) < 5:
            lost.append(data)
            return []
        return feed(data, now)

    arm.rig.run(0.5)
    arm.device.feed = deaf
    assert arm.robot.move(joints=ASIDE, speed=0.4)["miss"] < 0.003
    assert len(lost) == 5


def test_a_path_is_tracked_to_its_end_although_the_line_falls_behind():
    arm = Katana()
    x, y, z = Chain(arm.limb).global_tip_pose(arm.joints)[:3, 3]

    def disturb():
        if arm.robot.status()["arms"]["arm"] == "tracking":
            moments.append(arm.rig.time)
            arm.device.faults.lost = 1.2 < moments[-1] - moments[0] < 1.55

    moments = []
    arm.rig.every(0.05, disturb)
    assert arm.robot.track([(0, x, y, z), (1, x, y, z + 0.02)])["final_error"] < 0.005


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ("short", "a short reply"),
        ("lost", "no reply"),
        ("garbled", "a corrupt reply"),
        ("err", "`err`"),
    ],
)
def test_a_hopeless_line_stops_it_with_the_cause(damage, cause):
    arm = Katana()
    finish = begin(arm.robot, joints=ASIDE, speed=0.3)
    arm.rig.run(1.5)
    feed = arm.device.feed
    if damage == "garbled":
        arm.device.feed = lambda *heard: [(t, bytes(len(r))) for t, r in feed(*heard)]
    elif damage == "err":
        arm.device.feed = lambda data, now: feed(data[:-1] + bytes([data[-1] ^ 1]), now)
    else:
        arm.device.faults = LineFaults(**{damage: 1})
    with pytest.raises(Fault, match=f"{cause}.*check its power and cable"):
        finish()
    with pytest.raises(Fault, match="cannot resume"):
        arm.robot.resume()
    assert abs(arm.joints[0] - ASIDE[0]) > 0.3


@pytest.mark.parametrize(
    ("banner", "seconds", "moment"),
    [(True, 0, 1.06), (True, 2, 1.0), (False, 0, 1.0), (False, 0, 1.06)],
)
def test_after_a_power_cycle_in_mid_move_no_target_reaches_it(banner, seconds, moment):
    arm = Katana()
    finish = begin(arm.robot, joints=ASIDE)
    arm.rig.run(moment)
    arm.device.power_cycle(arm.rig.time, seconds, banner=banner)
    place = arm.joints
    with pytest.raises(Fault, match=r"(reset|power).*calibration is lost"):
        finish()
    arm.rig.run(3)
    arm.robot.resume()
    with pytest.raises(Refused, match="calibrate"):
        arm.robot.move(joints=ASIDE)
    assert arm.joints == pytest.approx(place, abs=1e-4)
    if seconds:
        arm.robot.calibrate()
        arm.robot.move(joints=ASIDE)
        assert arm.joints == pytest.approx(ASIDE, abs=0.005)


def test_the_fingers_stop_at_an_object_and_keep_it_through_an_emergency_stop():
    arm = Katana()
    assert arm.robot.grip() is False
    arm.robot.release()
    arm.block("tool", 20)
    assert arm.robot.grip() is True
    finish = begin(arm.robot, joints=ASIDE)
    arm.rig.run(1.2)
    assert arm.motors[4].goal == pytest.approx(math.radians(20), abs=0.01)
    arm.robot.estop()
    arm.rig.run(0.4)
    assert [p[1] for p in arm.sent if p[:1] == b"C" and p[2] == 8][-4:] == [1, 2, 3, 4]
    with pytest.raises(Fault):
        finish()
    arm.robot.resume()
    arm.robot.move(joints=ASIDE)
    assert arm.robot.status()["limbs"]["arm"]["tool"]["holding"]
    arm.robot.estop(limp=True)
    arm.rig.run(0.5)
    assert [motor.strength for motor in arm.motors] == [0] * 5
    arm.robot.resume()
    arm.robot.calibrate()
    arm.rig.run(0.5)
    assert all(motor.strength for motor in arm.motors)


@pytest.mark.parametrize(
    ("reaction", "back", "strength"),
    [("freeze", (0, 0.1), 1), ("release", (0, 0.1), 0), ("back-off", (3, 25), 1)],
)
def test_an_unexpected_standstill_is_answered_as_configured(reaction, back, strength):
    arm = Katana(QUICK + f'on_standstill = "{reaction}"')
    arm.block("tower", -135)
    with pytest.raises(Fault, match=r"tower stands still .* clear its way"):
        arm.robot.move(joints=ASIDE, speed=0.5)
    arm.rig.run(1.5)
    tower = arm.motors[0]
    assert back[0] <= -135 - math.degrees(tower.position) < back[1]
    assert tower.strength == strength
    assert abs(tower.load) < 0.05
    arm.block("tower", None)
    arm.robot.resume()
    assert arm.robot.move(joints=ASIDE)["miss"] < 0.003


def test_a_crash_that_the_controller_reports_is_a_fault():
    arm = Katana()
    arm.robot.freeze()
    arm.device.axes[2].crashed = True
    arm.rig.run(0.6)
    assert "crash of shoulder" in arm.robot.status()["fault"]
    assert not arm.device.axes[2].crashed


def test_limits_from_the_robot_file_reach_a_k200_by_k_and_o():
    text = QUICK.replace("17286] }", "17286], max_pwm = 50, max_speed = 170 }")
    arm = Katana(text, homed=False)
    before = copy.copy(arm.device.axes[2])
    arm.rig.run(3)
    assert arm.device.axes[2].gains == bytes([50, 50]) + before.gains[2:]
    assert arm.device.axes[2].speeds == (170, 170)
    assert arm.device.axes[2].current == before.current


def test_entering_a_zone_by_hand_sounds_the_alarm_and_the_arm_can_be_moved_out():
    arm = Katana(QUICK + BALL)
    arm.robot.limp()
    for motor, degrees in zip(arm.motors, [-112, -100, -80, 150], strict=False):
        motor.position = math.radians(degrees)
    arm.rig.run(0.5)
    assert "inside the forbidden zone 'lamp'" in arm.robot.status()["fault"]
    arm.robot.resume()
    arm.robot.move(joints=np.radians([-165, -100, -80, 150]))
    assert math.degrees(arm.joints[0]) == pytest.approx(-165, abs=1)
    assert arm.robot.status()["fault"] is None


def test_a_hand_guided_motion_is_played_back_smoothly(tmp_path):
    arm, file = Katana(), tmp_path / "wave.toml"
    start, random = arm.rig.time + 0.5, np.random.default_rng(0)

    def hand():
        if arm.motors[0].strength == 0:
            swing = 1 - math.cos(max(arm.rig.time - start, 0) * 1.5)
            arm.motors[0].position = math.radians(-165 + 20 * swing + random.normal(0, 0.2))

    arm.rig.every(0.01, hand)
    assert teach(arm.robot, arm.limb, file, 4) > 70
    assert arm.motors[0].strength == 1
    goals = []
    arm.rig.every(0.2, lambda: goals.append(arm.robot.status()["limbs"]["arm"]["goal"][0]))
    assert 4 < play(arm.robot, arm.limb, file)["seconds"] < 6
    assert math.degrees(max(goals)) == pytest.approx(-125, abs=1)


def test_taught_positions_are_visited_in_order(tmp_path):
    arm, file = Katana(), tmp_path / "points.toml"

    def places():
        for degrees in (-140, -170, -150):
            arm.motors[0].position = math.radians(degrees)
            arm.rig.run(0.4)
            yield

    assert teach(arm.robot, arm.limb, file, places()) == 3
    seen = []
    arm.rig.every(0.02, lambda: seen.append(math.degrees(arm.joints[0])))
    play(arm.robot, arm.limb, file)
    assert np.argmax(seen) < np.argmin(seen)
    assert [max(seen), min(seen), seen[-1]] == pytest.approx([-140, -170, -150], abs=0.5)
    file.write_text(file.read_text().replace('"tower"', '"waist"'))
    with pytest.raises(BadInput, match="line 3: joints: taught on another arm"):
        play(arm.robot, arm.limb, file)


@pytest.mark.realtime
def test_the_command_line_drives_it_over_a_pseudo_terminal(tmp_path):
    near_its_stops = KATANA.replace("[0, -100, -90, 0]", "[-170, -128, -123, 158]")
    (file := tmp_path / "quick.toml").write_text(near_its_stops)
    with launch(file, physics=False) as robot:
        master, lesson = f"--master={robot.address}", tmp_path / "lesson.toml"
        with pytest.raises(Refused, match="calibrate"):
            command("move", "--xyz=-200,-100,500", master)
        command("calibrate", master)
        x, y, z = command("fk", file, "arm", "--joints=-165,-123,-115,0", "--json")["xyz_mm"]
        arrival = command("move", f"--xyz={x},{y},{z}", "--roll=150", "--linear", master, "--json")
        assert arrival["xyz_mm"] == pytest.approx([x, y, z], abs=3)
        true = np.degrees(robot.sim.measure()["joints"]["arm"][:4])
        assert true == pytest.approx(arrival["joints_deg"], abs=0.3)
        assert true[3] == pytest.approx(150, abs=0.3)
        assert command("teach", lesson, master, "--json", input="\nq\n")["positions"] == 1
        played = command("teach", lesson, "--play", master, "--json")
        assert played["joints_deg"] == pytest.approx(true, abs=0.3)
