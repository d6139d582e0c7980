"""Finds the programs that have a serial port open, by looking through Linux's /proc.

A lock cannot tell that, because it is noticed only by programs that ask for it too.
"""

import os
import stat
from contextlib import suppress
from pathlib import Path

_PROCESSES = Path("/proc")


def port_user(port: str) -> str | None:
    """Name a process that has this device open, or give None if there is none to be seen.

    Linux shows the open files of one's own processes, and to root those of all. Other systems,
    and other containers, show nothing.
    """
    try:
        device = Path(port).stat()
        processes = [path for path in _PROCESSES.iterdir() if path.name.isdigit()]
    except (OSError, ValueError):
        return None
    if not stat.S_ISCHR(device.st_mode):
        return None
    for process in processes:
        with suppress(OSError):  # It has ended, or it is another user's.
            if _uses(process, device):
                return f"{(process / 'comm').read_text().strip()}, process {process.name}"
    return None


def _uses(process: Path, device: os.stat_result) -> bool:
    """Tell whether a process talks to the device.

    A program that emulates a device on a pseudo-terminal keeps the host's end open once, so that
    the terminal does not hang up between two hosts. That does not count.
    """
    times_opened, emulates, is_pseudo_terminal = 0, False, False
    for entry in list((process / "fd").iterdir()):
        with suppress(OSError):  # It was closed meanwhile.
            target = str(entry.readlink())
            # Opening /dev/ptmx is how a program creates a pseudo-terminal.
            if target.endswith("/ptmx"):
                emulates = True
            elif target.startswith("/dev/"):
                found = entry.stat()
                if (found.st_dev, found.st_rdev) == (device.st_dev, device.st_rdev):
                    times_opened += 1
                    is_pseudo_terminal = target.startswith("/dev/pts/")
    if times_opened == 1 and emulates and is_pseudo_terminal:
        return False
    return times_opened > 0
