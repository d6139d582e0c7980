"""The figures of docs/tracking.md, through master and slave on the virtual clock.

python benchmarks/tracking.py
"""

import math

import numpy as np

from limbcast.apps.demo.tracking_demo import AMPLITUDES, paper_path
from limbcast.launcher.virtual_rig import tracking_rig
from limbcast_shared.errors import Unreachable
from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.target import Target

KR500 = load_robot("kr500")


def run(amplitudes, seconds=10.0, sag=0.0, **options):
    robot = tracking_rig(KR500, math.radians(sag)).client()
    return robot.track(paper_path(amplitudes, seconds), task="level", **options)


def show(name, report):
    print(
        f"{name}: max {report['max_error'] * 1000:.2f} mm,",
        f"final {report['final_error'] * 1000:.3f} mm,",
        f"{math.degrees(report['limit_distance']):.2f}° to {report['limit_joint']}'s limit,",
        f"speed {report['speed_share']:.0%}, acceleration {report['acceleration_share']:.0%}",
        flush=True,
    )


def rejoining(samples):
    """Seconds off the path, and from its becoming reachable to the arm's being on it."""
    solver, off = IKSolver(Chain(KR500.limbs[0])), np.flatnonzero(samples["error"] > 1e-3)
    for index in range(samples["error"].argmax(), len(samples["time"])):
        try:
            solver.follow(
                Target(samples["wanted"][index], approach=np.array([0, 0, 1.0])),
                samples["joints"][index],
            )
        except Unreachable:
            continue
        return len(off) / 50, (off[-1] + 1 - index) / 50
    raise AssertionError("the path never comes back within reach")


def widest(objective):
    """The amplitude along y that is followed within 5 mm, to the centimetre."""
    good, bad = 10, 170
    while bad - good > 1:
        middle = (good + bad) // 2
        try:
            followed = run((0, middle / 100, 0), 5, objective=objective)["max_error"] < 0.005
        except Unreachable:
            followed = False
        good, bad = (middle, bad) if followed else (good, middle)
    return good / 100


if __name__ == "__main__":
    show("clear", run(AMPLITUDES["clear"]))
    show("clear with ω", run(AMPLITUDES["clear"], objective="product"))
    show("clear, sagging", run(AMPLITUDES["clear"], sag=1))
    show("clear, sagging, open loop", run(AMPLITUDES["clear"], sag=1, open_loop=True))
    show("singular", singular := run(AMPLITUDES["singular"]))
    print(
        "  off it for {:.2f} s, back {:.2f} s after it is reachable".format(
            *rejoining(singular["samples"])
        )
    )
    show("0.9 m along y", run((0, 0.9, 0)))
    for name in ("leyko", "product"):
        print(f"widest along y with {name}: {widest(name):.2f} m", flush=True)
