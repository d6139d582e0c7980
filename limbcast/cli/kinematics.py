"""Forward and inverse kinematics, with no robot running."""

import math
from typing import Annotated

import typer

from limbcast.cli.options import MM, Json, RobotName, listed, numbers, print_json, table
from limbcast_shared.errors import BadInput

app = typer.Typer()

_Limb = Annotated[str, typer.Argument(metavar="LIMB")]
_Local = Annotated[bool, typer.Option("--local", help="In the limb's base frame.")]


@app.command()
def fk(
    robot: RobotName,
    limb: _Limb,
    joints: Annotated[str, typer.Option(metavar="A,B,...", help="Joint angles in degrees.")],
    local: _Local = False,
    json: Json = False,
) -> None:
    """Where the foot or tool is for given joint angles."""
    from limbcast_shared.kinematics.chain import Chain
    from limbcast_shared.robot_file import load_robot
    from limbcast_shared.transforms import rpy_of

    chain = Chain(load_robot(robot).limb(limb))
    angles = list(map(math.radians, numbers("--joints", joints, len(chain.joints))))
    pose = chain.tip(angles) if local else chain.global_tip(angles)
    xyz, rpy = (pose[:3, 3] / MM).tolist(), list(map(math.degrees, rpy_of(pose)))
    if json:
        print_json({"xyz_mm": xyz, "rpy_deg": rpy})
    else:
        print(f"xyz  {listed(xyz, 3)} mm\nrpy  {listed(rpy, 3)} °")


@app.command()
def ik(
    robot: RobotName,
    limb: _Limb,
    xyz: Annotated[str, typer.Option(metavar="X,Y,Z", help="The point, in millimetres.")],
    near: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="Sort by nearness to these angles.")
    ] = None,
    local: _Local = False,
    json: Json = False,
) -> None:
    """Every set of joint angles that reaches a point, nearest first."""
    from limbcast_shared.kinematics.chain import Chain
    from limbcast_shared.kinematics.turret import Turret
    from limbcast_shared.robot_file import load_robot
    from limbcast_shared.transforms import apply

    chain = Chain(load_robot(robot).limb(limb))
    turret = Turret.of(chain)
    if turret is None or len(chain.joints) != 3:
        raise BadInput(f"{limb} is no leg of three joints")
    point = [value * MM for value in numbers("--xyz", xyz, 3)]
    if not local:
        point = apply(chain.base_from_global, point).tolist()
    start = list(map(math.radians, numbers("--near", near or "0,0,0", 3)))
    found = [(s.branch, list(map(math.degrees, s.joints))) for s in turret.solve(point, start)]
    if json:
        print_json({"solutions": [{"joints_deg": q, "branch": branch} for branch, q in found]})
    else:
        print(table(["branch", "joints °"], ((branch, listed(q, 3)) for branch, q in found)))
