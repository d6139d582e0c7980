"""Runs `limbcast view` in a process of its own, for the demo.

Only that process imports viser, the optional 3D viewer library, so this module loads without it.
"""

import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager

from limbcast.apps.viewer.address import HOST, page_url
from limbcast.launcher.child_process import ChildProcess
from limbcast_shared.errors import Fault, require
from limbcast_shared.transport.address import free_address

_START_TIMEOUT = 60.0  # Seconds that the viewer may take to begin listening.


@contextmanager
def served_page(master: str) -> Iterator[str]:
    """Serve the viewer's page for the master at the address `master`, and yield the page's URL.

    Raises:
        BadInput: viser is not installed.
        Fault: The viewer did not start.
    """
    require("viser", extra="view")
    port = free_address().port
    child = ChildProcess("view", f"--master={master}", f"--port={port}", "--no-open", quiet=True)
    try:
        deadline = time.monotonic() + _START_TIMEOUT
        while not _is_listening(port):
            child.check_running()
            if time.monotonic() > deadline:
                raise Fault("the viewer did not start")
            time.sleep(0.05)
        yield page_url(port)
    finally:
        child.terminate()
        child.wait_or_kill()


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0
