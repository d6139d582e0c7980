"""Memory over a long walk, and the time that a command takes to start."""

import subprocess
import sys
import time
from pathlib import Path

import limbcast
from limbcast.launcher.robot_processes import RobotProcesses
from limbcast_shared.transport.address import free_address
from workbench import megabytes

MINUTES = 10
ALLOCATOR_SLACK = 1.0  # MB


def memory_rows():
    stack = RobotProcesses("phantomx", free_address(), quiet=True)
    with stack.start() as robot:
        pids = {child.command: child.process.pid for child in stack.children}
        pids["planner"] = int(
            Path("/proc/{0}/task/{0}/children".format(pids["master"])).read_text()
        )
        robot.stand()

        def walk(seconds):
            for turn in range(round(seconds / 3)):
                robot.drive(0.08, 0, 0.1 * (-1) ** turn)
                robot.wait(3)
            return {role: megabytes(pid) for role, pid in pids.items()}

        first, last = walk(30), walk(60 * MINUTES)
    growth = {role: last[role] - first[role] for role in pids}
    grown = ", ".join(f"{role} {size:+.1f}" for role, size in growth.items()) + " MB"
    return [
        ("A slave's memory, 18 servos", "< 70 MB", f"{last['slave']:.0f} MB", last["slave"] < 70),
        (
            f"Growth over a {MINUTES}-minute walk",
            f"< {ALLOCATOR_SLACK:.0f} MB",
            grown,
            max(growth.values()) < ALLOCATOR_SLACK,
        ),
    ]


def start_up_rows():
    program = str(Path(sys.executable).with_name("limbcast"))
    with limbcast.launch("puma560") as robot:
        commands = {
            "numpy": [sys.executable, "-c", "import numpy"],
            "--help": [program, "--help"],
            "status": [program, "status", "--master", robot.address],
        }
        best = dict.fromkeys(commands, float("inf"))
        for _ in range(8):
            for name, command in commands.items():
                start = time.monotonic()
                subprocess.run(command, check=True, capture_output=True)
                best[name] = min(best[name], 1000 * (time.monotonic() - start))
    numpy = best.pop("numpy")
    return [
        (
            f"Start-up of `{name}`",
            "≤ 3 × `import numpy`",
            f"{ms:.0f} ms against {numpy:.0f} ms: {ms / numpy:.1f} ×",
            ms <= 3 * numpy,
        )
        for name, ms in best.items()
    ]


def rows():
    return start_up_rows() + memory_rows()
