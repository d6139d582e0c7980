"""Typing what `fk` prints into `ik` and `move`, for the tests and for the benchmark."""

import json
import re
from functools import cache

import numpy as np

from arm_support import HOBBY, SCARA, SEVEN, UR5, arm_text
from bringup_support import run
from limbcast_shared.kinematics.chain import Chain

SINGULARITY_STEPS = 12
_chain_of = cache(Chain)
ODD_ARMS = {
    "two-joints": arm_text(*["a_mm = 150, limits_deg = [-120, 120]"] * 2),
    "three-joints": arm_text(
        "d_mm = 80, alpha_deg = 90, limits_deg = [-150, 150]",
        "a_mm = 140, limits_deg = [0, 170]",
        "a_mm = 120, limits_deg = [-140, 0]",
    ),
    "three-slides": arm_text(
        *(f"axis = {axis}, limits_mm = [0, 300]" for axis in ([1, 0, 0], [0, 1, 0], [0, 0.6, 0.8])),
        convention="transforms",
    ),
    "four-with-a-slide": SCARA,
    "five-joints": HOBBY,
    "five-offset-tip": HOBBY.replace("tip_mm = [66, 0, 0]", "tip_mm = [66, 3, -11]"),
    "six-offset-wrist": UR5,
    "six-with-a-slide": arm_text(
        "d_mm = 400, alpha_deg = -90, limits_deg = [-170, 170]",
        "d_mm = 150, alpha_deg = 90, limits_deg = [-170, 170]",
        "limits_mm = [300, 1200]",
        "alpha_deg = -90, limits_deg = [-170, 170]",
        "alpha_deg = 90, limits_deg = [-90, 90]",
        "d_mm = 100, limits_deg = [-170, 170]",
    ),
    "seven-joints": SEVEN,
}
"""The texts of robot files for arms of shapes that no built-in has."""


def seeded_joints(limb, count):
    """Joints as a user types them, in degrees or millimetres.

    In turn they lie anywhere, at limits, on multiples of 90°, and at or beside a singularity.
    """
    chain, random = Chain(limb), np.random.default_rng(7)
    units = np.array([joint.unit for joint in limb.joints])
    lower, upper = np.maximum(chain.lower, -2 * np.pi), np.minimum(chain.upper, 2 * np.pi)
    for index in range(count):
        joints = random.uniform(lower, upper)
        if index % 4 == 1:
            joints = np.choose(random.integers(3, size=len(joints)), [lower, upper, joints])
        elif index % 4 == 2:
            square = np.round(joints / (np.pi / 2)) * np.pi / 2
            joints = np.where(random.random(len(joints)) < 0.7, square, joints)
        elif index % 4 == 3:
            joints = _towards_singularity(chain, joints, random, lower, upper)
            joints += random.choice([0, 1e-6, 1e-4, 1e-2]) * random.normal(size=len(joints))
        yield np.clip(joints, lower, upper) / units


def _towards_singularity(chain, joints, random, lower, upper):
    """Move one joint to where the Jacobian, or its part for the point, is nearest to singular."""
    index, rows = random.integers(len(joints)), random.choice([3, 6])
    low, high = lower[index], upper[index]
    for _ in range(SINGULARITY_STEPS):
        poses = np.tile(joints, (9, 1))
        poses[:, index] = np.linspace(low, high, 9)
        jacobians = [
            chain.jacobian_from_poses(frames)[:rows] for frames in chain.global_link_poses(poses)
        ]
        best = np.linalg.svd(jacobians, compute_uv=False)[:, -1].argmin()
        low, high = poses[max(best - 1, 0), index], poses[min(best + 1, 8), index]
    return poses[best]


def typed(values):
    return ",".join(map(str, values))


def printed_pose(robot, limb, joints, *, as_json):
    """The options --xyz and --rpy, copied from the output of `fk`."""
    arguments = ["fk", robot, limb, f"--joints={typed(joints)}"]
    if as_json:
        pose = json.loads(run(*arguments, "--json"))
        xyz, rpy = typed(pose["xyz_mm"]), typed(pose["rpy_deg"])
    else:
        xyz, rpy = re.fullmatch(r"xyz  (.*) mm\nrpy  (.*) °\n", run(*arguments)).groups()
    return [f"--xyz={xyz}", f"--rpy={rpy}"]


def solutions_for(robot, limb, options):
    """What `ik` answers, in degrees or millimetres."""
    answer = json.loads(run("ik", robot, limb, *options, "--json"))
    return np.array([solution["joints_deg"] for solution in answer["solutions"]])


def misses(limb, joints, solution):
    """The millimetres and degrees between the tip's poses for two sets of typed joints."""
    chain, units = _chain_of(limb), [joint.unit for joint in limb.joints]
    wanted, reached = (chain.tip_pose(np.multiply(each, units)) for each in (joints, solution))
    angle = np.linalg.norm(wanted[:3, :3] - reached[:3, :3]) / np.sqrt(2)
    return 1000 * np.linalg.norm(wanted[:3, 3] - reached[:3, 3]), np.degrees(angle)
