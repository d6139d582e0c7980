"""Solve seeded poses of every built-in arm, edges and singularities included, and check them.

python benchmarks/arm_poses.py [POSES]
"""

import math
import sys

import numpy as np

from limbcast_shared.errors import Unreachable
from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.target import Target

# Per arm: the joints and angles at which the elbow or the wrist is straight, or the arm upright.
SINGULAR = {
    "katana": [{2: 0}, {1: -math.pi / 2, 2: 0}],
    "eurobot": [{2: 0}, {1: 0, 2: 0, 3: 0}],
    "puma560": [{4: 0}, {2: math.pi / 2 + math.atan2(20.32, 433.07)}],
    "kr500": [{4: 0}, {2: -math.atan2(55, 1025)}],
}


def joint_samples(name, chain, count):
    """Half anywhere, a quarter with joints at limits, a quarter at or beside a singularity."""
    random = np.random.default_rng(1)
    lower, upper = np.maximum(chain.lower, -5), np.minimum(chain.upper, 5)
    for index in range(count):
        joints = random.uniform(lower, upper)
        if index % 4 == 1:
            joints = np.choose(random.integers(3, size=len(joints)), [lower, upper, joints])
        elif index % 4 == 3:
            for joint, angle in SINGULAR[name][random.integers(2)].items():
                joints[joint] = angle + random.choice([0, 0, 1e-12, -1e-9, 1e-7, -1e-5, 1e-3])
        yield np.clip(joints, lower, upper)


def campaign(name, count):
    chain = Chain(load_robot(name).limbs[0])
    solver = IKSolver(chain)
    tally = dict.fromkeys(["solutions", "refused", "outside", "lost", "metres", "radians"], 0)
    endless = np.array([joint.continuous for joint in chain.joints])
    for joints in joint_samples(name, chain, count):
        pose = chain.tip_pose(joints)
        try:
            found = np.array(
                [s.joints for s in solver.solve(Target.from_pose(pose), chain.lower * 0)]
            )
        except Unreachable:
            tally["refused"] += 1
            continue
        tally["solutions"] += len(found)
        tally["outside"] += int(((found < chain.lower) | (found > chain.upper)).any())
        for reached in map(chain.tip_pose, found):
            angle = np.linalg.norm(reached[:3, :3] - pose[:3, :3]) / math.sqrt(2)
            tally["metres"] = max(tally["metres"], math.dist(reached[:3, 3], pose[:3, 3]))
            tally["radians"] = max(tally["radians"], angle)
        gaps = np.where(endless, (found - joints + math.pi) % math.tau - math.pi, found - joints)
        regular = np.linalg.svd(chain.jacobian(joints), compute_uv=False)[-1] > 1e-4
        tally["lost"] += int(regular and np.abs(gaps).max(axis=1).min() > 2e-5)
    return tally


if __name__ == "__main__":
    for arm in SINGULAR:
        result = campaign(arm, int(sys.argv[1]) if sys.argv[1:] else 10_000)
        print(arm, *(f"{key} {value:.6g}" for key, value in result.items()), sep="  ", flush=True)
