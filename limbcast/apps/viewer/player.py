"""A recording in the page, with a slider for its time."""

import threading
import time
from collections.abc import Callable
from contextlib import closing

from limbcast.apps.recording.reader import Recording
from limbcast.apps.recording.records import STATUS_PERIOD
from limbcast.apps.viewer.page import FRAME_PERIOD, Page
from limbcast.apps.viewer.panels import by_user, show

_PACES = {"¼ ×": 0.25, "½ ×": 0.5, "1 ×": 1.0, "2 ×": 2.0, "4 ×": 4.0}
_LEAD_IN = STATUS_PERIOD + 0.5  # After a jump, so much before it is read to know the state.


class Player:
    """Plays from `start` to `end`, again and again."""

    def __init__(self, page: Page, recording: Recording, start: float, end: float) -> None:
        self._page, self._recording = page, recording
        self._start, self._end = start, min(end, recording.seconds)
        self.time = start
        self._jump: float | None = start
        gui = page.server.gui
        with gui.add_folder("Recording"):
            self._slider = gui.add_slider("Time s", start, self._end, 0.02, start, marks=())
            self._slider.on_update(by_user(lambda: self.seek(self._slider.value)))
            self._playing = gui.add_checkbox("Play", True)
            self._pace = gui.add_dropdown("Speed", list(_PACES), initial_value="1 ×")

    def seek(self, time: float) -> None:
        self._jump = min(max(time, self._start), self._end)

    def advance(self, seconds: float) -> None:
        since, until = (
            self.time,
            self.time + seconds * _PACES[self._pace.value] * self._playing.value,
        )
        jump, self._jump = self._jump, None
        if jump is not None or until > self._end:
            until = self._start if jump is None else jump
            since = until - _LEAD_IN
            self._page.scene.reset()
        for record in self._recording.records(since, until):
            self._page.scene.add(record)
        self.time = self._page.scene.snapshot.time = until
        if jump is None and abs(self._slider.value - until) >= 0.1:
            show(self._slider, round(until, 2))
        self._page.draw()


def play(
    recording: Recording,
    span: tuple[float, float],
    port: int,
    announce: Callable[[str], None],
    stop: threading.Event,
) -> None:
    with closing(Page(recording.model, port, None)) as page:
        player, before = Player(page, recording, *span), time.monotonic()
        announce(page.url)
        while not stop.wait(FRAME_PERIOD - time.monotonic() % FRAME_PERIOD):
            now = time.monotonic()
            if page.controls.tabs:
                player.advance(now - before)
            before = now
