"""Commands for a running robot that has arms."""

import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import limbcast
from limbcast.cli.kinematics import Approach, Branch, Rpy, joints_in, joints_out
from limbcast.cli.options import MM, Json, Master, listed, numbers, print_json
from limbcast_shared.address import DEFAULT
from limbcast_shared.errors import BadInput

if TYPE_CHECKING:
    from limbcast_shared.robot import Limb

app = typer.Typer()

_Limb = Annotated[
    str | None, typer.Option(metavar="NAME", help="The arm, if there is more than one.")
]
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
    joints: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="Joint angles in degrees, not a place.")
    ] = None,
    linear: Annotated[bool, typer.Option("--linear", help="Keep the tool on a line.")] = False,
    speed: _Speed = 100,
    tool_speed: Annotated[
        float | None, typer.Option(metavar="MM_S", help="A limit along the line.")
    ] = None,
    branch: Branch = None,
    limb: _Limb = None,
    master: Master = DEFAULT,
    json: Json = False,
) -> None:
    """Move an arm to a pose or to joint angles. The whole way is checked first."""
    if (xyz is None) == (joints is None):
        raise BadInput("give either --xyz or --joints")
    place = None if xyz is None else [value * MM for value in numbers("--xyz", xyz, 3)]
    angles = None if rpy is None else list(map(math.radians, numbers("--rpy", rpy, 3)))
    direction = None if approach is None else numbers("--approach", approach, 3)
    with limbcast.connect(master) as robot:
        arm = robot.describe_arm(limb)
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
def grip(limb: _Limb = None, master: Master = DEFAULT, json: Json = False) -> None:
    """Close an arm's fingers, or its suction valve."""
    with limbcast.connect(master) as robot:
        holding = robot.grip(limb=limb)
    if json:
        print_json({"holding": holding})
    else:
        print({True: "holding something", False: "closed on nothing", None: "closed"}[holding])


@app.command()
def release(limb: _Limb = None, master: Master = DEFAULT) -> None:
    """Open an arm's fingers, or its suction valve."""
    with limbcast.connect(master) as robot:
        robot.release(limb=limb)


@app.command()
def teach(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="Record a motion, not single positions.")
    ] = None,
    play: Annotated[bool, typer.Option("--play", help="Play the file back.")] = False,
    speed: _Speed = 100,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    limb: _Limb = None,
    master: Master = DEFAULT,
    json: Json = False,
) -> None:
    """Guide a limp arm by hand and record it, or play a recording back."""
    if play and seconds is not None:
        raise BadInput("give --seconds to record, or --play, not both")
    if not play and file.exists() and not force:
        raise BadInput(f"{file} exists: pass --play to play it, or --force to replace it")
    with limbcast.connect(master) as robot:
        arm = robot.describe_arm(limb)
        if play:
            _report(arm, robot.play(file, speed=speed / 100, limb=arm.name), json=json)
            return
        _ask("Hold the arm: it will go limp. Press Enter when you are ready.")
        at = _presses() if seconds is None else None
        if seconds is not None:
            print(f"recording for {seconds:g} s; Ctrl-C ends it early", file=sys.stderr)
        count = robot.teach(file, seconds=seconds, at=at, limb=arm.name)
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
    limb: _Limb = None,
    master: Master = DEFAULT,
) -> None:
    """Home a running Katana against its stops, or find the offsets of a robot's Dynamixels."""
    if robot is not None:
        from limbcast_shared.robot_file import load_robot

        model = load_robot(robot)
        limbs = model.limbs if limb is None else [model.limb(limb)]
        if all(each.bus.driver == "dynamixel" for each in limbs):
            from limbcast.cli.bringup import calibrate_servos

            calibrate_servos(robot, port or [], limb)
            return
    if port:
        raise BadInput("a Katana is homed by its slave: start `limbcast up ROBOT --port DEVICE`")
    with limbcast.connect(master) as running:
        status = running.status()
        if robot is not None and status["robot"] != model.name:
            raise BadInput(f"the master at {master} runs {status['robot']}, not {model.name}")
        names = [limb] if limb else list(status.get("arms", ()))
        katanas = [a.name for a in map(running.describe_arm, names) if a.bus.driver == "katana"]
        if not katanas:
            raise BadInput(
                f"{status['robot']} has no Katana to home. For Dynamixels, "
                "end the running robot and use `limbcast calibrate ROBOT --port DEVICE`"
            )
        for name in katanas:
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


def _report(arm: "Limb", arrival: dict[str, Any], *, json: bool) -> None:
    report = {
        "xyz_mm": [round(value / MM, 3) for value in arrival["xyz"]],
        "joints_deg": [round(value, 3) for value in joints_out(arm, arrival["joints"])],
        "miss_mm": round(arrival["miss"] / MM, 3),
        "branch": arrival["branch"],
        "seconds": round(arrival["seconds"], 2),
    }
    if json:
        print_json(report)
    else:
        print(
            f"{arm.name} is at ({listed(report['xyz_mm'], 1)}) mm, {report['miss_mm']:.1f} mm from "
            f"its goal\njoints ({listed(report['joints_deg'], 1)})°, {report['branch']}"
        )
