"""Lets a client brake its robot on Ctrl-C, wherever the user's program happens to be at that time.

A script that catches `KeyboardInterrupt`, a Python prompt and a notebook all keep running after
Ctrl-C. The client's heartbeat thread would then keep running too, and so would the robot's motion.
So this module wraps Python's handler for SIGINT, the signal that Ctrl-C sends.
"""

import signal
import sys
import threading
from collections.abc import Callable
from types import FrameType

_callbacks: set[Callable[[], None]] = set()


def call_on_interrupt(callback: Callable[[], None]) -> None:
    """Have Ctrl-C call `callback` before it raises `KeyboardInterrupt` as usual.

    A program with its own handler for SIGINT keeps it. Notebooks put Python's handler back for
    each cell, so call this before each motion. The callback runs in the signal handler, so it
    must take no lock.
    """
    _callbacks.add(callback)
    _swap_handler(signal.default_int_handler, _handle_interrupt)


def forget(callback: Callable[[], None]) -> None:
    """Undo `call_on_interrupt`."""
    _callbacks.discard(callback)
    if not _callbacks:
        _swap_handler(_handle_interrupt, signal.default_int_handler)


def last_uncaught_interrupt() -> KeyboardInterrupt | None:
    """Give the interrupt that a prompt or a notebook last showed, if its last error was one.

    This catches a Ctrl-C that our signal handler has missed because another had replaced it.
    """
    error = getattr(sys, "last_value", None)  # A prompt stores its last uncaught error here.
    return error if isinstance(error, KeyboardInterrupt) else None


def _swap_handler(old: object, new: Callable[[int, FrameType | None], object]) -> None:
    """Replace the handler of SIGINT if it is `old`. Python lets only the main thread do that."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    if is_main_thread and signal.getsignal(signal.SIGINT) is old:
        signal.signal(signal.SIGINT, new)


def _handle_interrupt(number: int, frame: FrameType | None) -> None:
    for callback in list(_callbacks):
        callback()
    signal.default_int_handler(number, frame)
