"""The commands `stride` and `evolve` help to design gaits. They need no running robot.

A leg's stroke is the straight line along which its foot pushes while it is on the ground. `stride`
finds the longest one that every leg can make. `evolve` optimises a whole gait in simulation.
"""

import math
import shlex
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

import limbcast
from limbcast.cli.options import (
    MM,
    Force,
    Json,
    RobotName,
    TerrainName,
    format_numbers,
    format_table,
    load_model,
    print_result,
)
from limbcast.cli.walking import print_trial
from limbcast_shared.errors import BadInput

app = typer.Typer()

_Seed = Annotated[
    int, typer.Option(min=0, metavar="N", help="The same seed gives the same result.")
]


@app.command()
def stride(
    robot: RobotName,
    heading: Annotated[float, typer.Option(metavar="DEG", help="0 is ahead, 90 is left.")] = 0,
    height: Annotated[
        float | None, typer.Option(metavar="MM", help="Of the body. By default, the stance's.")
    ] = None,
    seed: _Seed = 0,
    json: Json = False,
) -> None:
    """Search by evolution for the legs' longest stroke, before it is shortened for clearance."""
    from limbcast_gaits.algorithms.stride_search import longest_stroke
    from limbcast_gaits.walker import Walker, legs_of

    if not math.isfinite(heading) or not (height is None or 0 < height < math.inf):
        raise BadInput("--heading must be a finite number, and --height one above zero")
    walker = Walker(load_model(robot))
    # The floor's height (m) in the body's coordinate frame, so it is negative.
    floor_z = float(walker.stance[0, 2]) if height is None else -height * MM
    strokes = {
        leg.name: longest_stroke(walker, leg, math.radians(heading), floor_z, seed)
        for leg in legs_of(walker)
    }
    # All legs must push equally far, so the shortest stroke decides.
    length = min(stroke.length for stroke in strokes.values())
    # A stroke's ends are complex numbers, x + iy, in the same coordinate frame.
    legs = {
        name: {
            key: [point.real / MM, point.imag / MM, floor_z / MM]
            for key, point in zip(("start_mm", "end_mm"), stroke.shortened(length), strict=True)
        }
        for name, stroke in strokes.items()
    }
    rows = [
        [name, *(format_numbers(point, 1) for point in ends.values())]
        for name, ends in legs.items()
    ]
    print_result(
        {"stride_mm": length / MM, "legs": legs},
        f"stride {length / MM:.1f} mm\n{format_table(['limb', 'start mm', 'end mm'], rows)}",
        as_json=json,
    )


@app.command()
def evolve(
    robot: RobotName,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The gait file to write, in .toml.")],
    objective: Annotated[str, typer.Option(help="speed or efficiency.")] = "speed",
    seed: _Seed = 0,
    generations: Annotated[int, typer.Option(min=1, metavar="N")] = 40,
    terrain: TerrainName = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Evolve a gait in physics, on all cores. Ctrl-C keeps the best so far."""
    from rich.console import Console
    from rich.progress import Progress

    if out.exists() and not force:
        raise BadInput(f"{out} exists: choose another name, or pass --force")
    # The progress bar (from the library rich) would redraw itself from a thread. We redraw it
    # instead, because no thread may be running when the worker processes are forked.
    bar = Progress(console=Console(stderr=True), auto_refresh=False)
    task = bar.add_task("", total=generations)
    with ExitStack() as display:

        def show_progress(done: int, best: limbcast.Trial) -> None:
            label = f"best {best.vx / MM:.0f} mm/s, {best.power:.1f} W"
            bar.update(task, completed=done, description=label, refresh=True)
            # Show the bar only now, when the arguments and the default gait have passed their
            # checks.
            if done == 0:
                display.enter_context(bar)

        best = limbcast.evolve(
            robot,
            out,
            objective=objective,
            seed=seed,
            generations=generations,
            terrain=terrain,
            progress=show_progress,
        )
    print_trial(best, json, generations=bar.tasks[0].completed)
    if not json:
        command = ["trial", robot, "--gait", str(out), "--vx", str(int(best.planned.vx / MM))]
        command += ["--terrain", terrain] if terrain else []
        print(f"\nTry it: limbcast {shlex.join(command)}")
