"""Commands for a running robot that has arms."""

import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import limbcast
from limbcast.cli.kinematics import (
    JOINTS_HELP,
    Approach,
    Arm,
    Branch,
    Rpy,
    joints_in,
    joints_out,
    metres,
    mixed_units,
    orientation,
)
from limbcast.cli.options import MM, Force, Json, Master, listed, listed_with_units, print_json
from limbcast_shared.errors import BadInput
from limbcast_shared.protocol.results import MoveResult
from limbcast_shared.transport.address import DEFAULT

if TYPE_CHECKING:
    from limbcast_shared.model.robot import Limb

app = typer.Typer()

_Speed = Annotated[float, typer.Option(min=0.1, max=100, metavar="PERCENT", help="Of full speed.")]


@app.command()
def move(
    xyz: Annotated[
        str | None, typer.Option(metavar="X,Y,Z", help="The tool's place, in millimetres.")
    ] = None,
    rpy: Rpy = None,
    approach: Approach = None,
    roll: Annotated[
        float | None, typer.Option(metavar="DEG", help="The last joint, if it only turns the tool.")
    ] = None,
    joints: Annotated[str | None, typer.Option(metavar="A,B,...", help=JOINTS_HELP)] = None,
    linear: Annotated[bool, typer.Option("--linear", help="Keep the tool on a line.")] = False,
    speed: _Speed = 100,
    tool_speed: Annotated[
        float | None, typer.Option(metavar="MM_S", help="A limit along the line.")
    ] = None,
    branch: Branch = None,
    limb: Arm = None,
    master: Master = DEFAULT,
    json: Json = False,
) -> None:
    """Move an arm to a pose or to joint angles. The whole way is checked first."""
    from limbcast.client.arms import arm_of

    if (xyz is None) == (joints is None):
        raise BadInput("give either --xyz or --joints")
    place = None if xyz is None else metres("--xyz", xyz)
    angles, direction = orientation(rpy, approach)
    with limbcast.connect(master) as robot:
        arm = arm_of(robot, limb)
        arrival = robot.move(
            place,
            angles,
            joints=None if joints is None else joints_in(arm, "--joints", joints),
            approach=direction,
            roll=None if roll is None else math.radians(roll),
            linear=linear,
            speed=speed / 100,
            tool_speed=None if tool_speed is None else tool_speed * MM,
            branch=branch,
            limb=arm.name,
        )
    _report(arm, arrival, json=json)


@app.command()
def grip(limb: Arm = None, master: Master = DEFAULT, json: Json = False) -> None:
    """Close an arm's fingers, or its suction valve."""
    with limbcast.connect(master) as robot:
        holding = robot.grip(limb=limb)
    if json:
        print_json({"holding": holding})
    else:
        print({True: "holding something", False: "closed on nothing", None: "closed"}[holding])


@app.command()
def release(limb: Arm = None, master: Master = DEFAULT) -> None:
    """Open an arm's fingers, or its suction valve."""
    with limbcast.connect(master) as robot:
        robot.release(limb=limb)


@app.command()
def teach(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    seconds: Annotated[
        float | None,
        typer.Option(min=0.2, max=120, metavar="S", help="Record a motion, not single positions."),
    ] = None,
    play: Annotated[bool, typer.Option("--play", help="Play the file back.")] = False,
    speed: _Speed = 100,
    force: Force = False,
    limb: Arm = None,
    master: Master = DEFAULT,
    json: Json = False,
) -> None:
    """Guide a limp arm by hand and record it, or play a recording back."""
    from limbcast.client import teaching
    from limbcast.client.arguments import finite_number
    from limbcast.client.arms import arm_of
    from limbcast_shared.files.text_files import check_writable

    if play and seconds is not None:
        raise BadInput("give --seconds to record, or --play, not both")
    if not play:
        check_writable(file)
        if file.exists() and not force:
            raise BadInput(f"{file} exists: pass --play to play it, or --force to replace it")
    moments = _presses() if seconds is None else finite_number("--seconds", seconds)
    with limbcast.connect(master) as robot:
        arm = arm_of(robot, limb)
        if play:
            _report(arm, teaching.play(robot, arm, file, speed / 100), json=json)
            return
        _ask("Hold the arm: it will go limp. Press Enter when you are ready.")
        if seconds is not None:
            print(f"recording for {seconds:g} s; Ctrl-C ends it early", file=sys.stderr)
        count = teaching.teach(robot, arm, file, moments)
    if json:
        print_json({"file": str(file), "positions": count})
    else:
        print(f"wrote {count} position(s) to {file}" if count else "no position, so no file")


