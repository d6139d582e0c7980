"""When goals reach the buses: together, promptly, and often enough."""

import os
import random
import select
import subprocess
import sys
import time
import tty
from collections import Counter, defaultdict
from itertools import pairwise

import numpy as np

from workbench import is_goal, robot_file, tapped

RATE = 100
FAST = {"rate": ("rate_hz = 50", f"rate_hz = {RATE}")}
SECONDS = 15
BARE = """
import os, sys, time
start, rate, count, port = float(sys.argv[1]), *map(int, sys.argv[2:])
times = []
for tick in range(count):
    time.sleep(max(start + tick / rate - time.monotonic(), 0))
    times.append(time.monotonic())
    os.write(port, bytes(17))
print(*times)
"""


def spread(each_slaves_times):
    """From an instant's first write to its last: the median and the 99th percentile, in ms."""
    instants = defaultdict(list)
    for times in each_slaves_times:
        for moment in times:
            instants[int(moment * RATE + 0.25)].append(moment)
    return 1000 * np.percentile([np.ptp(t) for t in instants.values() if len(t) > 1], [50, 99])


def floor():
    """Six bare processes that sleep to one deadline and write to a terminal that is being read."""
    terminals, start = [os.openpty() for _ in range(6)], int(time.monotonic()) + 2
    writers = []
    for _, port in terminals:
        tty.setraw(port)
        command = [sys.executable, "-c", BARE, *map(str, (start, RATE, SECONDS * RATE, port))]
        writers.append(
            subprocess.Popen(
                command, pass_fds=[port], stdout=subprocess.PIPE, start_new_session=True
            )
        )
    while time.monotonic() < start + SECONDS + 0.1:
        for ours in select.select([ours for ours, _ in terminals], [], [], 0.1)[0]:
            os.read(ours, 4096)
    result = spread([list(map(float, writer.communicate()[0].split())) for writer in writers])
    for descriptor in sum(terminals, ()):
        os.close(descriptor)
    return result


def walked(name):
    """Each slave's packets during a steady walk at 100 Hz."""
    with robot_file(name, **FAST) as file, tapped(file) as (robot, logs):
        robot.drive(0.08)
        robot.wait(1)
        start = time.monotonic()
        robot.wait(SECONDS)
    return [[(t, packet) for t, packet in log if start < t < start + SECONDS] for log in logs]


def spread_row():
    usual, ours = spread([[t for t, packet in log if is_goal(packet)] for log in walked("cmbot")])
    bare_usual, bare = floor()
    measured = f"{ours:.2f} ms against {bare:.2f} ms: {ours / bare:.1f} ×"
    measured += f" (medians {usual:.2f} and {bare_usual:.2f} ms)"
    return (
        "Spread of six slaves' writes, p99, 100 Hz",
        "≤ 3 × six bare sleepers",
        measured,
        ours <= 3 * bare,
    )


def one_bus_row():
    [log] = walked("phantomx")
    goals = sum(is_goal(packet) for _, packet in log) / SECONDS
    reads = Counter(
        packet[2] for _, packet in log if packet[4] == 2 and packet[5] <= 36 < packet[5] + packet[6]
    )
    slowest = min(reads[servo] for servo in range(1, 19)) / SECONDS
    measured = f"goals at {goals:.1f} Hz, the slowest position at {slowest:.1f} Hz"
    return "Eighteen AX-12 on one bus", "100 Hz and 25 Hz", measured, goals >= 99 and slowest >= 25


def reaction_rows():
    chance, drives, estops = random.Random(0), [], []
    with robot_file("cmbot") as file, tapped(file) as (robot, logs):
        for _ in range(15):
            robot.wait(0.2 + chance.random() * 0.02)
            drives.append(time.monotonic())
            robot.drive(0.15)
            robot.wait(0.6 + chance.random() * 0.02)
            estops.append(time.monotonic())
            robot.estop()
            robot.wait(0.3)
            robot.resume()
            robot.stand()
    goals = [[(t, packet) for t, packet in log if is_goal(packet)] for log in logs]
    changes = np.array([b[0] for own in goals for a, b in pairwise(own) if a[1] != b[1]])
    first = [1000 * (changes[changes > t].min() - t) for t in drives]
    last = [1000 * max(changes[changes < t + 0.3].max() - t, 0) for t in estops]
    for what, target, times in (
        ("Command to first changed goal", 80, first),
        ("Emergency stop to last changed goal", 40, last),
    ):
        measured = f"median {np.median(times):.0f} ms, worst of {len(times)} {max(times):.0f} ms"
        yield what, f"≤ {target} ms", measured, max(times) <= target


def rows():
    return [spread_row(), *reaction_rows(), one_bus_row()]
