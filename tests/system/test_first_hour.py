"""From a box of servos to walking, by the guide and the tools' messages alone."""

import math
import random
import re

import numpy as np
import pytest

from bringup_support import PORT, Workbench, run, run_advice, run_json
from limbcast import LimbcastError
from limbcast.experiments.trials import measure_walk
from limbcast.launcher.virtual_rig import Rig
from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.kinematics.chain import Chain
from limbcast_sim.simulator import Simulator

WAYS = {"forward": (1, 0, 0), "left": (0, 1, 0), "up": (0, 0, 1)}
WAYS |= {"backward": (-1, 0, 0), "right": (0, -1, 0), "down": (0, 0, -1)}


class Hands:
    """Does what each prompt says to the real robot, knowing nothing of directions or offsets."""

    def __init__(self, desk, monkeypatch, wobble=0.0):
        self.desk, self.prompts, self._wobble = desk, [], math.radians(wobble)
        self._random = random.Random(1)
        monkeypatch.setattr("builtins.input", self)

    def __call__(self, prompt):
        self.prompts.append(prompt)
        for motors in self.desk.motors.values():  # Straight out and level, as well as hands can.
            for motor in motors:
                motor.position = self._random.uniform(-self._wobble, self._wobble)
        if asked := re.search(r"turn (\w+) (\w+) .* the foot moves (\w+)", prompt):
            limb = self.desk.robot.limb(asked[1])
            index = [joint.name for joint in limb.joints].index(asked[2])
            poses = [np.eye(3)[index] * angle for angle in (-0.35, 0.35)]
            best = max(poses, key=lambda q: Chain(limb).global_tip_pose(q)[:3, 3] @ WAYS[asked[3]])
            self.desk.motors[limb.name][index].position = best[index]
        return ""


@pytest.fixture
def mine(tmp_path):
    path = tmp_path / "mine.toml"
    run("init", path, "--from", "phantomx", "--port", PORT)
    return path


@pytest.fixture
def truth(mine):
    """The robot as it was really built: every horn is off, and two joints are reversed."""
    seeded = random.Random(8)
    text = re.sub(
        r"offsets_deg = \[(.*)\]",
        lambda m: f"offsets_deg = {[float(v) + seeded.uniform(-15, 15) for v in m[1].split(',')]}",
        mine.read_text(),
    )
    text = text.replace("17]\ndirections = [-1,", "17]\ndirections = [1,")
    text = text.replace("12]\ndirections = [-1, 1,", "12]\ndirections = [-1, -1,")
    path = mine.with_name("truth.toml")
    path.write_text(text)
    return path


def walk(file, desk):
    """The user's file drives the real robot, whose servos are as the workbench left them."""
    simulator = Simulator(desk.robot, physics=True)
    for servo_id in range(1, 19):
        for name in ("id", "baud", "return_delay"):
            simulator.devices[0].servo(servo_id)[name] = desk.bus.servo(servo_id)[name]
    with Rig(load_robot(file), simulator).client() as robot:
        robot.stand()
        return measure_walk(robot, (0.06, 0, 0), 3)


def test_a_badly_built_phantomx_ends_up_walking_straight(monkeypatch, mine, truth):
    pytest.importorskip("mujoco")
    desk = Workbench(monkeypatch, truth)
    desk.set_rate(15, 57600)
    desk.bus.servo(10).reset_id()

    findings = run_json("check", mine, status=4)["findings"]
    assert [finding["severity"] for finding in findings] == ["error", "error", "warning"]
    for finding in findings:
        unplugged = re.search(r"take .*servo (\d+)\) off the bus", finding["fix"])
        if unplugged:
            desk.bus.servo(int(unplugged[1])).silent = True
        run_advice(finding["fix"])
        if unplugged:
            desk.bus.servo(int(unplugged[1])).silent = False
    for finding in run_json("check", mine)["findings"]:
        run_advice(finding["fix"])
    with pytest.raises(LimbcastError):  # The servos answer, but a reversed leg cannot get up.
        walk(mine, desk)

    Hands(desk, monkeypatch, wobble=1.0)
    assert run("calibrate", mine).count("(reversed)") == 2
    assert "All is well" in run("check", mine)
    after = walk(mine, desk)
    assert after.vx == pytest.approx(0.06, rel=0.1)
    assert abs(after.vy) < 0.003
    assert abs(after.turn) < math.radians(0.5)
    assert after.max_tilt < math.radians(2)


