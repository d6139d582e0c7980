"""Makes the built-in terrains, and variations of them for benchmarks.

Lengths are in metres and angles in radians. Each terrain lies ahead of the robot, along +x.
"""

import math
import random
from collections.abc import Callable
from itertools import product

from limbcast_shared.model.terrain import Terrain, TerrainBox

START = 0.4
"""Where a terrain begins (m). The built-in walkers can stand up in front of it."""
WIDTH = 1.5
"""How wide a terrain is (m). A walker that strays a little stays on it."""
LANDING = 0.8
"""The length (m) of the level top of stairs and ramps. A built-in walker fits on it."""
GAP = 0.2
"""The stretch of bare floor (m) between the parts of the course."""
LOWEST_BLOCK = 0.002
"""A block that would be lower than this (m) is left out."""
MAX_RANDOM_SHIFT = 0.1
"""How much farther away (m) `randomly_placed` may put a terrain."""
MAX_RANDOM_YAW = math.radians(5)
"""How far (rad) `randomly_placed` may turn a terrain, either way."""


def blocks(
    seed: int = 0, *, max_height: float = 0.05, length: float = 1.5, side: float = 0.15
) -> Terrain:
    """Make a field of square blocks without gaps, each of a random height up to `max_height`."""
    generator = random.Random(seed)
    rows, columns = round(length / side), round(WIDTH / side)
    boxes = []
    for row, column in product(range(rows), range(columns)):
        if (height := generator.uniform(0, max_height)) >= LOWEST_BLOCK:
            centre = START + (row + 0.5) * side, (column + 0.5 - columns / 2) * side, height / 2
            boxes.append(TerrainBox(centre=centre, size=(side, side, height)))
    return Terrain(boxes=tuple(boxes))


def stairs(*, steps: int = 5, rise: float = 0.04, tread: float = 0.25) -> Terrain:
    """Make stairs up to a landing, and down again. Each step is `rise` high and `tread` long."""
    boxes = []
    for step in range(steps):
        # Each box is a step of both flights, and carries the shorter boxes above it.
        length = LANDING + 2 * tread * (steps - 1 - step)
        centre = START + step * tread + length / 2, 0, (step + 0.5) * rise
        boxes.append(TerrainBox(centre=centre, size=(length, WIDTH, rise)))
    return Terrain(boxes=tuple(boxes))


def ramp(*, slope: float = math.radians(15), length: float = 1.0) -> Terrain:
    """Make a ramp up to a landing, and one down again. `length` is measured along the slope."""
    run, height = length * math.cos(slope), length * math.sin(slope)
    middle = START + run + LANDING / 2
    boxes = [TerrainBox(centre=(middle, 0, height / 2), size=(LANDING, WIDTH, height))]
    for side in (-1, 1):
        # A ramp is a tilted box that is sunk into the floor. Its centre lies half its thickness
        # below the middle of its upper face.
        thickness = height
        from_middle = (LANDING + run) / 2 - thickness / 2 * math.sin(slope)
        centre = middle + side * from_middle, 0, height / 2 - thickness / 2 * math.cos(slope)
        size, rpy = (length, WIDTH, thickness), (0, side * slope, 0)
        boxes.append(TerrainBox(centre=centre, size=size, rpy=rpy))
    return Terrain(boxes=tuple(boxes))


def course() -> Terrain:
    """Make a short field of blocks, then two stairs, and then a ramp, for the demo."""
    field = blocks(length=0.6)
    steps = stairs(steps=2).moved(x=field.far_end - START + GAP)
    return field + steps + ramp(length=0.5).moved(x=steps.far_end - START + GAP)


def wall(*, distance: float = 0.6, height: float = 0.4, thickness: float = 0.1) -> Terrain:
    """Make a wall across the robot's way. Its face is `distance` ahead."""
    centre = distance + thickness / 2, 0, height / 2
    return Terrain(boxes=(TerrainBox(centre=centre, size=(thickness, 2 * WIDTH, height)),))


def table(*, distance: float = 0.7, height: float = 0.75) -> Terrain:
    """Make a square table with the robot in its middle. Each edge is `distance` away."""
    size = 2 * distance, 2 * distance, height
    return Terrain(boxes=(TerrainBox(centre=(0, 0, height / 2), size=size),))


def randomly_placed(terrain: Terrain, seed: int) -> Terrain:
    """Shift and turn a terrain a little, so that the feet meet its edges at other moments."""
    generator = random.Random(seed)
    return terrain.moved(
        x=generator.uniform(0, MAX_RANDOM_SHIFT),
        y=generator.uniform(-MAX_RANDOM_SHIFT, MAX_RANDOM_SHIFT),
        yaw=generator.uniform(-MAX_RANDOM_YAW, MAX_RANDOM_YAW),
    )


BUILT_IN: dict[str, Callable[[], Terrain]] = {
    "blocks": blocks,
    "stairs": stairs,
    "ramp": ramp,
    "course": course,
}
"""The terrains that users can ask for by name."""
