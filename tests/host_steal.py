"""Repeats a test that failed while a virtual machine's host was taking its cores away.

A robot whose process gets no CPU for `LINK_TIMEOUT` stops with a fault, as it should. A test with
real processes cannot prevent that, but Linux counts the time that was lost as "steal". A failure is
repeated only if that count rose by enough to explain it. pytest's summary shows each repeat.
"""

import pytest

from limbcast_shared.protocol.messages import LINK_TIMEOUT
from workbench import stolen_seconds

MAX_REPEATS = 4
SECONDS_BEFORE_REPEAT = 15  # A busy host tends to stay busy for a while.


class StealWatch:
    """Measures the stolen time during one run of a test."""

    def __init__(self):
        self.start()

    def start(self):
        self._at_start = stolen_seconds()

    def could_explain_failure(self):
        # Half the timeout is enough, because a process that wakes late also waits its turn.
        return stolen_seconds() - self._at_start > LINK_TIMEOUT / 2

    def marker(self):
        """Give the marker with which the plug-in pytest-rerunfailures repeats a test."""
        return pytest.mark.flaky(
            reruns=MAX_REPEATS,
            reruns_delay=SECONDS_BEFORE_REPEAT,
            condition=self.could_explain_failure,
        )
