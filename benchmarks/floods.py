"""What one peer's flood costs a master: its frames, another client's stop, and its memory.

Run `python benchmarks/floods.py` on Linux. It starts its own masters, on loopback.
"""

import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import zmq

import limbcast
from limbcast_shared.protocol import wire
from limbcast_shared.protocol.messages import Command
from limbcast_shared.transport.address import free_address

FLOOD_SECONDS = 3.0
PARTS = 1_000_000
FLOODS = ["none", "status", "stop", "parts"]


def flood(kind: str, endpoint: str) -> None:
    """Send the command `kind` as fast as possible, or one message of very many parts."""
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger = 0
        socket.connect(endpoint)
        if kind == "parts":
            socket.send_multipart([b""] * PARTS)
        data = wire.encode(Command(client="flood", id=1, name=kind))
        end = time.monotonic() + FLOOD_SECONDS
        while time.monotonic() < end:
            if kind in ("none", "parts"):
                time.sleep(0.1)
            elif socket.poll(100, zmq.POLLOUT):
                socket.send(data)


def watch_frames(endpoint: str, gaps: list[float], done: threading.Event) -> None:
    """Note the seconds from each frame to the next."""
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe(b"")
        socket.connect(endpoint)
        socket.rcvtimeo = 30_000  # Fail rather than hang if the master dies.
        socket.recv()
        last = time.monotonic()
        while not done.is_set():
            socket.recv()
            gaps.append(time.monotonic() - last)
            last = time.monotonic()


def peak_megabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1000


def measure(kind: str, pool: ProcessPoolExecutor) -> None:
    address = free_address()
    command = [sys.executable, "-m", "limbcast", "master", "puma560", f"--bind={address}"]
    master = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    gaps: list[float] = []
    waits: list[float] = []
    done = threading.Event()
    try:
        master.stderr.readline()
        threading.Thread(target=master.stderr.read, daemon=True).start()
        with limbcast.connect(str(address)) as robot:
            memory = peak_megabytes(master.pid)
            watcher = threading.Thread(target=watch_frames, args=(address.frames, gaps, done))
            watcher.start()
            flooding = pool.submit(flood, kind, address.requests)
            while not flooding.done():
                asked = time.monotonic()
                try:
                    robot.estop()
                except limbcast.Fault as error:
                    print(f"{kind}: {error}")
                waits.append(time.monotonic() - asked)
                time.sleep(0.05)
            done.set()
            watcher.join()
            growth = peak_megabytes(master.pid) - memory
    finally:
        master.terminate()
        master.wait()
    print(
        f"{kind:7} longest frame gap {max(gaps) * 1000:5.0f} ms, "
        f"longest estop {max(waits) * 1000:5.0f} ms, memory +{growth:.0f} MB",
        flush=True,
    )


if __name__ == "__main__":
    with ProcessPoolExecutor(1, get_context("spawn")) as flooder:
        for name in sys.argv[1:] or FLOODS:
            measure(name, flooder)
