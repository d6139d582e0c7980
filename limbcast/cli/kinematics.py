"""The commands `fk` and `ik`, for forward and inverse kinematics. They need no running robot.

A solution's "branch" is the limb's configuration, such as elbow above or below.
`limbcast.kinematics` lists the branches.
"""

import math
from typing import Annotated

import typer

import limbcast
from limbcast.cli.options import (
    JOINTS_HELP,
    MM,
    Approach,
    Branch,
    Json,
    RobotName,
    Rpy,
    format_numbers,
    format_table,
    joints_in_user_units,
    load_model,
    mixed_units,
    parse_joints,
    parse_orientation,
    parse_point,
    print_result,
)

app = typer.Typer()

_Limb = Annotated[str, typer.Argument(metavar="LIMB")]
_Local = Annotated[bool, typer.Option("--local", help="In the limb's base frame.")]


@app.command()
def fk(
    robot: RobotName,
    limb: _Limb,
    joints: Annotated[str, typer.Option(metavar="A,B,...", help=JOINTS_HELP)],
    local: _Local = False,
    json: Json = False,
) -> None:
    """Where the foot or tool is for given joint angles."""
    limb_model = load_model(robot).limb(limb)
    pose = limbcast.LimbKinematics(limb_model).fk(
        parse_joints(limb_model, "--joints", joints), local=local
    )
    xyz, rpy = [value / MM for value in pose.xyz], list(map(math.degrees, pose.rpy))
    print_result(
        {"xyz_mm": xyz, "rpy_deg": rpy},
        f"xyz  {format_numbers(xyz, 3)} mm\nrpy  {format_numbers(rpy, 3)} °",
        as_json=json,
    )


@app.command()
def ik(
    robot: RobotName,
    limb: _Limb,
    xyz: Annotated[str, typer.Option(metavar="X,Y,Z", help="The point, in millimetres.")],
    rpy: Rpy = None,
    approach: Approach = None,
    near: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="Sort by nearness to these joints.")
    ] = None,
    branch: Branch = None,
    local: _Local = False,
    json: Json = False,
) -> None:
    """Every set of joint angles that reaches a point or a pose, nearest first."""
    limb_model = load_model(robot).limb(limb)
    point, (angles, direction) = parse_point("--xyz", xyz), parse_orientation(rpy, approach)
    solutions = limbcast.LimbKinematics(limb_model).ik_solutions(
        point,
        angles,
        approach=direction,
        near=parse_joints(limb_model, "--near", near) if near else None,
        branch=branch,
        local=local,
    )
    found = [
        (solution.branch, joints_in_user_units(limb_model, solution.joints))
        for solution in solutions
    ]
    # The units stay in the heading, so that a row can be copied into --joints.
    units = mixed_units(limb_model)
    heading = f"joints ({', '.join(units)})" if units else "joints °"
    print_result(
        {"solutions": [{"joints_deg": joints, "branch": name} for name, joints in found]},
        format_table(["branch", heading], [(name, format_numbers(q, 3)) for name, q in found]),
        as_json=json,
    )
