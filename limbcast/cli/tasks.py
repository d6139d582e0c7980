"""The commands `run` and `pick`, which have arms pick things up. See docs/tasks.md."""

import math
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any, cast

import typer

import limbcast
from limbcast.cli.options import (
    MM,
    Json,
    Master,
    format_numbers,
    format_table,
    load_model,
    parse_numbers,
    parse_point,
    print_result,
)
from limbcast_shared.errors import BadInput, Fault, NoConnection, Refused
from limbcast_shared.protocol.results import TaskReport
from limbcast_shared.transport.address import DEFAULT_ADDRESS, Address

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
    _carry_out(limbcast.Task.load(task), master, robot, dry_run=dry_run, place=place, json=json)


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
    if (ball is None) == (box is None):
        raise BadInput("give either --ball or --box")
    at, turn = tuple(parse_point("--xyz", xyz)), math.radians(yaw)
    if field is not None:
        x, y, heading = parse_numbers("--field", field, 3)
        # The object was given in a playing field's coordinates. Convert them to the robot's.
        at = limbcast.Task.from_field(at, (x * MM, y * MM, math.radians(heading)))
        turn -= math.radians(heading)
    task = limbcast.Task(floor=floor * MM)
    if box is None:
        task.ball("object", at, (ball or 0) * MM)
    else:
        task.box("object", at, parse_point("--box", box), yaw=turn)
    task.pick("object", to=None if to is None else parse_point("--to", to), limb=limb)
    _carry_out(task, master, robot, dry_run=dry_run, place=place, json=json)


def _carry_out(
    task: "limbcast.Task", master: str, robot: str | None, *, dry_run: bool, place: bool, json: bool
) -> None:
    """Run or plan a task, print its report, and raise if a job was not done.

    Args:
        task: What to do.
        master: The master's address.
        robot: A robot's name or file, to plan for that robot without any master.
        dry_run: Only plan, and move nothing.
        place: First put the task's objects into the simulator.
        json: Print JSON instead of text.
    """
    if robot is not None and not dry_run:
        raise BadInput("--robot is for --dry-run: a real run uses the master's robot")
    if place and dry_run:
        raise BadInput("a dry run moves nothing, so leave out --place")
    bin_masses = None
    if robot is not None:
        report = _plan_without_master(task, robot)
    else:
        with limbcast.connect(master) as running:
            if place:
                report, bin_masses = _run_in_simulator(running, task, master, json=json)
            else:
                report = running.run(task, dry_run=True) if dry_run else _run(running, task, json)
    _print_report(report, bin_masses, dry_run=dry_run, json=json)
    # The jobs of a dry run stay "waiting", which is no failure.
    if failed := [job for job in report["jobs"] if job["status"] not in ("done", "waiting")]:
        first, more = failed[0], f" ({len(failed) - 1} more not done)" if len(failed) > 1 else ""
        lost_an_object = any(job["status"] in ("missed", "dropped") for job in failed)
        error_class = Fault if lost_an_object else Refused
        raise error_class(f"{first['job']}: {first['status']}: {first['reason']}{more}")


def _plan_without_master(task: "limbcast.Task", robot: str) -> TaskReport:
    from limbcast.client.task_builder import spec_of
    from limbcast_master.tasks.task_planner import plan_from_rest

    model = load_model(robot)
    return cast(TaskReport, plan_from_rest(model, spec_of(task, model)))


def _run_in_simulator(
    robot: "limbcast.Robot", task: "limbcast.Task", master: str, *, json: bool
) -> tuple[TaskReport, dict[str, float]]:
    """Put the objects into the simulator first. Also give the mass (kg) that ends in each bin."""
    from limbcast.client.robot_base import channel_of
    from limbcast.client.simulation import Simulation, simulator_channel
    from limbcast.client.task_builder import SETTLING_TIME

    with closing(simulator_channel(Address.parse(master))) as channel:
        simulation = Simulation(channel.request, channel_of(robot))
        simulation.place(task)
        report = _run(robot, task, json)
        robot.wait(SETTLING_TIME)
        return report, simulation.measure()["bins"]


def _run(robot: "limbcast.Robot", task: "limbcast.Task", json: bool) -> TaskReport:
    """Run a task. If a fault ends it, print the report so far before raising the fault."""
    handle = robot.start(task)
    try:
        return handle.wait()
    except Fault as fault:
        # The user has to know which jobs were done, but only a master that answers can tell.
        if not isinstance(fault, NoConnection):
            _print_report(handle.report(), None, dry_run=False, json=json)
        raise


def _print_report(
    report: TaskReport, bin_masses: dict[str, float] | None, *, dry_run: bool, json: bool
) -> None:
    """Print a report in the command line's units."""
    result: dict[str, Any] = {
        "jobs": report["jobs"],
        "seconds": None if dry_run else round(report["seconds"], 2),
        "planned_seconds": round(report["planned_seconds"], 2),
        "schedule": [
            {"start_s": round(step.pop("start"), 2), "end_s": round(step.pop("end"), 2), **step}
            for step in report["schedule"]
        ],
        "picks": [
            {
                "object": grasp["object"],
                "limb": grasp["limb"],
                "contact_mm": [round(value / MM, 1) for value in grasp["contact"]],
                "approach": [round(value, 3) for value in grasp["approach"]],
            }
            for grasp in report["picks"]
        ],
    }
    if bin_masses is not None:
        result["bins_g"] = {name: round(mass * 1000, 1) for name, mass in bin_masses.items()}
    paragraphs = _plan_paragraphs(result) if dry_run else _run_paragraphs(result)
    print_result(result, "\n\n".join(paragraphs), as_json=json)


def _plan_paragraphs(result: dict[str, Any]) -> Iterator[str]:
    if steps := [
        (f"{s['start_s']:.1f}", f"{s['end_s']:.1f}", ", ".join(s["limbs"]), s["step"], s["job"])
        for s in result["schedule"]
    ]:
        yield format_table(["start_s", "end_s", "limb", "step", "job"], steps)
    if grasps := [
        (
            pick["object"],
            pick["limb"],
            format_numbers(pick["contact_mm"], 0),
            format_numbers(pick["approach"]),
        )
        for pick in result["picks"]
    ]:
        yield format_table(["object", "limb", "contact_mm", "approach"], grasps)
    yield _job_table(result)
    yield f"It would take about {result['planned_seconds']:.0f} s. Nothing has moved."


def _run_paragraphs(result: dict[str, Any]) -> list[str]:
    bins = result.get("bins_g", {})
    findings = "".join(f" Physics finds {grams:g} g in {name}." for name, grams in bins.items())
    return [_job_table(result), f"It took {result['seconds']:.1f} s.{findings}"]


def _job_table(result: dict[str, Any]) -> str:
    rows = (
        (job["job"], ", ".join(job["limbs"]) or None, job["status"], job["reason"])
        for job in result["jobs"]
    )
    return format_table(["job", "limb", "status", "reason"], rows)
