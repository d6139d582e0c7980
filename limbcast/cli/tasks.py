"""Commands that have arms pick things up."""

import math
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

import limbcast
from limbcast.cli.kinematics import metres
from limbcast.cli.options import (
    MM,
    Json,
    Master,
    format_numbers,
    format_table,
    parse_numbers,
    print_json,
)
from limbcast_shared.errors import BadInput, Fault, NoConnection, Refused
from limbcast_shared.protocol.results import TaskReport
from limbcast_shared.transport.address import DEFAULT_ADDRESS, Address

if TYPE_CHECKING:
    from limbcast.client.robot import Robot
    from limbcast.client.task_builder import Task

app = typer.Typer()

_DryRun = Annotated[bool, typer.Option("--dry-run", help="Print the schedule, and move nothing.")]
_Place = Annotated[
    bool,
    typer.Option("--place", help="First put the objects into the simulator beside the master."),
]
_Robot = Annotated[
    str | None,
    typer.Option("--robot", metavar="ROBOT", help="For a dry run from home, without a master."),
]


@app.command()
def run(
    task: Annotated[Path, typer.Argument(metavar="TASK", help="A task file.")],
    dry_run: _DryRun = False,
    robot: _Robot = None,
    place: _Place = False,
    master: Master = DEFAULT_ADDRESS,
    json: Json = False,
) -> None:
    """Do a task file's jobs, with all arms at once."""
    from limbcast.client.task_builder import Task

    _do(Task.load(task), master, robot, dry_run=dry_run, place=place, json=json)


@app.command()
def pick(
    xyz: Annotated[str, typer.Option(metavar="X,Y,Z", help="The object's centre, in millimetres.")],
    ball: Annotated[
        float | None, typer.Option(min=1, metavar="MM", help="A ball's diameter.")
    ] = None,
    box: Annotated[str | None, typer.Option(metavar="X,Y,Z", help="A box's sides.")] = None,
    yaw: Annotated[float, typer.Option(metavar="DEG", help="How the box is turned.")] = 0,
    field: Annotated[
        str | None,
        typer.Option(metavar="X,Y,DEG", help="The robot's pose, if --xyz is on a field."),
    ] = None,
    to: Annotated[
        str | None, typer.Option(metavar="X,Y,Z", help="Where to set it down; else it is kept.")
    ] = None,
    floor: Annotated[float, typer.Option(metavar="MM", help="The floor's height.")] = 0,
    limb: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default, the best placed arm.")
    ] = None,
    dry_run: _DryRun = False,
    robot: _Robot = None,
    place: _Place = False,
    master: Master = DEFAULT_ADDRESS,
    json: Json = False,
) -> None:
    """Pick up one ball or box."""
    from limbcast.client.task_builder import Task

    if (ball is None) == (box is None):
        raise BadInput("give either --ball or --box")
    at, turn = tuple(metres("--xyz", xyz)), math.radians(yaw)
    if field is not None:
        x, y, heading = parse_numbers("--field", field, 3)
        at = Task.from_field(at, (x * MM, y * MM, math.radians(heading)))
        turn -= math.radians(heading)
    task = Task(floor=floor * MM)
    if box is None:
        task.ball("object", at, (ball or 0) * MM)
    else:
        task.box("object", at, metres("--box", box), yaw=turn)
    task.pick("object", to=None if to is None else metres("--to", to), limb=limb)
    _do(task, master, robot, dry_run=dry_run, place=place, json=json)


def _do(
    task: "Task", master: str, robot: str | None, *, dry_run: bool, place: bool, json: bool
) -> None:
    from limbcast.client.simulation import Simulation, simulator_channel
    from limbcast.client.task_builder import SETTLING_TIME, spec_of
    from limbcast_master.tasks.task_planner import plan_from_rest
    from limbcast_shared.files.robot.loader import load_robot

    if robot is not None and not dry_run:
        raise BadInput("--robot is for --dry-run: a real run uses the master's robot")
    if place and dry_run:
        raise BadInput("a dry run moves nothing, so leave out --place")
    world = None
    if robot is not None:
        model = load_robot(robot)
        report = cast(TaskReport, plan_from_rest(model, spec_of(task, model)))
    else:
        with limbcast.connect(master) as running, ExitStack() as channels:
            if place:
                channel = channels.enter_context(closing(simulator_channel(Address.parse(master))))
                simulation = Simulation(channel.request)
                simulation.place(task)
            report = running.run(task, dry_run=True) if dry_run else _run(running, task, json=json)
            if place:
                running.wait(SETTLING_TIME)
                world = dict(simulation.measure())
    _show(report, world, dry_run=dry_run, json=json)
    if failed := [job for job in report["jobs"] if job["status"] not in ("done", "waiting")]:
        lost = any(job["status"] in ("missed", "dropped") for job in failed)
        more = f" ({len(failed) - 1} more not done)" if failed[1:] else ""
        cause = f"{failed[0]['job']}: {failed[0]['status']}: {failed[0]['reason']}{more}"
        raise (Fault if lost else Refused)(cause)


def _run(robot: "Robot", task: "Task", *, json: bool) -> TaskReport:
    handle = robot.start(task)
    try:
        return handle.wait()
    except NoConnection:
        raise
    except Fault:  # Whoever clears up needs to know which jobs were done.
        _show(handle.report(), None, dry_run=False, json=json)
        raise


def _show(report: TaskReport, world: dict[str, Any] | None, *, dry_run: bool, json: bool) -> None:
    shown: dict[str, Any] = {
        "jobs": report["jobs"],
        "seconds": None if dry_run else round(report["seconds"], 2),
        "planned_seconds": round(report["planned_seconds"], 2),
        "schedule": [
            {"start_s": round(s.pop("start"), 2), "end_s": round(s.pop("end"), 2), **s}
            for s in report["schedule"]
        ],
        "picks": [
            {
                **{key: frame[key] for key in ("object", "limb")},
                "contact_mm": [round(value / MM, 1) for value in frame["contact"]],
                "approach": [round(value, 3) for value in frame["approach"]],
            }
            for frame in report["picks"]
        ],
    }
    if world is not None:
        shown["bins_g"] = {name: round(mass * 1000, 1) for name, mass in world["bins"].items()}
    if json:
        print_json(shown)
    else:
        print(_text(shown, dry_run=dry_run))


def _text(shown: dict[str, Any], *, dry_run: bool) -> str:
    parts = []
    if dry_run and shown["schedule"]:
        steps = (
            (f"{s['start_s']:.1f}", f"{s['end_s']:.1f}", ", ".join(s["limbs"]), s["step"], s["job"])
            for s in shown["schedule"]
        )
        parts.append(format_table(["start_s", "end_s", "limb", "step", "job"], steps))
    if dry_run and shown["picks"]:
        frames = (
            (
                f["object"],
                f["limb"],
                format_numbers(f["contact_mm"], 0),
                format_numbers(f["approach"]),
            )
            for f in shown["picks"]
        )
        parts.append(format_table(["object", "limb", "contact_mm", "approach"], frames))
    jobs = (
        (j["job"], ", ".join(j["limbs"]) or None, j["status"], j["reason"]) for j in shown["jobs"]
    )
    parts.append(format_table(["job", "limb", "status", "reason"], jobs))
    if dry_run:
        parts.append(f"It would take about {shown['planned_seconds']:.0f} s. Nothing has moved.")
    else:
        found = "".join(
            f" Physics finds {g:g} g in {n}." for n, g in shown.get("bins_g", {}).items()
        )
        parts.append(f"It took {shown['seconds']:.1f} s.{found}")
    return "\n\n".join(parts)
