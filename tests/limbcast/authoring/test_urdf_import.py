"""The importer, on URDFs made here, and on public ones if they lie beside the checkout."""

import math
import re

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import limbcast
from bringup_support import run
from limbcast.authoring.urdf_import import import_urdf
from limbcast_gaits.stance_search import choose_lift
from limbcast_shared.files.robot.loader import load_robot, parse_robot
from limbcast_shared.kinematics.chain import Chain
from support import ROOT, rig_of
from urdf_support import ARM, dog, joint, spider, urdf

SAMPLES = ROOT.parent / "shared" / "urdf"
ARMS = {"open_manipulator_x": "end_effector_link", "ur5_robot": "tool0"}
# Joints (°), the tip (mm) and its z axis, from pinocchio 4.1.0.
POSES = {
    "open_manipulator_x": [
        ([30, -40, 25, 50], [149.781, 79.548, 132.804], [0.4967, 0.2868, 0.8192]),
        ([-120, 60, -35, -80], [-141.752, -266.306, 153.524], [0.4096, 0.7094, 0.5736]),
    ],
    "ur5_robot": [
        ([30, -40, 25, 50, -70, 110], [439.546, 412.311, 430.691], [-0.8376, -0.0887, 0.539]),
        ([-120, 60, -35, -80, 45, 10], [-194.531, -671.627, -451.292], [0.4096, -0.7048, 0.5792]),
    ],
}
XACRO = '<robot xmlns:xacro="http://www.ros.org/wiki/xacro">'


def sample(name):
    if not (path := SAMPLES / f"{name}.urdf").exists():
        pytest.skip("the public sample files are not here")
    return path


@pytest.fixture
def imported(tmp_path):
    def convert(source, *options, status=0, encoding="utf-8"):
        if isinstance(source, str):
            (tmp_path / "in.urdf").write_text(source, encoding)
            source = tmp_path / "in.urdf"
        out = tmp_path / "out.toml"
        said = run("import-urdf", source, "--out", out, "--force", *options, status=status)
        return said if status else out

    return convert


@pytest.mark.parametrize(
    ("name", "options"), [("phantomx", ["--foot", "1.6,160,29"]), ("pxmark4", [])]
)
def test_the_sample_hexapods_walk(imported, name, options):
    pytest.importorskip("mujoco")
    walk = limbcast.trial(imported(sample(name), *options), vx=0.06, seconds=1)
    assert walk.vx == pytest.approx(0.06, rel=0.15)


@pytest.mark.parametrize("name", ARMS)
def test_the_sample_arms_are_where_pinocchio_has_them_and_move(imported, name):
    path = imported(sample(name))
    chain = Chain(load_robot(path).limb("arm"))
    for joints, xyz, z in POSES[name]:
        pose = chain.global_tip_pose(np.radians(joints))
        assert pose[:3, 3] * 1000 == pytest.approx(xyz, abs=0.01)
        assert pose[:3, 2] == pytest.approx(z, abs=1e-4)
    rig, xyz = rig_of(path), np.array(POSES[name][0][1]) / 1000
    with rig.client() as robot:
        robot.move(xyz.tolist())
        reached = chain.global_tip_pose(robot.status()["limbs"]["arm"]["joints"])[:3, 3]
    assert reached == pytest.approx(xyz, abs=1e-3)


def assert_agrees_with_pinocchio(robot_file, text, tip):
    import pinocchio  # Here, so that only the worker that needs it loads it.

    chain = Chain(load_robot(robot_file).limb("arm"))
    model = pinocchio.buildModelFromXML(text)
    data, count = model.createData(), len(chain.joints)
    for q in np.random.default_rng(0).uniform(chain.lower, chain.upper, (200, count)):
        pinocchio.framesForwardKinematics(model, data, np.r_[q, np.zeros(model.nq - count)])
        theirs = data.oMf[model.getFrameId(tip, pinocchio.BODY)].homogeneous
        assert chain.global_tip_pose(q) == pytest.approx(theirs, abs=1e-5)


