"""The server's end of controls.html: the stick, the stop buttons and the headline."""

import asyncio
import json
from contextlib import suppress
from typing import Literal

from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

from limbcast.apps.teleop.pilot import CENTRE, Pilot, Stick
from limbcast_shared.errors import BadInput
from limbcast_shared.values import Value, checked

_HEADLINE_PERIOD = 0.15  # Seconds. A tab that hears nothing says that it has no connection.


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
            "live": self._pilot is not None,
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
                if self.tab_count == 0 and self._pilot.is_running("move"):
                    await asyncio.to_thread(self._pilot.send, "stop")

    async def _send_headlines(self, tab: ServerConnection) -> None:
        with suppress(ConnectionClosed):
            while True:
                await tab.send(json.dumps(self._headline))
                await asyncio.sleep(_HEADLINE_PERIOD)

    async def _handle(self, tab: ServerConnection, text: str | bytes) -> None:
        try:
            message = checked(_TabMessage, json.loads(text))
        except (ValueError, RecursionError, BadInput):
            return
        if self._pilot is not None and message.command:
            await asyncio.to_thread(self._pilot.send, message.command)
        elif self._pilot is not None and message.stick and self._has_stick:
            self._pilot.steer(tab.id, message.stick)
