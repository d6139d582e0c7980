"""Six legs against sixty, each with a slave of its own and a virtual driver."""

import math
import subprocess
import sys
import tempfile
import time

import numpy as np
import zmq

from limbcast.launcher.robot_processes import RobotProcesses
from limbcast_shared.errors import Fault
from limbcast_shared.files.robot.loader import robot_path
from limbcast_shared.transport.address import free_address
from workbench import cpu_shares

SECONDS = 10
BARE = """
import sys, time, zmq
context = zmq.Context()
frames, back = context.socket(zmq.SUB), context.socket(zmq.DEALER)
frames.subscribe(b"")
for socket, port in zip((frames, back), sys.argv[1:]):
    socket.connect(f"tcp://127.0.0.1:{port}")
for tick in range(50 * 120):
    time.sleep(0.02 - time.monotonic() % 0.02)
    while frames.poll(0):
        frames.recv()
    if tick % 2:
        back.send(bytes(300))
"""


def centipede(legs):
    """The CM-Bot's leg, in as many pairs as it takes."""
    text = robot_path("cmbot").read_text().partition("[limbs.")[0] + 'driver = "virtual"\n'
    for leg in range(legs):
        x, side = 208.5 * (leg // 2 - (legs / 2 - 1) / 2), math.copysign(1, leg % 2 - 0.5)
        text += f'[limbs.leg{leg}]\ntemplate = "leg"\nmount_mm = [{x}, {168.5 * side}, 0]\n'
        text += f"mount_rpy_deg = [0, 0, {90 * side}]\n"
    return text


def measure(legs, slaves):
    """The master's and a slave's share of a core, and the share of ticks that were missed."""
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as file:
        file.write(centipede(legs))
        file.flush()
        stack = RobotProcesses(file.name, free_address(), quiet=True)
        with stack.start(physics=False, slaves=slaves) as robot:
            pids = [child.process.pid for child in stack.children if child.command != "sim"]
            robot.stand(timeout=60)
            robot.drive(0.1)
            robot.wait(1)
            before = late_ticks(robot)
            master, *shares = cpu_shares(pids, robot.wait, SECONDS)
            return master, np.mean(shares), (late_ticks(robot) - before) / (legs * 50 * SECONDS)


def late_ticks(robot):
    return sum(limb["late_ticks"] for limb in robot.status()["limbs"].values())


def bare_fan_out(count):
    """One bare subscriber's share of a core: it wakes, hears and tells as often as a slave."""
    with (
        zmq.Context() as context,
        context.socket(zmq.PUB) as out,
        context.socket(zmq.ROUTER) as back,
    ):
        ports = [str(socket.bind_to_random_port("tcp://127.0.0.1")) for socket in (out, back)]
        peers = [subprocess.Popen([sys.executable, "-c", BARE, *ports]) for _ in range(count)]
        try:
            heard = set()
            while len(heard) < count and back.poll(60_000):
                heard.add(back.recv_multipart()[0])

            def broadcast(seconds):
                for _ in range(25 * seconds):
                    out.send(bytes(1100))
                    time.sleep(0.04)
                    while back.poll(0):
                        back.recv_multipart()

            return np.mean(cpu_shares([peer.pid for peer in peers], broadcast, SECONDS))
        finally:
            for peer in peers:
                peer.kill()
                peer.wait()


def rows():
    """Sixty slaves if this machine can run them, and else as many as it can."""
    master6, slave6, _ = measure(6, 6)
    for count in (60, 36, 24, 12):
        try:
            master, slave, late = measure(count, count)
        except Fault:
            yield f"{count} slaves", "a walk", "none: the heartbeats come too late", False
            continue
        what, ratio = f"{count} slaves against 6", master / master6
        measured = f"{master:.1%} of a core against {master6:.1%}: {ratio:.1f} ×"
        yield f"The master's CPU, {what}", f"≤ {count // 6} ×", measured, ratio <= count / 6
        measured = f"{slave:.1%} against {slave6:.1%}: {slave / slave6:.2f} ×"
        yield f"A slave's CPU, {what}", "no more", measured, slave <= 1.05 * slave6
        yield f"Ticks missed by {count} slaves", "< 1 %", f"{late:.2%}", late < 0.01
        break
    bare = bare_fan_out(60)
    yield (
        "A bare subscriber's CPU, one of 60",
        "",
        f"{bare:.1%}; a slave is {slave6 / bare:.1f} ×",
        None,
    )
    master, _, late = measure(60, 6)
    measured = f"the master {master:.1%}: {master / master6:.1f} ×; {late:.2%} of ticks missed"
    yield "60 limbs on 6 slaves", "≤ 10 ×, < 1 %", measured, master <= 10 * master6 and late < 0.01