@pytest.mark.parametrize("name", ARMS)
def test_the_sample_arms_agree_with_pinocchio_everywhere(imported, name):
    assert_agrees_with_pinocchio(imported(sample(name)), sample(name).read_text(), ARMS[name])


def test_a_crooked_arm_agrees_with_pinocchio_everywhere(imported):
    """Unlike the samples, this arm is in every checkout."""
    text = urdf(
        joint("turn", "base", "0.01 0.02 0.1", "0 0 -1", "0.1 0 0.5"),
        joint("lift", "turn", "0.02 0 0.05", "0 0.6 0.8", "0.3 -0.2 0"),
        joint("bracket", "lift", "0.1 0.03 0", rpy="0 0.4 1", kind="fixed"),
        joint("reach", "bracket", "0.2 0 0", "1 0 0", "-0.7 0 0.2"),
        joint("pen", "reach", "0.1 0 0.02", rpy="0.2 0.3 0.4", kind="fixed"),
    )
    assert_agrees_with_pinocchio(imported(text), text, "pen")


def mujoco_frame(text, joints, body):
    """Where MuJoCo's own URDF reader puts a link."""
    mujoco = pytest.importorskip("mujoco")
    options = '<mujoco><compiler fusestatic="false" boundmass="1" boundinertia="1"/></mujoco>'
    model = mujoco.MjModel.from_xml_string(text.replace("</robot>", f"{options}</robot>"))
    data = mujoco.MjData(model)
    for name, value in joints.items():
        data.joint(name).qpos[0] = value
    mujoco.mj_kinematics(model, data)
    return data.body(body).xpos, data.body(body).xmat.reshape(3, 3)


def test_awkward_legs_keep_their_shape_and_names_stay_text(imported):
    text = spider().replace("hipa1", "x&#10;[limbs.evil]&quot;").replace("made up", "a&quot;&#10;b")
    path = imported(text, "--servo", "AX-12", encoding="utf-16")
    robot = load_robot(path)
    assert (robot.name, len(robot.limbs)) == ("a_b", 6)
    assert "Not driven, and taken to stay at zero: pan, tilt" in path.read_text()
    angles = [0.4, -0.5, 0.8]
    for name, n in (("left_front", "a1"), ("right_middle", "b-1"), ("right_rear", "c-1")):
        joints = dict(zip((f"hip{n}", f"thigh{n}", f"shin{n}"), angles, strict=True))
        knee, axes = mujoco_frame(spider(), joints, f"shin{n}")
        foot = Chain(robot.limb(name)).global_tip_pose(angles)[:3, 3]
        assert foot == pytest.approx(knee + 0.12 * axes[:, 0] - [0.3, 0, 0.2], abs=4e-4)


def test_a_dog_stands_with_its_feet_under_its_hips(imported):
    leg = load_robot(imported(dog())).limb("right_rear")
    x, y, z = (Chain(leg).global_from_base @ [*leg.stance, 1])[:3]
    assert (x, y) == pytest.approx((-0.12, -0.09), abs=0.02)
    assert -0.17 < z < -0.1


ANGLES = st.sampled_from([0, 1.57, 1.5708, -3.14159, 0.3])
STEP = st.tuples(
    st.sampled_from(["revolute", "continuous", "prismatic", "fixed"]),
    st.tuples(*[st.floats(0.02, 0.3)] * 3),
    st.sampled_from(["1 0 0", "0 -1 0", "0 0 1", "0 0.6 0.8"]),
    st.tuples(ANGLES, ANGLES, ANGLES),
)


@settings(max_examples=8)
@given(st.lists(STEP, min_size=2, max_size=6))
def test_any_chain_agrees_with_mujoco(tmp_path_factory, steps):
    parts, parent, moving = [ARM[0]], "turn", ["turn"]
    for number, (kind, xyz, axis, rpy) in enumerate(steps):
        xyz, rpy = (" ".join(map(str, values)) for values in (xyz, rpy))
        parts.append(joint(f"j{number}", parent, xyz, axis, rpy, kind))
        parent = f"j{number}"
        moving += [parent] * (kind != "fixed")
    path = tmp_path_factory.mktemp("urdf") / "arm.urdf"
    path.write_text(urdf(*parts))
    positions = np.linspace(0.7, -0.4, len(moving))
    pose = Chain(parse_robot(import_urdf(path).to_toml()).limbs[0]).global_tip_pose(positions)
    point, axes = mujoco_frame(urdf(*parts), dict(zip(moving, positions, strict=True)), parent)
    assert math.dist(pose[:3, 3], point) < 1e-4
    assert pose[:3, :3] == pytest.approx(axes, abs=1e-3)


