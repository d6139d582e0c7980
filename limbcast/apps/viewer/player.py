"""Plays a recording in the viewer's browser page, with a slider for its time."""

import threading
import time
from collections.abc import Callable
from contextlib import closing

from limbcast.apps.viewer.page import DRAWS_PER_SECOND, Page
from limbcast.apps.viewer.panels import on_user_input, set_input
from limbcast_shared.files.recording.reader import Recording
from limbcast_shared.files.recording.records import STATUS_PERIOD

_SPEEDS = {"¼ ×": 0.25, "½ ×": 0.5, "1 ×": 1.0, "2 ×": 2.0, "4 ×": 4.0}
# After a jump in time, this many seconds before the new position are read. A recording repeats the
# status every `STATUS_PERIOD`, so that stretch is sure to hold one.
_LEAD_IN = STATUS_PERIOD + 0.5
# Seconds by which the slider may lag behind the playback, so that it is seldom sent to the browser.
_SLIDER_TOLERANCE = 0.1


class Player:
    """Plays a recording from `start` to `end` (s), again and again."""

    def __init__(self, page: Page, recording: Recording, start: float, end: float) -> None:
        self._page, self._recording = page, recording
        self._start, self._end = start, min(end, recording.seconds)
        self._jump_to: float | None = start  # The time (s) of a jump that is still to be made.
        gui = page.server.gui
        with gui.add_folder("Recording"):
            self._slider = gui.add_slider("Time s", start, self._end, 0.02, start, marks=())
            self._slider.on_update(on_user_input(lambda: self.seek(self._slider.value)))
            self._playing = gui.add_checkbox("Play", True)
            self._speed = gui.add_dropdown("Speed", list(_SPEEDS), initial_value="1 ×")

    def seek(self, time: float) -> None:
        """Have the next `advance` jump to a time (s) of the recording."""
        self._jump_to = min(max(time, self._start), self._end)

    def advance(self, seconds: float) -> None:
        """Play on for `seconds` of real time, at the chosen speed, and draw the page."""
        view, jump_to, self._jump_to = self._page.view, self._jump_to, None
        speed = _SPEEDS[self._speed.value] if self._playing.value else 0.0
        since, until = view.snapshot.time, view.snapshot.time + speed * seconds
        if jump_to is not None or until > self._end:
            until = self._start if jump_to is None else jump_to
            since = until - _LEAD_IN
            view.reset()
        for record in self._recording.records(since, until):
            view.add(record)
        view.snapshot.time = until
        if jump_to is None and abs(self._slider.value - until) >= _SLIDER_TOLERANCE:
            set_input(self._slider, round(until, 2))
        self._page.draw()


def show_recording(
    recording: Recording,
    span: tuple[float, float],
    port: int,
    announce: Callable[[str], None],
    stop: threading.Event,
) -> None:
    """Serve a page that plays a recording, until `stop` is set.

    Args:
        recording: What to play.
        span: The times (s) in the recording at which to begin and to end.
        port: The TCP port on loopback. If it is taken, the next free one is used.
        announce: Is called with the page's URL once the page is being served.
        stop: Ends the call when it is set.
    """
    with closing(Page(recording.model, port, None)) as page:
        player, drawn_at = Player(page, recording, *span), time.monotonic()
        announce(page.url)
        while not stop.wait(drawn_at + 1 / DRAWS_PER_SECOND - time.monotonic()):
            previous, drawn_at = drawn_at, time.monotonic()
            if page.controls.tab_count:
                player.advance(drawn_at - previous)
