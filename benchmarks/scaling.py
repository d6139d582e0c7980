"""Six legs against sixty, each with a slave of its own and a virtual driver."""

import math
import tempfile

import numpy as np

from limbcast.launcher import Stack, free_address
from limbcast_shared.errors import Fault
from limbcast_shared.robot_file import robot_path
from workbench import cpu_shares

SECONDS = 10


def centipede(legs):
    """The CM-Bot's leg, in as many pairs as it takes."""
    text = robot_path("cmbot").read_text().partition("[limbs.")[0] + 'driver = "virtual"\n'
    for leg in range(legs):
        x, side = 208.5 * (leg // 2 - (legs / 2 - 1) / 2), math.copysign(1, leg % 2 - 0.5)
        text += f'[limbs.leg{leg}]\ntemplate = "leg"\nmount_mm = [{x}, {168.5 * side}, 0]\n'
        text += f"mount_rpy_deg = [0, 0, {90 * side}]\n"
    return text


def measure(legs):
    """The master's and a slave's share of a core, and the share of ticks that were missed."""
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as file:
        file.write(centipede(legs))
        file.flush()
        stack = Stack(file.name, free_address(), quiet=True)
        with stack.start(physics=False, slaves=legs) as robot:
            pids = [child.process.pid for child in stack.children if child.role != "sim"]
            robot.stand(timeout=60)
            robot.drive(0.1)
            robot.wait(1)
            before = late_ticks(robot)
            master, *slaves = cpu_shares(pids, robot.wait, SECONDS)
            return master, np.mean(slaves), (late_ticks(robot) - before) / (legs * 50 * SECONDS)


def late_ticks(robot):
    return sum(limb["late_ticks"] for limb in robot.status()["limbs"].values())


def rows():
    master6, slave6, _ = measure(6)
    try:
        master60, slave60, late = measure(60)
    except Fault as fault:
        cost = f"with 6, the master takes {master6:.1%} of a core and a slave {slave6:.1%}"
        measured = f"no walk, as {str(fault).partition(':')[0]}; {cost}"
        return [("60 limbs against 6", "linear cost, < 1 % late", measured, False)]
    master = f"{master60:.1%} of a core against {master6:.1%}: {master60 / master6:.1f} ×"
    slave = f"{slave60:.1%} against {slave6:.1%}: {slave60 / slave6:.2f} ×"
    return [
        ("The master's CPU, 60 limbs against 6", "≤ 10 ×", master, master60 <= 10 * master6),
        ("A slave's CPU, 60 limbs against 6", "no more", slave, slave60 <= 1.05 * slave6),
        ("Ticks missed with 60 slaves", "< 1 %", f"{late:.2%}", late < 0.01),
    ]
