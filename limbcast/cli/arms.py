"""The commands for a running robot's arms, such as `move`, `grip`, `teach` and `mirror`."""

import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import limbcast
from limbcast.cli.options import (
    JOINTS_HELP,
    MM,
    Approach,
    Arm,
    Branch,
    Force,
    Json,
    Master,
    Rpy,
    format_numbers,
    format_with_units,
    joints_in_user_units,
    load_model,
    mixed_units,
    parse_joints,
    parse_orientation,
    parse_point,
    print_result,
    require_positive,
)
from limbcast.cli.running import SensorPortOptions
from limbcast_shared.errors import BadInput
from limbcast_shared.protocol.results import MoveResult
from limbcast_shared.transport.address import DEFAULT_ADDRESS

if TYPE_CHECKING:
    from limbcast_shared.model.robot import Limb

app = typer.Typer()

_Speed = Annotated[float, typer.Option(min=0.1, max=100, metavar="PERCENT", help="Of full speed.")]


@app.command()
def move(
    xyz: Annotated[
        str | None, typer.Option(metavar="X,Y,Z", help="The tool's position, in millimetres.")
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
    master: Master = DEFAULT_ADDRESS,
    json: Json = False,
) -> None:
    """Move an arm to a pose or to joint angles. The whole path is checked first."""
    from limbcast.client.arms import arm_of

    if (xyz is None) == (joints is None):
        raise BadInput("give either --xyz or --joints")
    position = None if xyz is None else parse_point("--xyz", xyz)
    angles, direction = parse_orientation(rpy, approach)
    with limbcast.connect(master) as robot:
        arm = arm_of(robot, limb)
        arrival = robot.move(
            position,
            angles,
            joints=None if joints is None else parse_joints(arm, "--joints", joints),
            approach=direction,
            roll=None if roll is None else math.radians(roll),
            linear=linear,
            speed=speed / 100,
            tool_speed=None if tool_speed is None else tool_speed * MM,
            branch=branch,
            limb=arm.name,
        )
    _print_arrival(arm, arrival, json=json)


@app.command()
def grip(limb: Arm = None, master: Master = DEFAULT_ADDRESS, json: Json = False) -> None:
    """Close an arm's fingers, or its suction valve."""
    with limbcast.connect(master) as robot:
        holding = robot.grip(limb=limb)
    text = {True: "holding something", False: "closed on nothing", None: "closed"}[holding]
    print_result({"holding": holding}, text, as_json=json)


@app.command()
def release(limb: Arm = None, master: Master = DEFAULT_ADDRESS) -> None:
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
    master: Master = DEFAULT_ADDRESS,
    json: Json = False,
) -> None:
    """Guide a limp arm by hand and record it, or play a recording back."""
    from limbcast.client import teaching
    from limbcast.client.arms import arm_of
    from limbcast_shared.files.text_files import check_writable

    if play and seconds is not None:
        raise BadInput("give --seconds to record, or --play, not both")
    if not play:
        check_writable(file)
        if file.exists() and not force:
            raise BadInput(f"{file} exists: pass --play to play it, or --force to replace it")
    require_positive("--seconds", seconds)  # Typer's `min` and `max` let `nan` through.
    with limbcast.connect(master) as robot:
        arm = arm_of(robot, limb)
        if play:
            _print_arrival(arm, teaching.play(robot, arm, file, speed / 100), json=json)
            return
        _wait_for_enter("Hold the arm: it will go limp. Press Enter when you are ready.")
        if seconds is not None:
            print(f"recording for {seconds:g} s; Ctrl-C ends it early", file=sys.stderr)
        # Record for some seconds, or else keep one position at each press of Enter.
        count = teaching.teach(robot, arm, file, seconds or _enter_presses())
    text = f"wrote {count} position(s) to {file}" if count else "no position, so no file"
    print_result({"file": str(file), "positions": count}, text, as_json=json)


@app.command()
def mirror(
    leader: Annotated[str, typer.Argument(metavar="LEADER", help="The arm that you guide.")],
    follower: Annotated[str, typer.Argument(metavar="FOLLOWER", help="The arm that copies it.")],
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="How long. By default, until Ctrl-C.")
    ] = None,
    master: Master = DEFAULT_ADDRESS,
) -> None:
    """Guide one limp arm by hand, while another copies its joints and its grip."""
    from limbcast.client.arms import arm_of

    require_positive("--seconds", seconds)
    with limbcast.connect(master) as robot:
        leading, following = arm_of(robot, leader).name, arm_of(robot, follower).name
        _wait_for_enter(f"Hold {leading}: it will go limp, and {following} will move. Press Enter.")
        robot.mirror(leading, following, seconds=seconds)


