"""Forward and inverse kinematics, with no robot running."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from limbcast.cli.options import MM, Json, RobotName, listed, numbers, print_json, table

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
    from limbcast_shared.files.robot.loader import load_robot
    from limbcast_shared.kinematics.chain import Chain
    from limbcast_shared.transforms import to_rpy

    model = load_robot(robot).limb(limb)
    chain, angles = Chain(model), joints_in(model, "--joints", joints)
    pose = chain.tip_pose(angles) if local else chain.global_tip_pose(angles)
    xyz, rpy = (pose[:3, 3] / MM).tolist(), list(map(math.degrees, to_rpy(pose)))
    if json:
        print_json({"xyz_mm": xyz, "rpy_deg": rpy})
    else:
        print(f"xyz  {listed(xyz, 3)} mm\nrpy  {listed(rpy, 3)} °")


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
    from limbcast_shared.files.robot.loader import load_robot
    from limbcast_shared.kinematics.chain import Chain
    from limbcast_shared.kinematics.solver import IKSolver
    from limbcast_shared.kinematics.target import typed_target

    model = load_robot(robot).limb(limb)
    chain = Chain(model)
    target = typed_target(metres("--xyz", xyz), *orientation(rpy, approach))
    if not local:
        target = target.transformed(chain.base_from_global)
    start = joints_in(model, "--near", near) if near else model.home or [0.0] * len(model.joints)
    solutions = IKSolver(chain).solve(target, start, branch=branch)
    found = [(solution.branch, joints_out(model, solution.joints)) for solution in solutions]
    if json:
        print_json({"solutions": [{"joints_deg": q, "branch": branch} for branch, q in found]})
    else:
        # The units stay in the heading, so that a row can be copied into --joints.
        units = mixed_units(model)
        heading = f"joints ({', '.join(units)})" if units else "joints °"
        print(table(["branch", heading], ((branch, listed(q, 3)) for branch, q in found)))


def metres(option: str, text: str) -> list[float]:
    return [value * MM for value in numbers(option, text, 3)]


def orientation(
    rpy: str | None, approach: str | None
) -> tuple[list[float] | None, list[float] | None]:
    return (
        None if rpy is None else list(map(math.radians, numbers("--rpy", rpy, 3))),
        None if approach is None else numbers("--approach", approach, 3),
    )


def joints_in(limb: "Limb", option: str, text: str) -> list[float]:
    """Typed joint positions in SI units. They are in degrees, or in millimetres if they slide."""
    values = zip(limb.joints, numbers(option, text, len(limb.joints)), strict=True)
    return [value * joint.unit for joint, value in values]


def joints_out(limb: "Limb", positions: Sequence[float]) -> list[float]:
    return [value / joint.unit for joint, value in zip(limb.joints, positions, strict=True)]


def mixed_units(limb: "Limb") -> list[str] | None:
    """Give each joint's unit, "deg" or "mm", if any joint slides. None if all of them turn."""
    units = ["mm" if joint.prismatic else "deg" for joint in limb.joints]
    return units if "mm" in units else None
