"""What rests on what, and the order of jobs that follows from it."""

import re

import numpy as np
import pytest

from arm_support import HOBBY, built_in
from limbcast.client.task_builder import Task, spec_of
from limbcast_master.tasks.support import set_down
from limbcast_master.tasks.task_planner import plan_from_rest
from limbcast_shared.errors import BadInput, Refused
from limbcast_shared.files.robot.loader import parse_robot
from limbcast_shared.model.scene import Scene, SceneObject

FINGERS = 'tool = { kind = "fingers" }\n'
CUBE = (0.03,) * 3


def planned(task, text=HOBBY + FINGERS):
    model = parse_robot(text)
    return plan_from_rest(model, spec_of(task, model))


def stack():
    return Task().box("base", (0.18, 0, 0.015), CUBE).box("top", (0.18, 0, 0.045), CUBE)


def test_a_box_is_said_to_stand_just_where_it_does_in_mujoco():
    mujoco = pytest.importorskip("mujoco")
    pillars = [
        SceneObject(name=f"pillar{n}", centre=(x, 0, 0.05), size=(0.03, 0.05, 0.1))
        for n, x in enumerate((-0.04, 0.04))
    ]
    geoms = "".join(
        f'<geom type="box" pos="{x} 0 0.05" size="0.015 0.025 0.05"/>' for x in (-0.04, 0.04)
    )
    model = mujoco.MjModel.from_xml_string(
        f"<mujoco><worldbody>{geoms}"
        '<body><freejoint/><geom type="box" size="0.05 0.01 0.01"/></body></worldbody></mujoco>'
    )
    outcomes = []
    for x, y, yaw in np.random.default_rng(0).uniform(-1, 1, (40, 3)) * (0.07, 0.035, 0.8):
        plank = SceneObject(name="plank", centre=(x, y, 0.11), size=(0.1, 0.02, 0.02), yaw=yaw)
        data = mujoco.MjData(model)
        data.qpos[:] = x, y, 0.11, np.cos(yaw / 2), 0, 0, np.sin(yaw / 2)
        mujoco.mj_step(model, data, 400)
        try:
            is_accepted = bool(set_down(plank, Scene(obstacles=pillars, floor=0)))
        except Refused:
            is_accepted = False
        outcomes.append((is_accepted, bool(data.qpos[2] > 0.108)))
    assert (True, False) not in outcomes
    assert outcomes.count((False, True)) <= 2  # It keeps a millimetre from an edge.
    assert min(outcomes.count((True, True)), outcomes.count((False, False))) >= 10


def test_a_stack_is_taken_apart_from_the_top():
    task = stack().pick("base", to=(0.15, 0.1, 0.015)).pick("top", to=(0.15, -0.1, 0.015))
    assert [pick["object"] for pick in planned(task)["picks"]] == ["top", "base"]


@pytest.mark.parametrize(
    ("name", "job", "cause"),
    [
        ("base", {"to": (0.15, 0.1, 0.015)}, "top lies on it"),
        ("top", {"to": (0.15, 0.1, 0.15)}, "nothing is under .* fall 135 mm onto the floor"),
        ("top", {"to": (0.18, 0.02, 0.045)}, "it would topple off base"),
        ("loose", {"onto": "base"}, "top leaves no room on base"),
    ],
)
def test_what_would_fall_is_refused(name, job, cause):
    task = stack().box("loose", (0.15, -0.1, 0.015), CUBE).pick(name, **job)
    [report] = planned(task)["jobs"]
    assert report["status"] == "unreachable"
    assert re.search(cause, report["reason"])


def test_nothing_is_put_onto_a_box_whose_own_job_fails():
    task = Task().box("base", (0.18, 0, 0.015), CUBE).box("top", (0.15, -0.1, 0.015), CUBE)
    top, _ = planned(task.pick("top", onto="base").pick("base", to=(1, 0, 0.015)))["jobs"]
    assert top["reason"] == "it is to rest on base, whose own job is not done"


def test_a_place_above_a_bin_is_not_in_mid_air():
    task = stack().bin("tray", (0.15, 0.1, 0), (0.06, 0.06, 0.02)).pick("top", to=(0.15, 0.1, 0.08))
    assert planned(task)["jobs"][0]["reason"] is None


def test_a_box_that_is_to_go_under_a_shelf_is_taken_from_the_side():
    task = Task(floor=-0.5).box("box", (0.55, 0.35, 0.04), (0.04, 0.04, 0.08))
    task.obstacle("stand", (0.55, 0.35, -0.25), (0.05, 0.05, 0.5))
    task.obstacle("board", (0.7, -0.1, -0.01), (0.1, 0.2, 0.02))
    task.obstacle("roof", (0.7, -0.1, 0.12), (0.1, 0.2, 0.02)).pick("box", onto="board")
    report = planned(task, built_in("puma560", "tip_mm = [0, 0, 100]\n" + FINGERS))
    assert report["jobs"][0]["reason"] is None
    assert abs(report["picks"][0]["approach"][2]) < 0.5


@pytest.mark.parametrize(
    ("job", "cause"),
    [
        ({"onto": "TOP"}, "onto itself"),
        ({"onto": "ball"}, "nothing rests on a ball"),
        ({"onto": "tray"}, "use `into`"),
        ({"onto": "bse"}, "base"),
        ({"onto": "base", "into": "tray"}, "no other place"),
    ],
)
def test_a_wrong_onto_is_named(job, cause):
    task = stack().ball("ball", (0, 0.2, 0.02), 0.04).bin("tray", (0.15, 0.1, 0), (0.06,) * 3)
    with pytest.raises(BadInput, match=cause):
        task.pick("top", **job)
