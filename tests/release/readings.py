"""What limbcast reads from each kind of stored file, as plain data.

Where it can, a reading is what a public command prints or sends to the master, since neither
changes when the internals do.
"""

import csv
import dataclasses
import json
import runpy
import tempfile
import zlib
from collections import defaultdict
from pathlib import Path
from unittest.mock import patch

import limbcast
from limbcast_gaits.gait_file import parse_gait
from limbcast_master.manipulation import tracking
from limbcast_shared.files.recording.reader import Recording
from limbcast_shared.files.robot.loader import load_robot
from release.harness import virtual_robot
from support import cli_here

WALKING_SPEED = 0.04  # m/s, which every stored gait can make.
FOOT_SAMPLE_STRIDE = 10  # Of a cycle's steps, to keep the stored reading small.


def read_robot(path):
    with virtual_robot(path) as running:
        return running.client.describe()


def read_task(path):
    with virtual_robot("eurobot") as running:
        running.client.start(limbcast.Task.load(path))
        return running.last_arguments("run")["task"]


def read_taught_motion(path):
    with virtual_robot("eurobot") as running:
        cli_here("teach", path, "--play", "--limb", "left")
        return running.last_arguments("move")["goals"]


def read_path(path):
    """Give the poses that the master feeds to the slave."""
    feeds = patch.object(tracking, "PoseFeed", wraps=tracking.PoseFeed)
    with virtual_robot("kr500") as running, feeds as make_feed:
        running.client.track(path, task="pose")
    _, poses = make_feed.call_args.args
    return {"poses": [*poses.lead.tolist(), *poses.loop.tolist()]}


def read_gait(path):
    with virtual_robot("phantomx", gaits=path.parent) as running:
        robot = running.client
        robot.use_gait(path)
        reading = {"gait": robot.status()["gait"]}
    if path.suffix == ".toml":
        return reading | dataclasses.asdict(parse_gait(path.read_text(), path.name))
    gait = runpy.run_path(str(path))["gait"]
    cycle = gait(limbcast.Walker(load_robot("phantomx")), limbcast.Velocity(WALKING_SPEED))
    return reading | {"steps": len(cycle.feet), "feet": cycle.feet[::FOOT_SAMPLE_STRIDE].tolist()}


def read_recording(path):
    """Give a summary of each column that `export` writes, and of each topic's records."""
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "table.csv"
        cli_here("export", path, "--out", table)
        with table.open(newline="") as file:
            columns = list(zip(*csv.reader(file), strict=True))
    topics = defaultdict(list)
    for record in Recording(path).records():
        topics[record.topic].append(
            json.dumps([round(record.time, 6), record.data], sort_keys=True)
        )
    return {
        "columns": {name: f"{checksum(cells)}, last {cells[-1]}" for name, *cells in columns},
        "topics": {topic: checksum(records) for topic, records in topics.items()},
    }


def checksum(texts):
    return f"{len(texts)} with CRC {zlib.crc32(json.dumps(texts).encode()):08x}"


READERS = {
    "robots": read_robot,
    "tasks": read_task,
    "taught": read_taught_motion,
    "paths": read_path,
    "gaits": read_gait,
    "recordings": read_recording,
}
"""By the name of the folder that a file is in."""


def stored_files(folder):
    return sorted(path for kind in READERS for path in folder.glob(f"{kind}/*.*"))


def read(path):
    """Give a file's reading, in the types that JSON has."""
    return json.loads(json.dumps(READERS[path.parent.name](path)))
