"""The commands for a robot's legs.

`stand`, `sit`, `drive`, `go`, `gait` and `pose` each make one call of the Python API on a running
robot. `trial` needs no running robot, because it simulates its own.
"""

import math
import sys
from typing import Annotated

import typer

import limbcast
from limbcast.cli.control import connected_robot
from limbcast.cli.options import (
    MM,
    Json,
    Master,
    RobotName,
    TerrainName,
    format_numbers,
    format_table,
    print_result,
    require_positive,
)
from limbcast_shared.errors import BadInput
from limbcast_shared.transport.address import DEFAULT_ADDRESS

app = typer.Typer()

_UNTIL_INTERRUPTED = 1e9  # Seconds. It stands for no limit, since `Robot.wait` refuses infinity.

_Vx = Annotated[float, typer.Option(metavar="MM_S", help="Forward speed.")]
_Vy = Annotated[float, typer.Option(metavar="MM_S", help="Speed to the left.")]
_Turn = Annotated[float, typer.Option(metavar="DEG_S", help="Turning rate to the left.")]
_Shift = Annotated[float, typer.Option(metavar="MM", help="Along this axis.")]
_Tilt = Annotated[float, typer.Option(metavar="DEG", help="About x, y and z in turn.")]
_Leg = Annotated[str, typer.Argument(help="The leg's name, such as left_front.")]
_Timeout = Annotated[float, typer.Option(metavar="S", help="How long to wait for missing slaves.")]


@app.command()
def stand(timeout: _Timeout = 10, master: Master = DEFAULT_ADDRESS, json: Json = False) -> None:
    """Get up from wherever the legs are, and return once the robot stands."""
    with connected_robot(master, json) as robot:
        robot.stand(timeout=timeout)


@app.command()
def sit(timeout: _Timeout = 10, master: Master = DEFAULT_ADDRESS, json: Json = False) -> None:
    """Stop, and lower the body to the floor."""
    with connected_robot(master, json) as robot:
        robot.sit(timeout=timeout)


@app.command()
def drive(
    vx: _Vx = 0,
    vy: _Vy = 0,
    turn: _Turn = 0,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="How long. By default, until Ctrl-C.")
    ] = None,
    master: Master = DEFAULT_ADDRESS,
    json: Json = False,
) -> None:
    """Walk, and return once the robot has stopped again."""
    require_positive("--seconds", seconds)
    if not (vx or vy or turn):
        raise BadInput("give a velocity: --vx, --vy or --turn")
    _hint_if_metres("mm/s", vx=vx, vy=vy)
    with connected_robot(master, json) as robot:
        robot.drive(vx * MM, vy * MM, math.radians(turn))
        robot.wait(seconds or _UNTIL_INTERRUPTED)
        robot.stop()


@app.command()
def go(
    x: Annotated[float, typer.Option(metavar="MM", help="How far ahead.")] = 0,
    y: Annotated[float, typer.Option(metavar="MM", help="How far to the left.")] = 0,
    heading: Annotated[float, typer.Option(metavar="DEG", help="The turn to the left there.")] = 0,
    speed: Annotated[float, typer.Option(metavar="MM_S", min=12, help="The top speed.")] = 100,
    master: Master = DEFAULT_ADDRESS,
    json: Json = False,
) -> None:
    """Walk to a place, as seen from where the robot is, and return once it stands there."""
    if not (x or y or heading):
        raise BadInput("give a place or a turn: --x, --y or --heading")
    _hint_if_metres("mm", x=x, y=y)
    with connected_robot(master, json) as robot:
        robot.go(x * MM, y * MM, math.radians(heading), speed=speed * MM)


@app.command()
def gait(
    name: Annotated[str, typer.Argument(help="A name, or a file in the master's gaits folder.")],
    master: Master = DEFAULT_ADDRESS,
    json: Json = False,
) -> None:
    """Swap the gait, standing or walking."""
    with connected_robot(master, json) as robot:
        robot.use_gait(name)


@app.command()
def pose(
    x: _Shift = 0,
    y: _Shift = 0,
    z: _Shift = 0,
    roll: _Tilt = 0,
    pitch: _Tilt = 0,
    yaw: _Tilt = 0,
    master: Master = DEFAULT_ADDRESS,
    json: Json = False,
) -> None:
    """Shift and tilt the body over its feet, standing or walking. With no options, level it."""
    _hint_if_metres("mm", x=x, y=y, z=z)
    roll, pitch, yaw = map(math.radians, (roll, pitch, yaw))
    with connected_robot(master, json) as robot:
        robot.pose(x=x * MM, y=y * MM, z=z * MM, roll=roll, pitch=pitch, yaw=yaw)


@app.command()
def lift_leg(leg: _Leg, master: Master = DEFAULT_ADDRESS) -> None:
    """Raise one foot, so that `move --limb LEG` can use the leg like an arm."""
    with limbcast.connect(master) as robot:
        robot.lift_leg(leg)


@app.command()
def lower_leg(leg: _Leg, master: Master = DEFAULT_ADDRESS) -> None:
    """Put a lifted leg back into the stance."""
    with limbcast.connect(master) as robot:
        robot.lower_leg(leg)


@app.command()
def trial(
    robot: RobotName,
    gait: Annotated[str | None, typer.Option(help="A gait's name or file.")] = None,
    vx: _Vx = 0,
    vy: _Vy = 0,
    turn: _Turn = 0,
    seconds: Annotated[float, typer.Option(metavar="S", help="How long to walk.")] = 6,
    friction: Annotated[float | None, typer.Option(help="Of the floor.")] = None,
    mass_scale: Annotated[float, typer.Option(help="Multiplies every mass.")] = 1,
    terrain: TerrainName = None,
    json: Json = False,
) -> None:
    """Walk once in physics, faster than real time, and report what was measured."""
    _hint_if_metres("mm/s", vx=vx, vy=vy)
    result = limbcast.trial(
        robot,
        gait=gait,
        vx=vx * MM,
        vy=vy * MM,
        turn=math.radians(turn),
        seconds=seconds,
        friction=friction,
        mass_scale=mass_scale,
        terrain=terrain,
    )
    print_trial(result, json)


def print_trial(result: "limbcast.Trial", json: bool, **more: object) -> None:
    """Print what a trial measured, as a table or as JSON. `more` adds keys to the JSON."""
    from limbcast.experiments.trials import journey_report, trial_report, velocity_report
    from limbcast_sim.walk_measurement import has_tipped

    report = trial_report(result) | journey_report(result)
    if result.stopped:
        print(f"the robot gave up: {result.stopped}", file=sys.stderr)
    if has_tipped(result):
        print("the robot tipped: at times its feet did not carry it", file=sys.stderr)
    rows = [
        (key, format_numbers(value, 1) if isinstance(value, list) else value)
        for key, value in report.items()
        if key != "stopped"
    ]
    print_result(
        report | {"planned": velocity_report(*result.planned), **more},
        format_table(["measured in MuJoCo", ""], rows),
        as_json=json,
    )


def _hint_if_metres(unit: str, **options: float) -> None:
    """Print a hint if all numbers are below 1, which suggests that the user meant metres.

    That is an easy mistake, since the Python API does take metres.

    Args:
        unit: What the options are in: "mm" or "mm/s".
        **options: Their values, by their names.
    """
    name, value = max(options.items(), key=lambda option: abs(option[1]))
    if 0 < abs(value) < 1:
        hint = f"for {value:g} {unit.replace('mm', 'm')}, write --{name} {value / MM:g}"
        print(f"note: --{name} is in {unit}; {hint}", file=sys.stderr)
