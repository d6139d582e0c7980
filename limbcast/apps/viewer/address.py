"""Where the page is, and showing it to the user. This needs no viser."""

import hashlib
import os
import subprocess
import sys
import threading

from limbcast_shared.transport.keys import Keys

HOST = "127.0.0.1"


def page_path() -> str:
    """With a key, other users of this machine must not get past it by way of our page."""
    keys = Keys.from_environment()
    return f"/{hashlib.sha256(b'page' + keys.secret).hexdigest()[:32]}/" if keys else "/"


def page_url(port: int) -> str:
    return f"http://{HOST}:{port}{page_path()}"


def open_page(url: str) -> bool:
    """Hand it to the user's browser, if there is a screen and the address is no secret."""
    if page_path() != "/":  # Every user of the machine can read a browser's command line.
        return False
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))):
        return False
    # Apart from us, so that the browser neither prints here nor ends with our Ctrl-C.
    opener = subprocess.Popen(
        [sys.executable, "-P", "-m", "webbrowser", url],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    threading.Thread(target=opener.wait, daemon=True).start()
    return True
