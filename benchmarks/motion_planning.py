"""The motion planner in cluttered scenes, beside OMPL's RRT-Connect on the same collision checker.

pip install 'limbcast[bench]'
python benchmarks/motion_planning.py --runs 200

limbcast's time is that of the whole `plan_route`: the search, shortening, rounding, timing and the
last check. OMPL's is that of its search and its own simplifier. Both are CPU time. A length is the
Euclidean one in joint space, in radians. MuJoCo checks limbcast's trajectories as they are planned.
With `--physics`, a simulated robot also makes each move, and MuJoCo checks where its joints went.
"""

import argparse
import time
from contextlib import suppress

import numpy as np

from cluttered_scenes import ARMS, ContactJudge, cluttered_problem, robot_of
from limbcast import Refused, Task
from limbcast.launcher.virtual_rig import Rig
from limbcast_master.manipulation.route_planning import ATTEMPTS, plan_route
from limbcast_master.manipulation.rrt_connect import sampling_bounds
from limbcast_shared.collision.limb_shape import shape_of
from limbcast_shared.collision.path_checker import PathChecker
from limbcast_sim.simulator import Simulator

OMPL_SECONDS = 5.0  # Of CPU time for OMPL's search. limbcast's gives up after about as long.


def length_of(path):
    return float(np.linalg.norm(np.diff(path, axis=0), axis=1).sum())


def plan_with_ompl(problem):
    """Give OMPL's simplified path, or None. It gets the least padding that limbcast ever uses."""
    from ompl import base, geometric

    shape, ends = shape_of(problem.surroundings.limb), np.array([problem.start, problem.goal])
    checker = PathChecker(problem.surroundings, ends, ATTEMPTS[-1].padding * shape.tool.link_radius)
    count = len(problem.start)

    def joints_of(state):
        return [state[index] for index in range(count)]

    class LineChecker(base.MotionValidator):
        def checkMotion(self, one, other):
            return bool(checker.is_clear(np.array([joints_of(one), joints_of(other)])))

    space, bounds = base.RealVectorStateSpace(count), base.RealVectorBounds(count)
    for index, (low, high) in enumerate(zip(*sampling_bounds(shape.chain, ends), strict=True)):
        bounds.setLow(index, low)
        bounds.setHigh(index, high)
    space.setBounds(bounds)
    setup = geometric.SimpleSetup(space)
    information = setup.getSpaceInformation()
    setup.setStateValidityChecker(
        lambda state: bool(checker.are_clear(np.array([joints_of(state)]))[0])
    )
    information.setMotionValidator(LineChecker(information))
    states = [space.allocState() for _ in ends]
    for state, joints in zip(states, ends, strict=True):
        for index, value in enumerate(joints):
            state[index] = value
    setup.setStartAndGoalStates(*states)
    setup.setPlanner(geometric.RRTConnect(information))
    deadline = time.process_time() + OMPL_SECONDS
    setup.solve(base.PlannerTerminationCondition(lambda: time.process_time() > deadline))
    if not setup.haveExactSolutionPath():
        return None
    setup.simplifySolution()
    return np.array([joints_of(state) for state in setup.getSolutionPath().getStates()])


def played_in_physics(robot, problem):
    """Have a simulated robot make the move, and give its true joint positions every 10 ms."""
    rig = Rig(robot, Simulator(robot, physics=True))
    client, task, rows = rig.client(), Task(), []
    client.scene.floor(problem.scene.floor)
    client.move(joints=problem.start)
    for box in problem.scene.obstacles:
        task.obstacle(box.name, box.centre, box.size, yaw=box.yaw)
    client.sim.place(task)
    client.scene.add(task)
    rig.every(0.01, lambda: rows.append(client.sim.measure()["joints"]["arm"]))
    client.move(joints=problem.goal)
    return np.array(rows)[:, : len(problem.start)]


def run_one(name, seed, options):
    """Plan one problem. A length is NaN if no path was found."""
    problem, robot = cluttered_problem(name, seed), robot_of(name)
    result, route = {"length": np.nan, "contacts": []}, None
    began = time.process_time()
    with suppress(Refused):
        route = plan_route(problem.surroundings, problem.start, [problem.goal])
    result["seconds"] = time.process_time() - began
    if route is not None:
        judge = ContactJudge(robot, problem.scene)
        result["length"] = length_of(route.trajectory)
        result["contacts"] = judge.contacts(route.trajectory) + judge.contacts(route.waypoints)
        if options.physics:
            result["contacts"] += judge.contacts(played_in_physics(robot, problem))
    if not options.no_ompl:
        began = time.process_time()
        path = plan_with_ompl(problem)
        result["ompl_seconds"] = time.process_time() - began
        result["ompl_length"] = np.nan if path is None else length_of(path)
    return result


def summarize(name, results):
    columns = {key: np.array([r[key] for r in results]) for key in results[0] if key != "contacts"}
    for planner, prefix in (("limbcast", ""), ("OMPL", "ompl_")):
        if (seconds := columns.get(f"{prefix}seconds")) is not None:
            lengths = columns[f"{prefix}length"]
            print(
                f"{name}, {planner}: planned {np.isfinite(lengths).sum()} of {len(results)}; "
                f"median {np.median(seconds):.3f} s, "
                f"95 % within {np.quantile(seconds, 0.95):.2f} s, "
                f"longest {seconds.max():.1f} s; median length {np.nanmedian(lengths):.2f} rad"
            )
    if "ompl_length" in columns:
        ratio = np.nanmedian(columns["length"] / columns["ompl_length"])
        print(f"{name}: the median of limbcast's length over OMPL's is {ratio:.2f}")
    print(f"{name}: MuJoCo found contacts in {sum(bool(r['contacts']) for r in results)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--runs", type=int, default=200, help="scenes for each arm")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--arms", nargs="+", choices=ARMS, default=list(ARMS))
    parser.add_argument("--no-ompl", action="store_true")
    parser.add_argument("--physics", action="store_true")
    options = parser.parse_args()
    if not options.no_ompl:
        from ompl import util

        util.noOutputHandler()
        util.RNG.setSeed(options.first_seed + 1)
    for name in options.arms:
        results = []
        for seed in range(options.first_seed, options.first_seed + options.runs):
            results.append(result := run_one(name, seed, options))
            figures = (f"{key} {x:.3f}" for key, x in result.items() if key != "contacts")
            print(name, f"seed {seed}:", *figures, *result["contacts"], flush=True)
        summarize(name, results)


if __name__ == "__main__":
    main()
