"""Steers a robot with keys that are typed in a terminal.

The keys move an imaginary joystick, the `Stick` that the `Pilot` turns into a velocity. A terminal
does not report that a key is released, so a key counts as held while it auto-repeats.
"""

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

# How long a key counts as held after it arrives. This is longer than keyboards wait before they
# begin to repeat.
_HOLD_SECONDS = 0.7
# If one read holds more different keys than this, they were pasted, or piled up while this program
# was stalled. They are not obeyed: the robot stops instead.
_MAX_KEYS_AT_ONCE = 3
_CTRL_D = "\x04"

# A special key arrives as an escape sequence, such as "ESC [ A" or "ESC O A" for the up arrow, and
# may be split between two reads. `_ONE_KEY` accepts any letter but x as a sequence's end, so that
# an incomplete sequence cannot swallow the x of an emergency stop.
_SEQUENCE_START = r"\x1b(?:\[\[?[0-9;]*|O)"
_UNFINISHED_SEQUENCE = re.compile(rf"(?:{_SEQUENCE_START}|\x1b)?\Z")
_ONE_KEY = re.compile(rf"{_SEQUENCE_START}[A-Za-wyz~]|.", re.DOTALL)
# Each arrow key's escape sequences, mapped to the letter that does the same.
_ARROW_KEYS = {
    f"\x1b{prefix}{ending}": key
    for prefix in "[O"
    for ending, key in {"A": "w", "B": "s", "C": "d", "D": "a"}.items()
}

_COMMAND_KEYS = {" ": "stop", "x": "estop", "r": "resume", "u": "stand", "j": "sit"}
_FORWARD_KEYS = {"w": 1.0, "s": -1.0}
_LEFT_AND_TURN_KEYS = {"z": (1.0, 0.0), "c": (-1.0, 0.0), "a": (0.0, 1.0), "d": (0.0, -1.0)}
_HEIGHT_KEYS = {"+": 1, "=": 1, "-": -1}
_SPEED_KEYS = {str(digit): digit / 9 for digit in range(1, 10)}


class Keyboard:
    """Steers with typed keys.

    Attributes:
        wants_to_quit: Whether the user has asked to end.
    """

    def __init__(self, pilot: Pilot) -> None:
        self._pilot = pilot
        self._stick, self._pressed_at = CENTRE, 0.0  # The time (s) of the last steering key.
        self._speed_share, self._unfinished_sequence = 1.0, ""
        self.wants_to_quit = False

    def step(self, typed: str, now: float) -> None:
        """Pass on to the pilot what was `typed` since the last call. `now` is in seconds."""
        if now - self._pressed_at > _HOLD_SECONDS:
            self._centre_stick()
        text = self._unfinished_sequence + typed
        finished = _UNFINISHED_SEQUENCE.sub("", text)
        self._unfinished_sequence = text.removeprefix(finished)
        keys = [_ARROW_KEYS.get(key, key.lower()) for key in _ONE_KEY.findall(finished)]
        if len(set(keys)) > _MAX_KEYS_AT_ONCE:
            keys = ["x" if "x" in keys else " "]
        for key in keys:
            self._press(key, now)
        x, y, turn = (value * self._speed_share for value in self._stick)
        self._pilot.steer(self, (x, y, turn))

    def _press(self, key: str, now: float) -> None:
        if key in _FORWARD_KEYS:
            self._stick, self._pressed_at = (_FORWARD_KEYS[key], 0.0, 0.0), now
        elif key in _LEFT_AND_TURN_KEYS:
            # Only the last key repeats, so an earlier forward key is assumed to be still held.
            self._stick, self._pressed_at = (self._stick[0], *_LEFT_AND_TURN_KEYS[key]), now
        elif key in _COMMAND_KEYS:
            self._pilot.send(_COMMAND_KEYS[key])
            self._centre_stick()
        elif key in _HEIGHT_KEYS:
            self._pilot.change_height(_HEIGHT_KEYS[key])
        elif key in _SPEED_KEYS:
            self._speed_share = _SPEED_KEYS[key]
        elif key == "g":
            self._pilot.next_gait()
        elif key in ("q", _CTRL_D):
            self.wants_to_quit = True

    def _centre_stick(self) -> None:
        """Centre the stick, and tell the pilot at once, so that the next key steers again.

        After a stop, the pilot ignores a stick until it has seen that stick centred.
        """
        self._stick = CENTRE
        self._pilot.steer(self, CENTRE)


@contextmanager
def unbuffered_keys(terminal: int) -> Iterator[None]:
    """Have a terminal, given by its file descriptor, deliver keys at once and without an echo.

    Ctrl-C still works. Ctrl-S and Ctrl-Z do not, since they would freeze this program.
    """
    original_mode = termios.tcgetattr(terminal)
    try:
        tty.setcbreak(terminal)
        mode = termios.tcgetattr(terminal)
        mode[tty.IFLAG] &= ~termios.IXON  # Ctrl-S no longer pauses the output.
        mode[tty.CC][termios.VSUSP] = os.fpathconf(terminal, "PC_VDISABLE")  # No key suspends us.
        termios.tcsetattr(terminal, termios.TCSANOW, mode)
        yield
    finally:
        with suppress(termios.error):  # The terminal may be gone.
            termios.tcsetattr(terminal, termios.TCSAFLUSH, original_mode)


def read_keys(terminal: int, timeout: float) -> str:
    """Give the keys that come within `timeout` seconds. A terminal that is gone gives Ctrl-D."""
    if not select.select([terminal], [], [], timeout)[0]:
        return ""
    with suppress(OSError):
        if data := os.read(terminal, 1024):
            return data.decode(errors="ignore")
    return _CTRL_D
