"""The page's address, and opening it in the user's browser. This module needs no viser."""

import hashlib
import os
import subprocess
import sys
import threading

from limbcast_shared.transport.keys import Keys

HOST = "127.0.0.1"


def page_path() -> str:
    """Give the path of the page's address.

    If this client has a key, the path is a secret made from it. Otherwise other users of this
    machine could command the robot through our page, although they have no key.
    """
    keys = Keys.from_environment()
    return f"/{hashlib.sha256(b'page' + keys.secret).hexdigest()[:32]}/" if keys else "/"


def page_url(port: int) -> str:
    """Give the whole address of the page that is served on `port`."""
    return f"http://{HOST}:{port}{page_path()}"


def open_page(url: str) -> bool:
    """Open the page if there is a screen and its address is no secret. Tell whether it was."""
    if page_path() != "/":  # Every user of the machine can read a browser's command line.
        return False
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))):
        return False
    # In a session of its own, the browser neither prints here nor ends with our Ctrl-C.
    opener = subprocess.Popen(
        [sys.executable, "-P", "-m", "webbrowser", url],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    threading.Thread(target=opener.wait, daemon=True).start()
    return True
