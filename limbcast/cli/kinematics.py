"""The commands `fk` and `ik`, and how the command line reads and writes poses and joints."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from limbcast.cli.options import (
    MM,
    Json,
    RobotName,
    format_numbers,
    format_table,
    parse_numbers,
    print_json,
)

if TYPE_CHECKING:
    from limbcast_shared.model.robot import Limb

app = typer.Typer()

JOINTS_HELP = "Joint positions in degrees, or in millimetres for joints that slide."
_Limb = Annotated[str, typer.Argument(metavar="LIMB")]
_Local = Annotated[bool, typer.Option("--local", help="In the limb's base frame.")]
Rpy = Annotated[
    str | None, typer.Option(metavar="R,P,Y", help="The orientation, in degrees about x, y and z.")
]
Approach = Annotated[
    str | None, typer.Option(metavar="X,Y,Z", help="Only the way the tool points: 0,0,-1 is down.")
]
Branch = Annotated[str | None, typer.Option(metavar="NAME", help="Only this configuration.")]
Arm = Annotated[str | None, typer.Option(metavar="NAME", help="The arm, if there are several.")]


@app.command()
def fk(
    robot: RobotName,
    limb: _Limb,
    joints: Annotated[str, typer.Option(metavar="A,B,...", help=JOINTS_HELP)],
    local: _Local = False,
    json: Json = False,
) -> None:
    """Where the foot or tool is for given joint angles."""
    from limbcast.kinematics import LimbKinematics

    model = _load_limb(robot, limb)
    pose = LimbKinematics(model).fk(joints_in(model, "--joints", joints), local=local)
    xyz, rpy = [value / MM for value in pose.xyz], list(map(math.degrees, pose.rpy))
    if json:
        print_json({"xyz_mm": xyz, "rpy_deg": rpy})
    else:
        print(f"xyz  {format_numbers(xyz, 3)} mm\nrpy  {format_numbers(rpy, 3)} °")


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
    from limbcast.kinematics import LimbKinematics

    model = _load_limb(robot, limb)
    point, (angles, direction) = metres("--xyz", xyz), orientation(rpy, approach)
    solutions = LimbKinematics(model).ik_solutions(
        point,
        angles,
        approach=direction,
        near=joints_in(model, "--near", near) if near else None,
        branch=branch,
        local=local,
    )
    found = [(solution.branch, joints_out(model, solution.joints)) for solution in solutions]
    if json:
        print_json({"solutions": [{"joints_deg": q, "branch": branch} for branch, q in found]})
    else:
        # The units stay in the heading, so that a row can be copied into --joints.
        units = mixed_units(model)
        heading = f"joints ({', '.join(units)})" if units else "joints °"
        print(
            format_table(
                ["branch", heading], ((branch, format_numbers(q, 3)) for branch, q in found)
            )
        )


def _load_limb(robot: str, limb: str) -> "Limb":
    from limbcast_shared.files.robot.loader import load_robot

    return load_robot(robot).limb(limb)


def metres(option: str, text: str) -> list[float]:
    """Read a point that is typed in millimetres, and give it in metres."""
    return [value * MM for value in parse_numbers(option, text, 3)]


def orientation(
    rpy: str | None, approach: str | None
) -> tuple[list[float] | None, list[float] | None]:
    """Read the options `--rpy` and `--approach`, as radians and as a vector."""
    return (
        None if rpy is None else list(map(math.radians, parse_numbers("--rpy", rpy, 3))),
        None if approach is None else parse_numbers("--approach", approach, 3),
    )


def joints_in(limb: "Limb", option: str, text: str) -> list[float]:
    """Read joints that are typed in degrees or millimetres, and give them in SI units."""
    values = zip(limb.joints, parse_numbers(option, text, len(limb.joints)), strict=True)
    return [value * joint.unit for joint, value in values]


def joints_out(limb: "Limb", positions: Sequence[float]) -> list[float]:
    """Convert joints from SI units to degrees, or to millimetres if they slide."""
    return [value / joint.unit for joint, value in zip(limb.joints, positions, strict=True)]


def mixed_units(limb: "Limb") -> list[str] | None:
    """Give each joint's unit, "deg" or "mm", if any joint slides. None if all of them turn."""
    units = ["mm" if joint.prismatic else "deg" for joint in limb.joints]
    return units if "mm" in units else None
