"""Seeded scenes in which an arm must go round things, and MuJoCo as the judge of contacts.

A scene is solvable by construction, and no planner decides that. A random path, the witness, is
drawn first, and boxes are put only where they leave it free. MuJoCo then confirms that the witness
touches nothing, and that the direct way does. Planners are given only the witness's two ends.
"""

from functools import cache
from typing import NamedTuple
from xml.etree import ElementTree

import mujoco
import numpy as np

from limbcast_master.planning.lasting_scene import boxes_of
from limbcast_shared.collision.limb_shape import shape_of
from limbcast_shared.collision.shapes import box_of
from limbcast_shared.collision.surroundings import Surroundings, subdivide
from limbcast_shared.collision.swept_volume import SweptVolume
from limbcast_shared.files.robot.loader import load_robot, parse_robot
from limbcast_shared.model.scene import Scene, SceneObject
from limbcast_shared.model.terrain import Terrain
from limbcast_sim.simulator import Simulator
from limbcast_sim.world.mjcf import write_mjcf

BOXES = 15
BOXES_AT_EACH_END = 3  # These stand close around the tool, at the start and at the goal.
WITNESS_GAP = 0.01  # Metres that the boxes leave between themselves and the witness.
PLAYBACK_STEP = np.radians(0.25)  # MuJoCo looks for contacts whenever a joint has turned this far.

# Universal Robots' published DH parameters. The links' radius is chosen.
UR5 = """
format = 1
name = "ur5"
[limbs.arm]
driver = "virtual"
link_radius_mm = 40
home_deg = [0, -80, 100, -110, -90, 0]
joints = [
    { name = "pan", d_mm = 89.159, alpha_deg = 90, limits_deg = [-360, 360] },
    { name = "lift", a_mm = -425, limits_deg = [-360, 360] },
    { name = "elbow", a_mm = -392.25, limits_deg = [-180, 180] },
    { name = "wrist1", d_mm = 109.15, alpha_deg = 90, limits_deg = [-360, 360] },
    { name = "wrist2", d_mm = 94.65, alpha_deg = -90, limits_deg = [-360, 360] },
    { name = "wrist3", d_mm = 82.3, limits_deg = [-360, 360] },
]
"""
HOBBY = """
format = 1
name = "hobby"
[limbs.arm]
convention = "transforms"
joints = [
    { name = "pan", xyz_mm = [0, 0, 60], axis = [0, 0, 1], limits_deg = [-120, 120] },
    { name = "shoulder", xyz_mm = [0, 0, 50], axis = [0, 1, 0], limits_deg = [-100, 100] },
    { name = "elbow", xyz_mm = [0, 0, 160], axis = [0, 1, 0], limits_deg = [-170, 170] },
    { name = "wrist", xyz_mm = [0, 0, 160], axis = [0, 1, 0], limits_deg = [-130, 130] },
    { name = "roll", xyz_mm = [0, 0, 50], axis = [0, 0, 1], limits_deg = [-170, 170] },
]
tip_mm = [0, 0, 70]
home_deg = [0, -30, 90, 90, 0]
link_radius_mm = 18
servo = "XM430-W350"
ids = [2, 3, 4, 5, 6]
tool = { kind = "fingers", id = 7, open_deg = 60, closed_deg = 0, opening_mm = 70 }
"""
# Each arm's robot, and the height (m) of its floor. The PUMA's base frame is at its shoulder.
ARMS = {
    "puma560": (lambda: load_robot("puma560"), -0.66),
    "ur5": (lambda: parse_robot(UR5), 0.0),
    "hobby": (lambda: parse_robot(HOBBY), 0.0),
}


class Problem(NamedTuple):
    scene: Scene
    surroundings: Surroundings
    start: np.ndarray
    goal: np.ndarray


@cache
def robot_of(name):
    return ARMS[name][0]()


def cluttered_problem(name, seed):
    """Give a solvable problem for an arm, in which the direct way is blocked."""
    random, robot, floor = np.random.default_rng(seed), robot_of(name), ARMS[name][1]
    arm = robot.arms[0]
    while True:
        witness = _random_path(arm, floor, random)
        if not (boxes := _boxes_around(arm, witness, random)):
            continue
        scene = Scene(obstacles=boxes, floor=floor)
        judge = ContactJudge(robot, scene)
        if not judge.contacts(witness) and judge.contacts(witness[[0, -1]]):
            surroundings = Surroundings(arm, None, tuple(boxes_of(scene)))
            return Problem(scene, surroundings, witness[0], witness[-1])


