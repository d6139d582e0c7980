"""The command `track` has an arm follow a timed path, and `best-pose` finds where to start one.

Here, a "task" says what is tracked: the tool's position, also its direction (level), or its whole
pose. The "objective" is the score that the controller raises with the arm's spare joints.
Manipulability measures how far the arm is from a singularity. The score ω of `best-pose` is the
manipulability times a factor that falls to zero at the joint limits. See docs/tracking.md.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import limbcast
from limbcast.cli.options import (
    MM,
    Arm,
    Json,
    RobotName,
    format_numbers,
    format_with_units,
    joints_in_user_units,
    load_model,
    mixed_units,
    parse_joints,
    print_result,
)
from limbcast_shared.errors import BadInput

app = typer.Typer()

_MAX_SAG_DEGREES = 2.5  # The most by which `--sag` lets a simulated joint miss its goal.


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
    from limbcast.client.arms import arm_of
    from limbcast.launcher.virtual_rig import tracking_rig
    from limbcast_shared.files.path.reader import read_path

    model, rows = load_model(robot).require_arms(), read_path(path).tolist()
    if plot is not None:
        check_plot(plot)
    if not abs(sag) <= _MAX_SAG_DEGREES or (sag and master):
        raise BadInput(f"--sag takes up to {_MAX_SAG_DEGREES} degrees, and only without --master")
    client = limbcast.connect(master) if master else tracking_rig(model, math.radians(sag)).client()
    with client:
        if (running := client.status()["robot"]) != model.name:
            raise BadInput(f"the master at {master} runs {running}, not {model.name}")
        arm = arm_of(client, limb)
        report = client.track(rows, task=task, objective=objective, open_loop=open_loop, limb=limb)
    # The joint that came nearest to a limit. Its kind decides the unit of that distance.
    joint = next(joint for joint in arm.joints if joint.name == report["limit_joint"])
    figures = {
        "robot": model.name,
        "simulated": not master,
        **_in_command_line_units(report, joint.unit),
    }
    print_result(figures, _report_text(figures, " mm" if joint.prismatic else "°"), as_json=json)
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
    from limbcast_shared.kinematics.chain import Chain
    from limbcast_shared.kinematics.start_pose_search import StartPoseSearch

    arm = select_arm(load_model(robot), limb)
    start = arm.rest_joints if near is None else parse_joints(arm, "--near", near)
    search = StartPoseSearch(Chain(arm))
    best = search.best(start)
    joints = joints_in_user_units(arm, best.tolist())
    start_percent = 100 * search.rate(np.array(start)).value / search.rate(best).value
    units = mixed_units(arm)
    shown = format_with_units(joints, units, 1) if units else f"{format_numbers(joints, 1)}°"
    print_result(
        {"joints_deg": joints, "start_percent": start_percent},
        f"joints {shown}; the start reaches {start_percent:.0f} % of this pose's ω",
        as_json=json,
    )


def _in_command_line_units(report: Mapping[str, Any], joint_unit: float) -> dict[str, Any]:
    """Convert a report. `joint_unit` is `Joint.unit` of the joint that came nearest to a limit."""
    return {
        "task": report["task"],
        "objective": report["objective"],
        "open_loop": report["open_loop"],
        "seconds": report["seconds"],
        "missed_ticks": report["missed_ticks"],
        "max_error_mm": report["max_error"] / MM,
        "rms_error_mm": report["rms_error"] / MM,
        "final_error_mm": report["final_error"] / MM,
        "max_angle_error_deg": math.degrees(report["max_angle_error"]),
        "off_path_percent": 100 * report["off_path_share"],
        "min_manipulability": report["min_manipulability"],
        "mean_manipulability": report["mean_manipulability"],
        "min_objective": report["min_objective"],
        "limit_joint": report["limit_joint"],
        "limit_distance_deg": report["limit_distance"] / joint_unit,
        "speed_percent": 100 * report["speed_share"],
        "acceleration_percent": 100 * report["acceleration_share"],
    }


def _report_text(figures: dict[str, Any], joint_unit: str) -> str:
    """Fill the figures into a line of text each. A line that does not apply is left out."""
    orientation = "orientation     at most {max_angle_error_deg:.2f}° off"
    missed = "missed ticks    {missed_ticks}: the machine or the network was busy"
    simulated = "Simulated, with virtual joints. To move a running robot, pass --master."
    lines = [
        "{robot}: task {task}, objective {objective}, {loop} loop, {seconds:.1f} s",
        "error           at most {max_error_mm:.2f} mm, rms {rms_error_mm:.2f} mm, "
        "at the end {final_error_mm:.2f} mm",
        "off the path    {off_path_percent:.0f} % of the time, by over 1 mm",
        orientation if figures["task"] != "position" else None,
        "manipulability  at least {min_manipulability:.3g}, on average {mean_manipulability:.3g}",
        "objective       at least {min_objective:.2f}",
        "nearest limit   {limit_joint}, {limit_distance_deg:.2f}{unit} away",
        "limits used     {speed_percent:.0f} % of speed, "
        "{acceleration_percent:.0f} % of acceleration",
        missed if figures["missed_ticks"] else None,
        simulated if figures["simulated"] else None,
    ]
    loop = "open" if figures["open_loop"] else "closed"
    return "\n".join(filter(None, lines)).format(**figures, loop=loop, unit=joint_unit)
