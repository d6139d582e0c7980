"""The URL of the viewer's page, and opening it in the user's browser.

This module does not import viser, the optional 3D viewer library, so it loads without it.
"""

import hashlib
import os
import subprocess
import sys
import threading

from limbcast_shared.transport.keys import Keys

HOST = "127.0.0.1"


def page_path() -> str:
    """Give the path of the page's address.

    If this client has a key for the master, the path is a hash of the secret key. With a guessable
    path, other users of this machine could command the robot through our page without any key.
    """
    keys = Keys.from_environment()
    return f"/{hashlib.sha256(b'page' + keys.secret).hexdigest()[:32]}/" if keys else "/"


def page_url(port: int) -> str:
    """Give the whole address of the page that is served on `port`."""
    return f"http://{HOST}:{port}{page_path()}"


def open_page(url: str) -> bool:
    """Open the page in a browser, and tell whether that was done.

    It is not done if the machine has no screen, or if the URL holds a secret.
    """
    if page_path() != "/":  # Every user of the machine can read a browser's command line.
        return False
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))):
        return False
    # In a process session of its own, the browser neither prints here nor ends with our Ctrl-C.
    # Python's -P keeps the working folder off the import path.
    opener = subprocess.Popen(
        [sys.executable, "-P", "-m", "webbrowser", url],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    threading.Thread(target=opener.wait, daemon=True).start()  # This reaps the child process.
    return True