def _random_path(arm, floor, random):
    """Give four random poses, between which the arm touches neither the floor nor itself."""
    chain = shape_of(arm).chain
    lower, upper = np.maximum(chain.lower, -np.pi) + 0.1, np.minimum(chain.upper, np.pi) - 0.1
    empty = Surroundings(arm, None, tuple(boxes_of(Scene(floor=floor))))
    path = [np.array(arm.rest_joints)]  # The path starts from here, which is then left out.
    while len(path) < 5:
        pose = random.uniform(lower, upper)
        if not empty.find_collision(empty.subdivided(np.array([path[-1], pose]))):
            path.append(pose)
    return np.array(path[1:])


def _boxes_around(arm, witness, random):
    """Place boxes on the direct way, around both ends and anywhere. None if there is no room."""
    shape, empty = shape_of(arm), Surroundings(arm)
    swept, reach = SweptVolume(arm, empty.subdivided(witness)), shape.workspace_radius
    tips = shape.chain.global_link_poses(np.linspace(witness[0], witness[-1], 21))[:, -1, :3, 3]
    # For each box: the points near which it may stand, and how far from them.
    wishes = [
        (tips[4:-4], 0.05 * reach),
        *[(tips[:1], 0.15 * reach), (tips[-1:], 0.15 * reach)] * BOXES_AT_EACH_END,
    ]
    wishes += [(shape.workspace_centre[None], 0.45 * reach)] * (BOXES - len(wishes))
    boxes = []
    for points, spread in wishes:
        for _ in range(40):
            centre = random.normal(random.choice(points), spread)
            size = reach * np.exp(random.uniform(np.log(0.04), np.log(0.6), 3))
            box = SceneObject(
                name=f"box{len(boxes)}", centre=centre, size=size, yaw=random.uniform(0, np.pi)
            )
            if (box_of(box).distances(swept.centres) - swept.radii).min() > WITNESS_GAP:
                boxes.append(box)
                break
        else:
            return None
    return boxes


class ContactJudge:
    """The simulator's model of a robot in a scene, with the arm's self-collision switched on."""

    def __init__(self, robot, scene):
        self._model = _self_colliding_model(robot, scene)
        self._data = mujoco.MjData(self._model)
        self._ignored = _always_touching(robot)

    def contacts(self, path):
        """Play rows of joint positions, and name the pairs of bodies that touch on the way."""
        poses = subdivide(path, np.abs(np.diff(path, axis=0)).max(axis=1) / PLAYBACK_STEP)
        touching = set().union(*(_touching(self._model, self._data, pose) for pose in poses))
        return sorted(touching - self._ignored)


@cache
def _motors_of(robot):
    return Simulator(robot, physics=True).motors


def _self_colliding_model(robot, scene):
    text = write_mjcf(robot, _motors_of(robot), Terrain(), scene, np.eye(4))
    root = ElementTree.fromstring(text)
    for geom in root.iter("geom"):
        if geom.get("contype") != "0":
            geom.attrib |= {"contype": "1", "conaffinity": "1"}
    return mujoco.MjModel.from_xml_string(ElementTree.tostring(root, encoding="unicode"))


@cache
def _always_touching(robot):
    """Find the bodies that touch in every pose, as those on both sides of a link of no length."""
    model, chain = _self_colliding_model(robot, Scene()), shape_of(robot.arms[0]).chain
    poses = np.random.default_rng(0).uniform(chain.lower, chain.upper, (500, len(chain.lower)))
    data = mujoco.MjData(model)
    return set.intersection(*(_touching(model, data, pose) for pose in poses))


def _touching(model, data, pose):
    data.qpos[: len(pose)] = pose
    mujoco.mj_kinematics(model, data)
    mujoco.mj_collision(model, data)
    if not data.ncon:
        return set()
    pairs = model.geom_bodyid[data.contact.geom[data.contact.dist < 0]]
    return {(model.body(one).name, model.body(other).name) for one, other in pairs}