def test_a_missing_foot_or_an_unclear_tip_is_asked_for_by_flag(imported):
    assert "--foot X,Y,Z" in imported(spider(shin=""), status=2)
    ends = [
        joint(name, "reach", f"{x} 0 0", kind="fixed") for name, x in (("pen", 0.1), ("lamp", 0.2))
    ]
    assert "--tip, from pen, lamp" in imported(urdf(*ARM, *ends), status=2)
    arm = load_robot(imported(urdf(*ARM, *ends), "--tip", "pen", "--servo", "ax12")).limb("arm")
    assert Chain(arm).tip_pose([0, 0, 0])[:3, 3] == pytest.approx([0.32, 0, 0.15])
    assert (arm.bus.driver, math.degrees(arm.joints[0].upper)) == ("dynamixel", pytest.approx(150))


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("", [], "no XML"),
        ("<sdf/>", [], "not <sdf>: this is SDF"),
        ("<mujoco><worldbody/></mujoco>", [], "this is MJCF"),
        ("<!DOCTYPE html>\n<html><br></html>", [], "Download the raw file"),
        ('<robot name="a"><group name="arm"/></robot>', [], "SRDF"),
        (f"\n\n{XACRO}\n<xacro:property/>\n<link></robot>", [], "line 5: mismatched tag"),
        (f"{XACRO}<joint><xacro:insert_block/></joint></robot>", [], "this is xacro"),
        (urdf(*ARM, joint("a", "b"), joint("b", "a")), [], "'a' hangs on a loop"),
        (urdf(joint("a", "base", "1e20 0 0")), [], "a URDF is in metres"),
        (spider(shin=""), ["--foot", "0,90,0"], "the foot lies on the knee's axis"),
        (spider(shin=""), ["--foot", "0,0,0"], "the foot lies on the knee's axis"),
        (dog().replace('"0 0 -0.1"', '"0 0.1 0"', 1), [], "the leg has no thigh"),
        (urdf(), [], "no joints"),
        (urdf(joint("a", "nowhere")), [], "is no link"),
        (urdf(*ARM, joint("lift", "base")), [], "two parents"),
        (urdf(joint("a", "base", "${length} 0 0")), [], "xacro"),
        (urdf("<xacro:leg/>"), [], "xacro"),
        (urdf(joint("a", "base", "0,1 0 0")), [], "not a comma"),
        (urdf(joint("a", "base", "nan 0 0")), [], "3 number"),
        (urdf(joint("a", "base", axis="0 0 0")), [], "no direction"),
        (urdf(joint("a", "base", kind="fixed")), [], "no joint that moves"),
        (urdf(*ARM), ["--tip", "reech"], "did you mean 'reach'"),
        (urdf(*ARM), ["--tip", "base"], "no joint moves"),
        (spider(knee_rpy="0.3 0 0"), [], "17.2° off"),
        (spider(), ["--rpy", "90,0,0"], "--rpy"),
        (spider(), ["--foot", "0.12,0,0"], "looks like metres"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_bad_file_is_answered_with_its_cause(imported, tmp_path, text, options, words):
    assert words in imported(text, *options, status=2)
    assert not (tmp_path / "out.toml").exists()


def test_a_foot_that_was_measured_on_one_leg_serves_the_others(imported):
    text = spider(shin="").replace(
        '"0.07 0 -0.015" rpy="0 0.7 0"', '"0.07 0 -0.015" rpy="0 2 0"', 1
    )
    assert "--foot shina1=X,Y,Z" in imported(text, "--foot", "120,0,0", status=2)
    robot = load_robot(imported(text, "--foot", "shinb1=120,5,0"))
    for leg in robot.limbs:
        side = 1 if leg.name.startswith("left") else -1
        expected = (0.12 * math.cos(0.7), 0.005 * side, -0.12 * math.sin(0.7))
        assert leg.tip[3::4] == pytest.approx(expected, abs=2e-4)


def notes_of(path):
    return " ".join(line for line in path.read_text().splitlines() if line.startswith("#"))


def ending(name, link, *place, **options):
    """An arm with a wrist roll, and one more joint that moves `link`."""
    last = joint(link, "spin", *place, **options).replace(
        f'joint name="{link}"', f'joint name="{name}"'
    )
    return urdf(*ARM, joint("spin", "reach", "0.1 0 0", "1 0 0"), last)


def with_link(text, *link):
    return text.replace("</robot>", f"{joint(*link, kind='fixed')}</robot>")


ON_AXIS, BESIDE = ("0.04 0 0", "0 0 1"), ("0.04 0.015 0", "0 0 1")


@pytest.mark.parametrize(
    "text",
    [
        ending("j5", "part_5", *BESIDE),
        ending("j5", "left_finger", *ON_AXIS),
        ending("j5", "claw_mobile", *ON_AXIS),
        ending("Greifer", "part_5", *ON_AXIS),
        ending("jaw_pitch", "part_5", *ON_AXIS),
        with_link(ending("j5", "part_5", *ON_AXIS), "tcp", "spin", "0.1 0 0"),
    ],
    ids=["geometry", "link", "moving-part", "german", "jaw-pitch", "beyond-the-tool-frame"],
)
def test_a_jaw_is_the_tool_whatever_it_is_called(imported, text):
    arm = load_robot(imported(text)).limb("arm")
    assert [joint.name for joint in arm.joints] == ["turn", "lift", "reach", "spin"]
    assert arm.tool.kind == "fingers"
    assert load_robot(imported(text, "--servo", "AX-12")).limb("arm").tool is None


def test_a_sliding_finger_is_no_joint_of_the_arm(imported):
    text = ending("j5", "part_5", "0.04 0 0", "0 1 0", kind="prismatic")
    before, _, after = text.rpartition('lower="-2.4" upper="2.4"')
    path = imported(f'{before}lower="0" upper="0.03"{after}')
    assert len(load_robot(path).limb("arm").joints) == 4
    assert "Not driven: j5" in notes_of(path)


@pytest.mark.parametrize(
    "text",
    [
        ending("j5", "part_5", *ON_AXIS),
        ending("j5", "gripper_base", *ON_AXIS),
        ending("wrist_yaw", "part_5", *BESIDE),
        ending("gripper_roll", "part_5", "0.04 0 0", "1 0 0"),
        with_link(ending("j5", "part_5", *BESIDE), "pen", "part_5", "0.1 0 0"),
    ],
    ids=["axes-meet", "carries-the-gripper", "wrist", "gripper-roll", "carries-a-pen"],
)
def test_a_last_wrist_joint_stays_in_the_arm(imported, text):
    arm = load_robot(imported(text)).limb("arm")
    assert (len(arm.joints), arm.tool) == (5, None)


def test_a_tip_that_lies_on_the_last_joint_is_announced(imported):
    assert "lies on the joint reach: set `tip_mm`" in notes_of(imported(urdf(*ARM)))
    assert "tip_mm" not in notes_of(imported(with_link(urdf(*ARM), "pen", "reach", "0.1 0 0")))


def test_a_low_velocity_is_named_and_the_advice_works(imported):
    path = imported(dog().replace('velocity="6"', 'velocity="0.3"'))
    assert "`velocity` allows only 17°/s" in notes_of(path)
    assert "stance_mm" not in notes_of(path)
    path.write_text(path.read_text().replace("speed_deg_s = 17", "speed_deg_s = 354"))
    assert choose_lift(load_robot(path))[1] is None


@pytest.mark.parametrize(("count", "rpy"), [(6, "0,0,-90"), (4, "0,0,-45")])
def test_a_round_body_with_a_leg_in_front_is_offered_the_turn_that_pairs_its_legs(
    imported, count, rpy
):
    parts = []
    for n, yaw in enumerate(np.arange(count) * math.tau / count):
        hip = f"{0.09 * math.cos(yaw):.5f} {0.09 * math.sin(yaw):.5f} 0"
        parts += [
            joint(f"hip{n}", "base", hip, "0 0 1", f"0 0 {yaw}"),
            joint(f"thigh{n}", f"hip{n}", "0.04 0 0"),
            joint(f"shin{n}", f"thigh{n}", "0.08 0 0"),
            joint(f"foot{n}", f"shin{n}", "0 0 -0.11", kind="fixed"),
        ]
    assert f"pass --rpy {rpy}." in notes_of(imported(urdf(*parts)))
    turned = imported(urdf(*parts), "--rpy", rpy)
    assert "--rpy" not in notes_of(turned)
    assert sum(name.startswith("left") for name in load_robot(turned).limb_names) == count / 2


def test_a_trial_blames_a_simulated_servo_that_is_too_weak_and_says_so_once(imported, caplog):
    pytest.importorskip("mujoco")
    heavy = '<link name="trunk"><inertial><mass value="25"/></inertial>'
    path = imported(dog().replace('<link name="trunk">', heavy), "--servo", "MX-28")
    with pytest.raises(limbcast.Fault, match="the simulated MX-28 is too weak") as fault:
        limbcast.trial(path, vx=0.05)
    assert "horn" not in str(fault.value)
    assert not caplog.messages


VALUES = [
    "",
    "0",
    "0 0 0",
    "1 0 0",
    "1e-300 0 0",
    "1e9",
    "-1",
    "inf",
    "0 inf 0",
    "prismatic",
    "base",
]


ARM_WITH_JAW = ending("j5", "part_5", *BESIDE)


def with_value(text, match, value):
    """Replace what the first group of a regular expression has matched."""
    return text[: match.start(1)] + value + text[match.end(1) :]


def limbs_of(folder, text):
    (path := folder / "changed.urdf").write_text(text)
    return parse_robot(import_urdf(path).to_toml()).limbs


@settings(max_examples=25)
@given(st.sampled_from([*re.finditer('="([^"]*)"', ARM_WITH_JAW)]), st.sampled_from(VALUES))
@example(re.search('effort="([^"]*)"', ARM_WITH_JAW), "0")
def test_a_urdf_with_any_value_is_a_robot_or_bad_input(tmp_path_factory, attribute, value):
    try:
        limbs = limbs_of(tmp_path_factory.getbasetemp(), with_value(ARM_WITH_JAW, attribute, value))
    except limbcast.BadInput:
        # The importer has no use for `effort`, so any value of it must be accepted.
        assert not ARM_WITH_JAW[: attribute.start()].endswith("effort")
        return
    assert all(np.isfinite(Chain(limb).tip_pose(limb.rest_joints)).all() for limb in limbs)


ARM_WITH_PEN = with_link(urdf(*ARM), "pen", "reach", "0.1 0 0")
VECTORS = [*re.finditer('(?:xyz|rpy)="([^"]*)"', ARM_WITH_PEN)]


@settings(max_examples=15)
@given(
    st.sampled_from(VECTORS),
    st.tuples(st.floats(0.02, 0.5), st.floats(-0.5, 0.5), st.floats(-0.5, 0.5)),
    st.sampled_from(["{:.6f} {:.6f} {:.6f}", "{:e} {:E} {:e}", " {:+.4f}  {:+.4f}  {:+.4f} "]),
)
def test_a_urdf_with_any_valid_vector_is_the_arm_that_mujoco_reads(
    tmp_path_factory, attribute, vector, notation
):
    text = with_value(ARM_WITH_PEN, attribute, notation.format(*vector))
    [arm] = limbs_of(tmp_path_factory.getbasetemp(), text)
    joints = {"turn": 0.7, "lift": -0.4, "reach": 0.9}
    pose = Chain(arm).global_tip_pose(list(joints.values()))
    point, axes = mujoco_frame(text, joints, "pen")
    assert math.dist(pose[:3, 3], point) < 1e-4
    assert pose[:3, :3] == pytest.approx(axes, abs=1e-3)
