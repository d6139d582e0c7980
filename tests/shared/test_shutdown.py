"""The event that asks a long-running command to end."""

import subprocess
import sys

import pytest

PROGRAM = """
import signal
from limbcast_shared.shutdown import stop_requested

signal.signal(signal.SIGHUP, signal.{hangup})
stop = stop_requested()
signal.raise_signal(signal.SIGHUP)
print(stop.wait({seconds}))
signal.raise_signal(signal.SIGTERM)
print(stop.wait(20))
"""


@pytest.mark.parametrize(
    ("hangup", "seconds", "expected"),
    [("SIG_DFL", 20, ["True", "True"]), ("SIG_IGN", 0.2, ["False", "True"])],
    ids=["in a terminal", "under nohup"],
)
def test_a_closed_terminal_ends_a_command_unless_it_is_under_nohup(hangup, seconds, expected):
    program = PROGRAM.format(hangup=hangup, seconds=seconds)
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == expected
