"""Commands for closed-loop tracking."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

import limbcast
from limbcast.cli.kinematics import Arm, joints_in, joints_out, mixed_units
from limbcast.cli.options import MM, Json, RobotName, listed, listed_with_units, print_json
from limbcast_shared.errors import BadInput

app = typer.Typer()

_MOST_SAG = 2.5


@app.command()
def track(
    robot: RobotName,
    path: Annotated[
        Path,
        typer.Argument(
            metavar="PATH",
            help="CSV: time_s, x_mm, y_mm, z_mm, maybe roll_deg, pitch_deg, yaw_deg.",
        ),
    ],
    task: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="position, level or pose. By default, all that PATH gives."
        ),
    ] = None,
    objective: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="leyko, nelson-khosla, product, manipulability or mid-range."
        ),
    ] = "leyko",
    open_loop: Annotated[
        bool, typer.Option("--open-loop", help="Ignore the measured joints, for comparison.")
    ] = False,
    sag: Annotated[
        float, typer.Option(metavar="DEG", help="Have each simulated joint miss its goal.")
    ] = 0,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the run into a .png, .svg or .pdf.")
    ] = None,
    limb: Arm = None,
    master: Annotated[
        str | None,
        typer.Option(
            envvar="LIMBCAST_MASTER",
            metavar="URL",
            help="Move the robot that runs there. Without it, the run is simulated.",
        ),
    ] = None,
    json: Json = False,
) -> None:
    """Follow a timed path with an arm, in closed loop, and report how it went."""
    from limbcast.apps.tracking_plot import check_plot, write_plot
    from limbcast.client.arms import arm_of, require_arms
    from limbcast.launcher.dry_run import tracking_rig
    from limbcast_shared.files.path.reader import read_path
    from limbcast_shared.files.robot.loader import load_robot

    model, rows = require_arms(load_robot(robot)), read_path(path).tolist()
    if plot is not None:
        check_plot(plot)
    if not abs(sag) <= _MOST_SAG or (sag and master):
        raise BadInput(f"--sag takes up to {_MOST_SAG} degrees, and only without --master")
    client = limbcast.connect(master) if master else tracking_rig(model, math.radians(sag)).client()
    with client:
        if (running := client.status()["robot"]) != model.name:
            raise BadInput(f"the master at {master} runs {running}, not {model.name}")
        arm = arm_of(client, limb)
        report = client.track(rows, task=task, objective=objective, open_loop=open_loop, limb=limb)
    joint = next(joint for joint in arm.joints if joint.name == report["limit_joint"])
    figures = {"robot": model.name, "simulated": not master, **_figures(report, joint.unit)}
    if json:
        print_json(figures)
    else:
        _describe(figures, master, sliding=joint.prismatic)
    if plot is not None:
        write_plot(plot, report)


@app.command()
def best_pose(
    robot: RobotName,
    near: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="The joints where the search starts.")
    ] = None,
    limb: Arm = None,
    json: Json = False,
) -> None:
    """Search for the pose that is farthest from singularities and joint limits."""
    import numpy as np

    from limbcast.client.arms import select_arm
    from limbcast_shared.files.robot.loader import load_robot
    from limbcast_shared.kinematics.chain import Chain
    from limbcast_shared.kinematics.start_pose_search import StartPoseSearch

    arm = select_arm(load_robot(robot), limb)
    start = arm.rest_joints if near is None else joints_in(arm, "--near", near)
    search = StartPoseSearch(Chain(arm))
    best = search.best(start)
    joints = joints_out(arm, best.tolist())
    share = 100 * search.rate(np.array(start)).value / search.rate(best).value
    if json:
        print_json({"joints_deg": joints, "start_percent": share})
    else:
        units = mixed_units(arm)
        shown = listed_with_units(joints, units, 1) if units else f"{listed(joints, 1)}°"
        print(f"joints {shown}; the start reaches {share:.0f} % of this pose's ω")


def _figures(report: dict[str, Any], unit: float) -> dict[str, Any]:
    """The report in the command line's units. `unit` is that of the joint nearest to a limit."""
    return {
        **{
            key: report[key]
            for key in ("task", "objective", "open_loop", "seconds", "missed_ticks")
        },
        **{f"{key}_error_mm": report[f"{key}_error"] / MM for key in ("max", "rms", "final")},
        "max_angle_error_deg": math.degrees(report["max_angle_error"]),
        "off_path_percent": 100 * report["off_path_share"],
        **{
            key: report[key]
            for key in ("min_manipulability", "mean_manipulability", "min_objective", "limit_joint")
        },
        "limit_distance_deg": report["limit_distance"] / unit,
        "speed_percent": 100 * report["speed_share"],
        "acceleration_percent": 100 * report["acceleration_share"],
    }


def _describe(figures: dict[str, Any], master: str | None, *, sliding: bool) -> None:
    lines = [
        "{robot}: task {task}, objective {objective}, {loop} loop, {seconds:.1f} s",
        "error           at most {max_error_mm:.2f} mm, rms {rms_error_mm:.2f} mm, "
        "at the end {final_error_mm:.2f} mm",
        "off the path    {off_path_percent:.0f} % of the time, by over 1 mm",
        "orientation     at most {max_angle_error_deg:.2f}° off" * (figures["task"] != "position"),
        "manipulability  at least {min_manipulability:.3g}, on average {mean_manipulability:.3g}",
        "objective       at least {min_objective:.2f}",
        "nearest limit   {limit_joint}, {limit_distance_deg:.2f}{unit} away",
        "limits used     {speed_percent:.0f} % of speed, "
        "{acceleration_percent:.0f} % of acceleration",
        "missed ticks    {missed_ticks}: the machine or the network was busy"
        * bool(figures["missed_ticks"]),
        "Simulated, with virtual joints. To move a running robot, pass --master." * (not master),
    ]
    loop = "open" if figures["open_loop"] else "closed"
    print(
        "\n".join(filter(None, lines)).format(**figures, loop=loop, unit=" mm" if sliding else "°")
    )