@pytest.mark.parametrize(("encoding", "line_end"), [("utf-16", "\r\n"), ("cp1251", "\n")])
def test_calibrating_changes_only_its_own_values(monkeypatch, mine, truth, encoding, line_end):
    text = mine.read_text().replace("[0, 14, -48]", "[0, 14, -48]  # Ђ новый сервопривод")
    mine.write_bytes(text.replace("\n", line_end).encode(encoding))
    desk = Workbench(monkeypatch, truth)
    Hands(desk, monkeypatch)
    run("calibrate", mine)

    def blanked(text):
        return re.sub(r"(directions|offsets_deg) = \[.*\]", "", text)

    assert blanked(mine.read_bytes().decode(encoding)) == blanked(text.replace("\n", line_end))
    for found, real in zip(load_robot(mine).limbs, desk.robot.limbs, strict=True):
        for ours, theirs in zip(found.servos, real.servos, strict=True):
            assert ours.direction == theirs.direction
            assert ours.offset == pytest.approx(theirs.offset, abs=math.radians(0.21))
    assert desk.only_looked()


def test_values_from_a_template_are_saved_with_the_limb(monkeypatch, mine, truth):
    mine.write_text(re.sub(r"(directions|offsets_deg) = .*\n", "", mine.read_text()))
    desk = Workbench(monkeypatch, truth, model="XL430")
    mine.write_text(mine.read_text().replace('"AX-12"', '"XL430"'))
    desk.bus.servo(3)["torque_enable"] = 1
    hands = Hands(desk, monkeypatch)
    run("calibrate", mine)
    assert "Support the robot" in hands.prompts[0]
    assert desk.bus.servo(3)["torque_enable"] == 0
    assert [s.direction for s in load_robot(mine).limb("right_rear").servos] == [-1, -1, -1]


def test_swapped_ids_are_named_and_breaking_off_keeps_the_finished_limbs(monkeypatch, mine, truth):
    desk = Workbench(monkeypatch, truth)
    desk.bus.servo(13)["id"], desk.bus.servo(14)["id"] = 14, 13
    hands, before = Hands(desk, monkeypatch), load_robot(mine)

    def tiring(prompt):
        if len(hands.prompts) == 6:
            raise EOFError
        return hands(prompt)

    monkeypatch.setattr("builtins.input", tiring)
    assert "its id may be that of right_middle coxa" in run("calibrate", mine, status=2)
    after = load_robot(mine)
    assert after.limbs[0] != before.limbs[0]
    assert after.limbs[1:] == before.limbs[1:]


@pytest.mark.parametrize(
    "layout",
    [
        "[limbs]\nturret = { ids = [1], KEYS }",
        "limbs.turret.ids = [1]\nlimbs.turret.KEYS",
        "[limbs.turret]\nids = [1]\n[[limbs.turret.joints]]\nname = 'pan'\nlimits_deg = [-9, 40]",
    ],
    ids=["inline", "dotted", "table of joints"],
)
def test_any_layout_of_the_file_takes_the_values(monkeypatch, tmp_path, layout):
    keys = "joints = [{ name = 'pan', a_mm = 90, limits_deg = [-9, 40] }]"
    text = layout.replace("KEYS", keys) + "\na_mm = 90" * ("KEYS" not in layout)
    (path := tmp_path / "mine.toml").write_text(f"format = 1\nname = 'mine'\n{text}")
    (motor,) = Workbench(monkeypatch, path).motors["turret"]
    angles = iter([0.1, -0.2])
    monkeypatch.setattr("builtins.input", lambda _: setattr(motor, "position", next(angles)) or "")
    run("calibrate", path, "--port", PORT)
    (servo,) = load_robot(path).limbs[0].servos
    assert (servo.direction, servo.offset) == (-1, pytest.approx(0.1, abs=0.005))


def test_a_limb_that_is_edited_meanwhile_is_not_written_over(monkeypatch, mine, truth):
    hands = Hands(Workbench(monkeypatch, truth), monkeypatch)
    edited = mine.read_text().replace("[1, 3, 5]", "[1, 5, 3]")
    monkeypatch.setattr("builtins.input", lambda prompt: mine.write_text(edited) and hands(prompt))
    assert "left_front was changed" in run("calibrate", mine, status=3)
    assert mine.read_text() == edited


def test_one_limb_can_be_calibrated_alone(monkeypatch, mine, truth):
    desk, before = Workbench(monkeypatch, truth), load_robot(mine)
    desk.bus.servo(1).silent = True
    Hands(desk, monkeypatch)
    run("calibrate", mine, "--limb", "Right_Rear")
    changed = set(load_robot(mine).limbs) - set(before.limbs)
    assert [limb.name for limb in changed] == ["right_rear"]


def test_the_pose_is_described_in_the_robots_own_directions(monkeypatch, mine):
    Workbench(monkeypatch)
    monkeypatch.setattr("builtins.input", lambda prompt: "s")
    text = mine.read_text()
    said = run("calibrate", mine)
    assert "coxa: the line to the femur axis points 45° left of forward, level" in said
    assert "tibia: the line to the foot points right, level" in said
    assert mine.read_text() == text


def test_a_built_in_robot_or_a_missing_servo_is_refused(monkeypatch, mine):
    Workbench(monkeypatch).bus.servo(4).silent = True
    assert "--from phantomx" in run("calibrate", "phantomx", "--port", PORT, status=2)
    assert "limbcast check" in run("calibrate", mine, status=4)
