"""Type what `fk` prints into `ik` and `move`, for seeded poses of many arms.

python benchmarks/fk_ik_round_trip.py [--poses N] [--route plain|json|move] [ARM...]

An ARM is a built-in, a name from the tests' ODD_ARMS, or a URDF file to import. By default, all of
the first two kinds are tried. The routes are the plain text into `ik`, the JSON into `ik`, and the
plain text into the master's planner for `move`, which has to find the joints to end at.
"""

import argparse
import sys
import tempfile
from functools import cache
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from bringup_support import run
from limbcast.cli.options import joints_in_user_units, parse_orientation, parse_point
from limbcast_master.manipulation.move_planning import solve_goal
from limbcast_shared.errors import Unreachable
from limbcast_shared.files.robot.loader import built_in_names, load_robot
from limbcast_shared.model.goal import Goal
from round_trip_support import ODD_ARMS, misses, printed_pose, seeded_joints, solutions_for

ROUTES = ("plain", "json", "move")


def robot_file(arm, folder):
    """The name or path under which the commands know an arm."""
    path = folder / "arm.toml"
    if arm in ODD_ARMS:
        path.write_text(ODD_ARMS[arm])
    elif arm.endswith(".urdf"):
        run("import-urdf", arm, "--out", path, "--force")
    else:
        return arm
    return path


def move_ends(limb, options):
    """The joints at which the master would end a `move` with these options, as users type them."""
    xyz, rpy = (option.partition("=")[2] for option in options)
    goal = Goal(xyz=parse_point("--xyz", xyz), rpy=parse_orientation(rpy, None)[0])
    ends = solve_goal(limb, np.array(limb.rest_joints), goal)["solutions"]
    return [joints_in_user_units(limb, end) for end in ends]


def round_trips(robot, route, count):
    """Count the accepted poses, and find the largest miss in millimetres and in degrees."""
    limb, accepted, worst = load_robot(robot).limbs[-1], 0, np.zeros(2)
    for joints in seeded_joints(limb, count):
        options = printed_pose(robot, limb.name, joints, as_json=route == "json")
        try:
            if route == "move":
                solutions = move_ends(limb, options)
            else:
                solutions = solutions_for(robot, limb.name, options)
        except (AssertionError, Unreachable) as refusal:
            print(f"refused {joints.tolist()}: {refusal}".strip(), file=sys.stderr)
            continue
        accepted += 1
        worst = np.max([worst, *(misses(limb, joints, each) for each in solutions)], axis=0)
    return accepted, worst


def main():
    built_in = [name for name in built_in_names() if load_robot(name).body is None]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("arms", nargs="*", default=[*built_in, *ODD_ARMS], metavar="ARM")
    parser.add_argument("--poses", type=int, default=1000)
    parser.add_argument("--route", action="append", choices=ROUTES)
    arguments = parser.parse_args()
    print("| Arm | Route | Accepted | Worst miss, mm | Worst miss, ° |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for route, arm in product(arguments.route or ROUTES, arguments.arms):
            robot = robot_file(arm, Path(folder))
            # Reading the robot file anew for every command would take longer than solving.
            with mock.patch("limbcast_shared.files.robot.loader.load_robot", cache(load_robot)):
                accepted, (distance, angle) = round_trips(robot, route, arguments.poses)
            share = f"{accepted} of {arguments.poses}"
            print(f"| {Path(arm).stem} | {route} | {share} | {distance:.4f} | {angle:.4f} |")
            sys.stdout.flush()


if __name__ == "__main__":
    main()
