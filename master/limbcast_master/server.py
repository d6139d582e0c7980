"""The master's process: sockets and sleeping around a `Supervisor`."""

import gc
import logging
import math
import threading
import time
from contextlib import closing
from pathlib import Path

import zmq

from limbcast_master.ration import Ration
from limbcast_master.supervisor import Supervisor
from limbcast_master.worker import ProcessWorker
from limbcast_shared import wire
from limbcast_shared.errors import BadInput
from limbcast_shared.messages import Rejection
from limbcast_shared.robot import RobotModel
from limbcast_shared.sockets import Network, drain, send
from limbcast_shared.values import Value

log = logging.getLogger(__name__)

_TURN = 0.004  # The loop spends no longer than this on incoming messages.


def serve(robot: RobotModel, network: Network, gaits_folder: Path, stop: threading.Event) -> None:
    """Run the master until `stop` is set and the robot has come to rest."""
    requests = network.bind(zmq.ROUTER, network.address.requests)
    frames = network.bind(zmq.PUB, network.address.frames)
    with closing(ProcessWorker()) as worker:
        supervisor, ration = Supervisor(robot, worker, gaits_folder), Ration()
        gc.freeze()  # Or a full collection would visit every module, which takes over a tick.
        log.info("master of %s listens on %s", robot.name, network.address)
        while not (stop.is_set() and supervisor.close(time.monotonic())):
            pause = _TURN / 2 if worker.busy else supervisor.frame_due - time.monotonic()
            requests.poll(math.ceil(max(pause, 0) * 1000))
            deadline = time.monotonic() + _TURN
            for peer, *parts in drain(requests, 10_000):
                now = time.monotonic()
                if not ration.allows(peer, len(parts[-1]), now):
                    supervisor.bad_messages += 1
                elif (reply := answer(supervisor, parts[-1], peer, now)) is not None:
                    send(requests, peer, wire.encode(reply))
                if now > deadline:
                    break
            for frame in supervisor.step(time.monotonic()):
                send(frames, wire.encode(frame, frame.limb))


def answer(supervisor: Supervisor, data: bytes, peer: bytes, now: float) -> Value | None:
    """The reply to a peer's bytes. A bad message is counted and dropped."""
    try:
        return supervisor.receive(wire.decode(data), peer, now)
    except BadInput as error:
        supervisor.bad_messages += 1
        if isinstance(error, wire.WrongVersion):
            return Rejection(kind="version", reason=str(error))
        return None
