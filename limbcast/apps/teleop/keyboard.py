"""Keys in a terminal. A terminal reports no release, so a key is held as long as it repeats."""

import os
import re
import select
import termios
import tty
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from limbcast.apps.teleop.pilot import CENTRE, Pilot

HELP = """\
hold  w s ↑ ↓  forward, back    a d ← →  turn      z c  sideways
      space    stop             x        EMERGENCY STOP   r  resume
      u  stand up   j  sit      g  next gait   + -  height   1…9  speed   q  quit"""

_HELD = 0.7  # Longer than keyboards wait before they begin to repeat.
_MOST_KEYS = 3  # Different ones at once. More were pasted, or typed while we were held up.
# A special key is an escape sequence, which may arrive in pieces. None swallows an x.
_BEGUN = r"\x1b(?:\[\[?[0-9;]*|O)"
_UNFINISHED = re.compile(rf"(?:{_BEGUN}|\x1b)?\Z")
_KEY = re.compile(rf"{_BEGUN}[A-Za-wyz~]|.", re.DOTALL)
_ARROWS = {f"\x1b{a}{b}": key for a in "[O" for b, key in zip("ABCD", "wsda", strict=True)}
_ORDERS = {" ": "stop", "x": "estop", "r": "resume", "u": "stand", "j": "sit"}
_STRAIGHT = {"w": 1.0, "s": -1.0}
_ASIDE = {"z": (1.0, 0.0), "c": (-1.0, 0.0), "a": (0.0, 1.0), "d": (0.0, -1.0)}
_HEIGHT = {"+": 1, "=": 1, "-": -1}


class Keyboard:
    def __init__(self, pilot: Pilot) -> None:
        self._pilot = pilot
        self._stick, self._pressed = CENTRE, 0.0
        self._share, self._unfinished = 1.0, ""
        self.quit = False

    def step(self, typed: str, now: float) -> None:
        if now - self._pressed > _HELD:
            self._stick = CENTRE
            self._steer()
        text = self._unfinished + typed
        whole = _UNFINISHED.sub("", text)
        self._unfinished = text[len(whole) :]
        keys = [_ARROWS.get(key, key.lower()) for key in _KEY.findall(whole)]
        if len(set(keys)) > _MOST_KEYS:
            keys = ["x" if "x" in keys else " "]
        for key in keys:
            self._press(key, now)
        self._steer()

    def _press(self, key: str, now: float) -> None:
        if key in _STRAIGHT:
            self._stick, self._pressed = (_STRAIGHT[key], 0.0, 0.0), now
        elif key in _ASIDE:  # Only the last key repeats, so it keeps the one before it alive.
            self._stick, self._pressed = (self._stick[0], *_ASIDE[key]), now
        elif key in _ORDERS:
            self._stick = CENTRE
            self._pilot.order(_ORDERS[key])
            self._steer()
        elif key in _HEIGHT:
            self._pilot.change_height(_HEIGHT[key])
        elif key == "g":
            self._pilot.next_gait()
        elif len(key) == 1 and key in "123456789":
            self._share = int(key) / 9
        elif key in ("q", "\x04"):
            self.quit = True

    def _steer(self) -> None:
        x, y, turn = (value * self._share for value in self._stick)
        self._pilot.steer(self, (x, y, turn))


@contextmanager
def single_keys(terminal: int) -> Iterator[None]:
    """Keys arrive at once and without an echo. Ctrl-C still works, but Ctrl-S and Ctrl-Z do not."""
    before = termios.tcgetattr(terminal)
    try:
        tty.setcbreak(terminal)
        mode = termios.tcgetattr(terminal)
        mode[tty.IFLAG] &= ~termios.IXON
        mode[tty.CC][termios.VSUSP] = os.fpathconf(terminal, "PC_VDISABLE")
        termios.tcsetattr(terminal, termios.TCSANOW, mode)
        yield
    finally:
        with suppress(termios.error):  # The terminal may be gone.
            termios.tcsetattr(terminal, termios.TCSAFLUSH, before)


def typed(terminal: int, seconds: float) -> str:
    """What is typed within `seconds`. A terminal that is gone types Ctrl-D."""
    if not select.select([terminal], [], [], seconds)[0]:
        return ""
    with suppress(OSError):
        if data := os.read(terminal, 1024):
            return data.decode(errors="ignore")
    return "\x04"
