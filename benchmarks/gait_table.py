"""The gaits of docs/gaits.md, each flat out in `limbcast.trial`, and their footfalls.

python benchmarks/gait_table.py
"""

import logging
import math
from pathlib import Path

import numpy as np

import limbcast
from limbcast_gaits.body_path import on_ground
from limbcast_gaits.catalogue import BUILT_IN
from limbcast_shared.files.robot.loader import load_robot

EVOLVED = Path(__file__).parent.parent / "examples/cmbot_fast.toml"
WIDTH = 24


def table():
    print(
        "| Gait | Top speed, mm/s | Least margin, mm | Most tilt, ° | Power, W |\n"
        "|---|---|---|---|---|"
    )
    for gait in [*BUILT_IN, EVOLVED]:
        walk = limbcast.trial("cmbot", gait=gait, vx=9, seconds=8)
        cells = [walk.vx * 1000, walk.min_margin * 1000, math.degrees(walk.max_tilt), walk.power]
        print("| `{}` | {:.0f} | {:.0f} | {:.1f} | {:.1f} |".format(Path(gait).name, *cells))


def footfalls():
    walker = limbcast.Walker(load_robot("cmbot"))
    cycles = {
        name: gait(walker, limbcast.Velocity(vx=0.06)).feet for name, gait in BUILT_IN.items()
    }
    for names in (["tripod", "ripple", "wave"], ["four-point", "evolutionary"]):
        titles = [f"{name}, {len(cycles[name]) * 0.02:.1f} s".ljust(WIDTH) for name in names]
        print("\n" + "  ".join([" " * 12, *titles]).rstrip())
        for leg, label in enumerate(walker.names):
            rows = []
            for feet in map(cycles.get, names):
                samples = ((np.arange(WIDTH) + 0.5) * len(feet) / WIDTH).round().astype(int)
                rows.append("".join(np.where(on_ground(feet)[samples, leg], "█", "·")))
            print("  ".join([label.ljust(12), *rows]))


if __name__ == "__main__":
    logging.disable()
    table()
    footfalls()
