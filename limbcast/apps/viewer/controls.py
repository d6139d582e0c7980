"""The server's end of controls.html: the on-screen joystick, the stop buttons and the headline.

The headline is the status text in the page's corner. The server repeats it to each browser tab over
a WebSocket. A tab sends back JSON messages of two kinds:

    {"stick": [1, 0, 0]}
    {"command": "estop"}

The stick's numbers are its deflections for forward, left and turn left, from -1 to 1.
"""

import asyncio
import json
from contextlib import suppress
from typing import Literal

from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

from limbcast.apps.teleop.pilot import CENTRE, Pilot, Stick
from limbcast_shared.errors import BadInput
from limbcast_shared.validation import Value, checked

# Seconds between two headlines. They are repeated even if unchanged, because a tab that hears
# nothing says that it has no connection.
_HEADLINE_PERIOD = 0.15


class _TabMessage(Value):
    stick: Stick | None = None
    command: Literal["stop", "estop", "resume"] | None = None


class Controls:
    """Serves the controls of every open tab.

    Args:
        pilot: Sends the commands. Without one, as for a recording, there is only the headline.
        has_stick: Whether the robot has legs to steer.

    Attributes:
        tab_count: How many tabs are open.
    """

    def __init__(self, pilot: Pilot | None, *, has_stick: bool) -> None:
        self._pilot, self._has_stick = pilot, has_stick
        self.tab_count = 0
        self.set_headline("", "")

    def set_headline(
        self, state: str, note: str, *, alarm: bool = False, latched: bool = False
    ) -> None:
        """Set what all tabs show.

        Args:
            state: The first line.
            note: The smaller text below it.
            alarm: Show both in red.
            latched: Show both in red, and offer the button to resume.
        """
        self._headline = {
            "state": state,
            "note": note,
            "alarm": alarm or latched,
            "latched": latched,
            "live": self._pilot is not None,  # Whether the buttons can command a robot.
            "walks": self._has_stick,
        }

    async def serve(self, tab: ServerConnection) -> None:
        """Talk to one tab until it closes. Then stop what it was steering."""
        self.tab_count += 1
        headlines = asyncio.create_task(self._send_headlines(tab))
        try:
            with suppress(ConnectionClosed):
                async for text in tab:
                    await self._handle(tab, text)
        finally:
            self.tab_count -= 1
            headlines.cancel()
            if self._pilot is not None:
                self._pilot.steer(tab.id, CENTRE)
                # With the last tab gone, nobody is watching an arm's move or could stop it.
                if self.tab_count == 0 and self._pilot.is_running("move"):
                    await asyncio.to_thread(self._pilot.send, "stop")

    async def _send_headlines(self, tab: ServerConnection) -> None:
        with suppress(ConnectionClosed):
            while True:
                await tab.send(json.dumps(self._headline))
                await asyncio.sleep(_HEADLINE_PERIOD)

    async def _handle(self, tab: ServerConnection, text: str | bytes) -> None:
        """Pass a tab's message on to the pilot. A malformed message is ignored."""
        try:
            message = checked(_TabMessage, json.loads(text))
        except (ValueError, RecursionError, BadInput):
            return
        if self._pilot is not None and message.command:
            await asyncio.to_thread(self._pilot.send, message.command)
        elif self._pilot is not None and message.stick and self._has_stick:
            self._pilot.steer(tab.id, message.stick)