@app.command()
def calibrate(
    robot: Annotated[
        str | None,
        typer.Argument(metavar="[ROBOT]", help="For Dynamixels: the robot file to calibrate."),
    ] = None,
    port: Annotated[
        list[str] | None,
        typer.Option(metavar="DEVICE", help="For Dynamixels: one for all limbs, or one for each."),
    ] = None,
    limb: Arm = None,
    master: Master = DEFAULT,
) -> None:
    """Home a running Katana against its stops, or find the offsets of a robot's Dynamixels."""
    from limbcast.client.arms import arm_of, arms_to_home
    from limbcast.client.robot_base import model_of

    if robot is not None:
        from limbcast_shared.devices.registry import family_of
        from limbcast_shared.files.robot.loader import load_robot

        model = load_robot(robot)
        limbs = model.limbs if limb is None else [model.limb(limb)]
        if all(family_of(each).calibrate for each in limbs):
            from limbcast.cli.bringup import calibrate_servos

            calibrate_servos(robot, port or [], limb)
            return
    if port:
        raise BadInput("a Katana is homed by its slave: start `limbcast up ROBOT --port DEVICE`")
    with limbcast.connect(master) as running:
        status = running.status()
        if robot is not None and status["robot"] != model.name:
            raise BadInput(f"the master at {master} runs {status['robot']}, not {model.name}")
        names = arms_to_home(model_of(running)) if "arms" in status else []
        if not (
            names := [name for name in names if not limb or name == arm_of(running, limb).name]
        ):
            raise BadInput(
                f"{status['robot']} has no Katana to home. For Dynamixels, "
                "end the running robot and use `limbcast calibrate ROBOT --port DEVICE`"
            )
        for name in names:
            print(f"homing {name}: keep its whole range clear", file=sys.stderr)
            running.calibrate(limb=name)


def _ask(prompt: str) -> None:
    if sys.stdin.isatty():
        print(prompt, file=sys.stderr, flush=True)
        sys.stdin.readline()


def _presses() -> Iterator[None]:
    print("Enter keeps a position; q and Enter ends.", file=sys.stderr, flush=True)
    for count, line in enumerate(sys.stdin, 1):
        if line.strip().casefold() == "q":
            return
        yield
        print(f"kept position {count}", file=sys.stderr, flush=True)


def _report(arm: "Limb", arrival: MoveResult, *, json: bool) -> None:
    report: dict[str, Any] = {
        "xyz_mm": [round(value / MM, 3) for value in arrival["xyz"]],
        "joints_deg": [round(value, 3) for value in joints_out(arm, arrival["joints"])],
        "miss_mm": round(arrival["miss"] / MM, 3),
        "branch": arrival["branch"],
        "seconds": round(arrival["seconds"], 2),
    }
    if json:
        print_json(report)
    else:
        joints, units = report["joints_deg"], mixed_units(arm)
        shown = f"({listed_with_units(joints, units, 1)})" if units else f"({listed(joints, 1)})°"
        print(
            f"{arm.name} is at ({listed(report['xyz_mm'], 1)}) mm, {report['miss_mm']:.1f} mm from "
            f"its goal\njoints {shown}, {report['branch']}"
        )
