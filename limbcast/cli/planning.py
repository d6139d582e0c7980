"""The commands `scene`, for a running robot's obstacles, and `plan`. See docs/planning.md."""

import math
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import limbcast
from limbcast.cli.options import (
    JOINTS_HELP,
    MM,
    Json,
    Master,
    RobotName,
    format_numbers,
    format_table,
    joints_in_user_units,
    load_model,
    mixed_units,
    parse_joints,
    parse_point,
    print_result,
)
from limbcast_shared.errors import BadInput
from limbcast_shared.transport.address import DEFAULT_ADDRESS

if TYPE_CHECKING:
    from limbcast.client.scene import SceneDescription

app = typer.Typer()


class _Action(StrEnum):
    """What the command `scene` is to do."""

    LIST = "list"
    OBSTACLE = "obstacle"
    BOX = "box"
    BALL = "ball"
    BIN = "bin"
    FLOOR = "floor"
    LOAD = "load"
    REMOVE = "remove"
    CLEAR = "clear"


# For each action: what it needs, and what else it may be given.
_ARGUMENTS = {
    _Action.LIST: ((), ()),
    _Action.OBSTACLE: (("NAME", "--at", "--size"), ("--yaw",)),
    _Action.BOX: (("NAME", "--at", "--size"), ("--yaw",)),
    _Action.BALL: (("NAME", "--at", "--diameter"), ()),
    _Action.BIN: (("NAME", "--at", "--size"), ()),
    _Action.FLOOR: ((), ("--height",)),
    _Action.LOAD: (("NAME",), ()),
    _Action.REMOVE: (("NAME",), ()),
    _Action.CLEAR: ((), ()),
}


@app.command()
def scene(
    action: Annotated[
        _Action, typer.Argument(metavar="ACTION", help=f"One of {', '.join(_Action)}.")
    ] = _Action.LIST,
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="The item's name. For load, a task file.")
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="X,Y,Z", help="Its centre in millimetres; for a bin, its bottom's."),
    ] = None,
    size: Annotated[str | None, typer.Option(metavar="X,Y,Z", help="Its sides.")] = None,
    diameter: Annotated[float | None, typer.Option(metavar="MM", help="Of a ball.")] = None,
    yaw: Annotated[float | None, typer.Option(metavar="DEG", help="How it is turned.")] = None,
    height: Annotated[float | None, typer.Option(metavar="MM", help="Of the floor.")] = None,
    master: Master = DEFAULT_ADDRESS,
    json: Json = False,
) -> None:
    """List or edit the obstacles and objects that the arms keep clear of.

    For example: limbcast scene obstacle wall --at=400,0,150 --size=20,600,300
    """
    given = {"NAME": name, "--at": at, "--size": size}
    _check_arguments(action, given | {"--diameter": diameter, "--yaw": yaw, "--height": height})
    centre = [] if at is None else parse_point("--at", at)
    sides = [] if size is None else parse_point("--size", size)
    # A length below 1 mm was probably typed in metres.
    if any(side < MM for side in sides) or (diameter is not None and diameter < 1):
        raise BadInput("a size is in millimetres, and must be 1 or more")
    name, turn = name or "", math.radians(yaw or 0)
    task = limbcast.Task.load(name) if action is _Action.LOAD else None
    with limbcast.connect(master) as robot:
        edited = robot.scene
        match action:
            case _Action.OBSTACLE:
                edited.obstacle(name, centre, sides, yaw=turn)
            case _Action.BOX:
                edited.box(name, centre, sides, yaw=turn)
            case _Action.BALL:
                edited.ball(name, centre, (diameter or 0) * MM)
            case _Action.BIN:
                edited.bin(name, centre, sides)
            case _Action.FLOOR:
                edited.floor((height or 0) * MM)
            case _Action.LOAD if task is not None:
                edited.add(task)
            case _Action.REMOVE:
                edited.remove(name)
            case _Action.CLEAR:
                edited.clear()
        _print_scene(edited.describe(), as_json=json)


def _check_arguments(action: _Action, given: dict[str, Any]) -> None:
    """Raise `BadInput` if an action lacks an argument, or is given one that it has no use for."""
    needed, optional = _ARGUMENTS[action]
    if missing := [word for word in needed if given[word] is None]:
        raise BadInput(f"`scene {action}` needs {' and '.join(missing)}")
    for word, value in given.items():
        if value is not None and word not in (*needed, *optional):
            raise BadInput(f"`scene {action}` takes no {word}")


def _print_scene(description: "SceneDescription", *, as_json: bool) -> None:
    kinds = [
        *((item, "obstacle") for item in description["obstacles"]),
        *((item, "bin") for item in description["bins"]),
        *((item, "ball" if item["ball"] else "box") for item in description["objects"]),
    ]
    items: list[dict[str, Any]] = [
        {
            "name": item["name"],
            "kind": kind,
            "at_mm": [value / MM for value in item["centre"]],
            "size_mm": [value / MM for value in item["size"]],
            "yaw_deg": math.degrees(item.get("yaw", 0.0)),
            "held_by": item.get("held_by", []),
        }
        for item, kind in kinds
    ]
    rows = [
        (
            item["name"],
            item["kind"],
            format_numbers(item["at_mm"], 0),
            format_numbers(item["size_mm"], 0),
            format_numbers([item["yaw_deg"]], 0),
            ", ".join(item["held_by"]) or None,
        )
        for item in items
    ]
    floor = None if description["floor"] is None else description["floor"] / MM
    header = ["name", "kind", "at_mm", "size_mm", "yaw_deg", "held_by"]
    table = format_table(header, rows) if rows else "The scene has no items."
    last_line = "It has no floor." if floor is None else f"The floor is at {floor:z.0f} mm."
    print_result({"items": items, "floor_mm": floor}, f"{table}\n{last_line}", as_json=as_json)


@app.command()
def plan(
    robot: RobotName,
    limb: Annotated[str, typer.Argument(metavar="LIMB")],
    to: Annotated[str, typer.Option(metavar="A,B,...", help=JOINTS_HELP)],
    start: Annotated[
        str | None, typer.Option("--from", metavar="A,B,...", help="By default, the home pose.")
    ] = None,
    scene: Annotated[
        Path | None, typer.Option(metavar="TASK", help="A task file, for its obstacles.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Seeds the search.")] = 0,
    json: Json = False,
) -> None:
    """Find an arm's way from one pose to another, without a running robot.

    The way keeps clear of the zones, the chassis, the arm itself and the other arms at home.
    """
    from limbcast.client.task_builder import scene_of
    from limbcast_gaits.cycle import STEP
    from limbcast_master.manipulation.offline_planning import plan_offline
    from limbcast_shared.model.scene import Scene
    from limbcast_shared.validation import checked

    model = load_model(robot)
    arm = model.limb(limb)
    route = plan_offline(
        model,
        arm,
        arm.rest_joints if start is None else parse_joints(arm, "--from", start),
        parse_joints(arm, "--to", to),
        Scene() if scene is None else checked(Scene, scene_of(limbcast.Task.load(scene))),
        seed,
    )
    path = [joints_in_user_units(arm, row) for row in route.waypoints.tolist()]
    seconds, units = (len(route.trajectory) - 1) * STEP, mixed_units(arm)
    # The units stay in the heading, so that a row can be copied into --joints.
    heading = f"joints ({', '.join(units)})" if units else "joints °"
    table = format_table(["waypoint", heading], enumerate(format_numbers(row, 1) for row in path))
    text = f"{table}\n\nThe move would take {seconds:.1f} s."
    print_result({"path_deg": path, "seconds": round(seconds, 2)}, text, as_json=json)
