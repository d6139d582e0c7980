"""Recording a robot on the virtual clock, and a real one to watch."""

import subprocess
from contextlib import closing, contextmanager

import numpy as np

from limbcast_shared.files.recording.reader import Recording
from limbcast_shared.files.recording.state_converter import StateConverter
from limbcast_shared.files.recording.writer import RecordingWriter
from support import LIMBCAST, ROOT

SAMPLES = ROOT / "tests" / "release" / "samples" / "recordings"
"""Recordings in each format that was ever released. They are never made again."""


def watcher(rig):
    """Give a function that gives the records since its last call, as a client of its own."""
    states, converter = rig.client().stream(rate=25, events=True), StateConverter(rig.model)
    next(states)
    return lambda: list(converter.records(next(states)))


@contextmanager
def recorded(rig, path):
    """Records, as a client of its own, whatever happens inside the `with`."""
    new_records, running = watcher(rig), True
    with closing(RecordingWriter(path, rig.model, 1_800_000_000)) as writer:

        def poll():
            for record in new_records() if running else ():
                writer.add(record)

        rig.every(0.1, poll)
        yield writer
        rig.run(0.1)
        running = False


@contextmanager
def started(*arguments, **options):
    """A command in the background, which is gone after the `with`."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen([*LIMBCAST, *map(str, arguments)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def standing(rig):
    if not rig.master_running:
        rig.restart_master()
    robot = rig.client()
    if robot.status()["fault"]:
        robot.resume()
    robot.stand()
    return robot


def travel(robot, action):
    """As MuJoCo measured it: the way as x + iy, and the turn."""
    before = robot.sim.measure()
    action()
    after = robot.sim.measure()
    way = complex(*after["position"][:2]) - complex(*before["position"][:2])
    return way * np.exp(-1j * before["heading"]), after["heading"] - before["heading"]


def rewritten(walk, path, change):
    original = Recording(walk.path)
    with closing(RecordingWriter(path, original.model, 100)) as writer:
        for item in original.records():
            change(item)
            writer.add(item)
    return Recording(path)
