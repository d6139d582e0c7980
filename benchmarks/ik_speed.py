"""Inverse kinematics against two compiled peers, in one process and on its CPU time.

pip install roboticstoolbox-python EAIK
python benchmarks/ik_speed.py

If the peers are in another environment of the same Python, put its site-packages on PYTHONPATH.
"""

import math
import time
from functools import partial
from importlib.util import find_spec

import numpy as np

from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.target import EXACT, Target

CALLS, BATCH, ROUNDS = 1000, 10_000, 9
TICK = 0.02  # Radians: about how far each joint is from its last goal.


def race(*runs, rounds=ROUNDS):
    """The best seconds of each, taken in turns."""
    best = [math.inf] * len(runs)
    for _ in range(rounds):
        for index, run in enumerate(runs):
            start = time.process_time()
            run()
            best[index] = min(best[index], time.process_time() - start)
    return best


def samples(chain, count):
    """Poses all over the joints' ranges, with the joints behind them and those of a tick before."""
    random = np.random.default_rng(0)
    joints = random.uniform(
        chain.lower + 2 * TICK, chain.upper - 2 * TICK, (count, len(chain.joints))
    )
    poses = chain.base_from_global @ chain.global_link_poses(joints)[:, -1]
    return poses, joints, joints + random.uniform(-2 * TICK, 2 * TICK, joints.shape)


def leg_row():
    from roboticstoolbox import DHRobot, RevoluteDH

    chain = Chain(load_robot("cmbot").limbs[0])
    table = [(-0.014, 0.05, -math.pi / 2), (0, 0.085, 0), (0, 0.055, 0)]
    links = [
        RevoluteDH(d=d, a=a, alpha=alpha, qlim=(joint.lower, joint.upper))
        for (d, a, alpha), joint in zip(table, chain.joints, strict=True)
    ]
    peer, solver = DHRobot(links).ets(), IKSolver(chain)
    poses, _, before = samples(chain, CALLS)
    plain = list(zip(poses[:, :3, 3].tolist(), before.tolist(), strict=True))
    arrays, mask = list(zip(poses, before, strict=True)), np.array([1.0, 1, 1, 0, 0, 0])

    def ours():
        return [solver.nearest(point, near) for point, near in plain]

    def theirs(method, k):  # Its tolerance is half the squared error.
        return [
            peer.ik_LM(pose, near, 30, 100, EXACT**2 / 2, mask, True, k, method)
            for pose, near in arrays
        ]

    def misses(solutions):
        tips = chain.base_from_global @ chain.global_link_poses(np.array(solutions))[:, -1]
        return np.linalg.norm((tips - poses)[:, :3, 3], axis=1)

    # The peer gets whichever of its settings is the fastest here.
    settings = [("chan", 1.0), ("chan", 0.1), ("chan", 0.01), ("wampler", 1e-9), ("sugihara", 1e-9)]
    tuned = [partial(theirs, *setting) for setting in settings]
    fastest = tuned[np.argmin(race(*tuned, rounds=2))]
    assert misses(ours()).max() < EXACT
    assert np.quantile(misses([solution.q for solution in fastest()]), 0.99) < EXACT
    us, them = (seconds / CALLS * 1e6 for seconds in race(ours, fastest))
    measured = f"{us:.1f} µs against {them:.1f} µs: {them / us:.1f} × faster"
    return "Leg IK, one call", "at least 5 × faster than warm `ik_LM`", measured, them >= 5 * us


def puma_rows():
    from eaik.IK_DH import DhRobot

    chain = Chain(load_robot("puma560").limbs[0])
    solver = IKSolver(chain)
    peer = DhRobot(
        np.radians([-90, 0, 90, -90, 90, 0]),
        np.array([0, 0.4318, -0.02032, 0, 0, 0]),
        np.array([0, 0.14909, 0, 0.43307, 0, 0.05625]),
    )
    poses, joints, before = samples(chain, BATCH)
    few = list(poses[:CALLS])
    calls = [
        (Target.from_pose(pose), near) for pose, near in zip(few, before.tolist(), strict=False)
    ]
    assert np.abs(peer.fwdKin(joints[0]) - poses[0]).max() < EXACT

    def nearest():
        for target, near in calls:
            solver.follow(target, near)

    def each():
        for pose in few:
            peer.IK(pose)

    def from_afar():
        for target, _ in calls[:20]:
            solver.solve(target, calls[-1][1])

    def batch():
        found, doubtful = solver.wrist_ik.solve_batch(poses[:, :3, 3], poses[:, :3, :3])
        for index in np.flatnonzero(doubtful):
            solver.solve(Target.from_pose(poses[index]), before[index].tolist())
        return found, doubtful

    reached = chain.global_link_poses(np.array([solver.follow(*call) for call in calls]))[:, -1]
    assert np.abs(reached - few).max() < EXACT
    found, doubtful = batch()
    gaps = np.abs((found - joints[:, None] + math.pi) % math.tau - math.pi).max(axis=2)
    assert np.nanmin(gaps[~doubtful], axis=1).max() < 1e-6

    us, them, cold = race(nearest, each, from_afar)
    us, them = us / CALLS * 1e6, them / CALLS * 1e6
    yield (
        "PUMA IK, nearest valid branch",
        "at most 1.5 × EAIK's time",
        f"{us:.1f} µs against {them:.1f} µs: {us / them:.2f} ×, from the last tick's joints "
        f"({cold / 20 * 1e6:.0f} µs to rank all solutions from anywhere)",
        us <= 1.5 * them,
    )
    listed = list(poses)
    times = race(batch, partial(peer.IK_batched, listed, 1), rounds=5)
    us, them = times[0] / BATCH * 1e6, min(times[1] / BATCH * 1e6, them)
    yield (
        f"PUMA IK, all branches, a batch of {BATCH:,}",
        "at most 0.5 × EAIK's time per pose",
        f"{us:.1f} µs against {them:.1f} µs: {us / them:.2f} ×",
        us <= 0.5 * them,
    )


def rows() -> list[tuple[str, str, str, bool]]:
    if not (find_spec("roboticstoolbox") and find_spec("eaik")):
        return [("IK speed", "", "not measured: pip install roboticstoolbox-python EAIK", False)]
    return [leg_row(), *puma_rows()]


if __name__ == "__main__":
    for *texts, met in rows():
        print(*texts, "met" if met else "missed", sep=" | ")
