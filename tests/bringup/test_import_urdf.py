"""The importer, on URDFs made here, and on public ones if they lie beside the checkout."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import limbcast
from bringup_support import run
from limbcast.bringup.urdf.importer import import_urdf
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.robot_file import load_robot, parse_robot
from support import ROOT, rig_of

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
ROD = '<origin xyz="0.06 0 0" rpy="0 1.5708 0"/><geometry><cylinder length="0.12" radius="0.005"/>'
ROD = f"<collision>{ROD}</geometry></collision>"


def sample(name):
    if not (path := SAMPLES / f"{name}.urdf").exists():
        pytest.skip("the public sample files are not here")
    return path


def joint(name, parent, xyz="0 0 0", axis="0 1 0", rpy="0 0 0", kind="revolute", link=""):
    """A joint and the link that it moves, both called `name`."""
    return (
        f'<link name="{name}">{link}</link><joint name="{name}" type="{kind}">'
        f'<parent link="{parent}"/><child link="{name}"/><origin xyz="{xyz}" rpy="{rpy}"/>'
        f'<axis xyz="{axis}"/><limit lower="-2.4" upper="2.4" velocity="6" effort="1"/></joint>'
    )


def urdf(*joints):
    return f'<robot name="made up"><link name="base"/>{"".join(joints)}</robot>'


def spider(shin=ROD, knee_rpy="0 0.7 0"):
    """Rounded angles, a bent femur, a sideways offset, mirrored axes and fixed joints."""
    parts = [joint("deck", "base", "0.3 0 0.2", kind="fixed")]
    parts += [joint("pan", "deck", axis="0 0 1"), joint("tilt", "pan", "0 0 0.03")]
    for row, x, yaw in (("a", 0.1, 0.785), ("b", 0, 1.571), ("c", -0.1, 2.356)):
        for side in (1, -1):
            n = f"{row}{side}"
            parts += [
                joint(
                    f"hip{n}", "deck", f"{x} {side * 0.07} 0", f"0 0 {side}", f"0 0 {side * yaw}"
                ),
                joint(f"clip{n}", f"hip{n}", "0.02 0 0", rpy="1.57 0 0", kind="fixed"),
                joint(f"thigh{n}", f"clip{n}", "0.02 0 0.01", f"0 {side} 0", "-1.5708 0 0"),
                joint(f"shin{n}", f"thigh{n}", "0.07 0 -0.015", rpy=knee_rpy, link=shin),
            ]
    return urdf(*parts)


def dog():
    parts = [joint("trunk", "base", kind="floating")]
    for n, (x, y) in enumerate([(1, 1), (1, -1), (-1, 1), (-1, -1)]):
        parts += [
            joint(f"hip{n}", "trunk", f"{0.12 * x} {0.05 * y} 0", "1 0 0"),
            joint(f"thigh{n}", f"hip{n}", f"0 {0.04 * y} 0"),
            joint(f"calf{n}", f"thigh{n}", "0 0 -0.1"),
            joint(f"foot{n}", f"calf{n}", "0 0 -0.1", kind="fixed"),
        ]
    return urdf(*parts)


ARM = [
    joint("turn", "base", "0 0 0.1", "0 0 1", kind="continuous"),
    joint("lift", "turn", "0.02 0 0.05"),
    joint("reach", "lift", "0.2 0 0"),
]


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
        pose = chain.global_tip(np.radians(joints))
        assert pose[:3, 3] * 1000 == pytest.approx(xyz, abs=0.01)
        assert pose[:3, 2] == pytest.approx(z, abs=1e-4)
    rig, xyz = rig_of(path), np.array(POSES[name][0][1]) / 1000
    with rig.client() as robot:
        robot.move(xyz.tolist())
        reached = chain.global_tip(robot.status()["limbs"]["arm"]["joints"])[:3, 3]
    assert reached == pytest.approx(xyz, abs=1e-3)


@pytest.mark.parametrize("name", ARMS)
def test_the_sample_arms_agree_with_pinocchio_everywhere(imported, name):
    pin = pytest.importorskip("pinocchio")
    chain = Chain(load_robot(imported(sample(name))).limb("arm"))
    model = pin.buildModelFromUrdf(str(sample(name)))
    data, count = model.createData(), len(chain.joints)
    for q in np.random.default_rng(0).uniform(chain.lower, chain.upper, (200, count)):
        pin.framesForwardKinematics(model, data, np.r_[q, np.zeros(model.nq - count)])
        theirs = data.oMf[model.getFrameId(ARMS[name])].homogeneous
        assert chain.global_tip(q) == pytest.approx(theirs, abs=1e-5)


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
        foot = Chain(robot.limb(name)).global_tip(angles)[:3, 3]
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
    pose = Chain(parse_robot(import_urdf(path).text()).limbs[0]).global_tip(positions)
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
    assert Chain(arm).tip([0, 0, 0])[:3, 3] == pytest.approx([0.32, 0, 0.15])
    assert (arm.bus.driver, math.degrees(arm.joints[0].upper)) == ("dynamixel", pytest.approx(150))


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("", [], "no XML"),
        ("<sdf/>", [], "begins with <robot>"),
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
