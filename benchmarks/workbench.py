"""What the process benchmarks share: a robot whose slaves note each packet, and /proc's figures.

Run as a program, this is such a slave: workbench.py ADDRESS LOG PORT LIMB...
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path

ENVIRONMENT = os.environ | {"OPENBLAS_NUM_THREADS": "1"}


def cpu_seconds(pid):
    tasks = Path(f"/proc/{pid}/task").iterdir()
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def cpu_shares(pids, wait, seconds):
    """Each process's share of one core while `wait(seconds)` runs."""
    before, start = [cpu_seconds(pid) for pid in pids], time.monotonic()
    wait(seconds)
    elapsed = time.monotonic() - start
    return [(cpu_seconds(pid) - then) / elapsed for pid, then in zip(pids, before, strict=True)]


def stolen_seconds():
    """For how long a virtual machine's cores were ready, and its host ran something else."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def megabytes(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


@contextmanager
def robot_file(name, **changes):
    """A built-in robot's file with some of its text replaced."""
    from limbcast_shared.files.robot.loader import robot_path

    text = robot_path(name).read_text()
    for old, new in changes.values():
        assert old in text
        text = text.replace(old, new)
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as file:
        file.write(text)
        file.flush()
        yield file.name


@contextmanager
def tapped(file):
    """Gives a standing robot, and a list that ends up with each slave's (time, packet) pairs."""
    import limbcast
    from limbcast.client.simulation import simulator_channel
    from limbcast.launcher.child_process import ChildProcess, end_in_order
    from limbcast_shared.transport.address import free_address

    address, logs = free_address(), []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        children = [
            ChildProcess(role, file, f"--bind={address}", *flags, quiet=True)
            for role, flags in (("master", []), ("sim", ["--no-physics"]))
        ]
        stack.callback(end_in_order, children)
        time.sleep(2)
        with closing(simulator_channel(address)) as controls:
            wiring = controls.request("ports")["ports"]
        slaves = []
        for index, port in enumerate(dict.fromkeys(wiring.values())):
            limbs = [limb for limb in wiring if wiring[limb] == port]
            command = [sys.executable, __file__, str(address), folder / str(index), port, *limbs]
            slaves.append(subprocess.Popen(command, env=ENVIRONMENT, start_new_session=True))
            stack.callback(slaves[-1].kill)
        with limbcast.connect(str(address)) as robot:
            robot.stand(timeout=30)
            yield robot, logs
        for slave in slaves:
            slave.terminate()
        for index, slave in enumerate(slaves):
            slave.wait()
            rows = json.loads((folder / str(index)).read_text())
            logs.append([(moment, bytes.fromhex(packet)) for moment, packet in rows])


def is_goal(packet):
    return packet[4:7] == bytes([0x83, 30, 2])


def _slave(address, log, port, *limbs):
    from limbcast_shared.shutdown import stop_requested
    from limbcast_shared.transport.address import Address
    from limbcast_shared.transport.sockets import Network
    from limbcast_slave.drivers.factory import open_driver
    from limbcast_slave.drivers.serial_line import open_line
    from limbcast_slave.process import serve
    from limbcast_slave.slave import Slave

    sent = []

    def connect(port, baud):
        line = open_line(port, baud)
        write = line.write

        def noted(data):
            sent.append((time.monotonic(), data))
            write(data)

        line.write = noted
        return line

    with Network(Address.parse(address)) as network:
        serve(
            Slave(limbs, [port], partial(open_driver, connect=connect)), network, stop_requested()
        )
    Path(log).write_text(json.dumps([(moment, data.hex()) for moment, data in sent]))


if __name__ == "__main__":
    _slave(*sys.argv[1:])