@app.command()
def calibrate(
    robot: Annotated[
        str | None,
        typer.Argument(metavar="[ROBOT]", help="To find offsets: the robot file to calibrate."),
    ] = None,
    port: Annotated[
        list[str] | None,
        typer.Option(metavar="DEVICE", help="To find offsets: one for all limbs, or one for each."),
    ] = None,
    limb: Arm = None,
    sensors: Annotated[
        bool, typer.Option("--sensors", help="Calibrate the IMU and the foot switches instead.")
    ] = False,
    sensor_port: SensorPortOptions = None,
    force: Annotated[
        bool, typer.Option("--force", help="Home even with something within the arm's reach.")
    ] = False,
    master: Master = DEFAULT_ADDRESS,
) -> None:
    """Calibrate a robot's servos or sensors, or home a running arm such as a Katana."""
    from limbcast.cli.bringup import calibrate_sensors, calibrate_servos
    from limbcast_shared.devices.registry import family_of

    if sensors or sensor_port:
        if robot is None or port or limb:
            raise BadInput("to calibrate sensors, name a robot file, and give no --port or --limb")
        calibrate_sensors(robot, sensor_port or [])
        return
    # `calibrate` has two more jobs. If the named robot's device families can measure servo
    # offsets, it does that, directly on the ports. Otherwise a running master homes its arms.
    expected_robot = None
    if robot is not None:
        model = load_model(robot)
        expected_robot = model.name
        limbs = model.limbs if limb is None else [model.limb(limb)]
        if all(family_of(each).calibrate for each in limbs):
            calibrate_servos(robot, port or [], limb)
            return
    if port:
        raise BadInput("an arm is homed by its slave: start `limbcast up ROBOT --port DEVICE`")
    _home_arms(master, expected_robot, limb, force=force)


def _home_arms(master: str, expected_robot: str | None, limb: str | None, *, force: bool) -> None:
    """Home the arm `limb` of a running robot, or else each arm that needs it, one by one."""
    from limbcast.client.arms import arms_to_home
    from limbcast.client.robot_base import model_of

    with limbcast.connect(master) as robot:
        model = model_of(robot)
        if expected_robot not in (None, model.name):
            raise BadInput(f"the master at {master} runs {model.name}, not {expected_robot}")
        wanted = [model.limb(limb).name] if limb else model.limb_names
        names = [name for name in arms_to_home(model) if name in wanted]
        if not names:
            raise BadInput(
                f"{model.name} has no arm to home. To find its servos' offsets, "
                "end the running robot and use `limbcast calibrate ROBOT --port DEVICE`"
            )
        for name in names:
            print(f"homing {name}: keep its whole range clear", file=sys.stderr)
            robot.calibrate(limb=name, force=force)


def _wait_for_enter(prompt: str) -> None:
    """Ask a user at a terminal to press Enter. A script is not asked."""
    if sys.stdin.isatty():
        print(prompt, file=sys.stderr, flush=True)
        sys.stdin.readline()


def _enter_presses() -> Iterator[None]:
    """Yield each time that the user presses Enter, until the line is `q` or the input ends."""
    print("Enter keeps a position; q and Enter ends.", file=sys.stderr, flush=True)
    for count, line in enumerate(sys.stdin, 1):
        if line.strip().casefold() == "q":
            return
        yield
        print(f"kept position {count}", file=sys.stderr, flush=True)


def _print_arrival(arm: "Limb", arrival: MoveResult, *, json: bool) -> None:
    """Print where a move has ended. The "miss" is the tool's distance from its goal."""
    xyz_mm = [round(value / MM, 3) for value in arrival["xyz"]]
    joints = [round(value, 3) for value in joints_in_user_units(arm, arrival["joints"])]
    miss_mm = round(arrival["miss"] / MM, 3)
    units, branch = mixed_units(arm), arrival["branch"]
    shown = (
        f"({format_with_units(joints, units, 1)})" if units else f"({format_numbers(joints, 1)})°"
    )
    print_result(
        {
            "xyz_mm": xyz_mm,
            "joints_deg": joints,
            "miss_mm": miss_mm,
            "branch": branch,
            "seconds": round(arrival["seconds"], 2),
        },
        f"{arm.name} is at ({format_numbers(xyz_mm, 1)}) mm, {miss_mm:.1f} mm from its goal\n"
        f"joints {shown}, {branch}",
        as_json=json,
    )
