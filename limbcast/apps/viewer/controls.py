"""The other end of controls.html: the stick, the stops, and the headline."""

import asyncio
import json
from contextlib import suppress
from typing import Literal

from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

from limbcast.apps.teleop.pilot import CENTRE, Pilot, Stick
from limbcast.client.channel import Result
from limbcast_shared.errors import BadInput
from limbcast_shared.values import Value, checked

_HEADLINE_PERIOD = 0.15


class _Input(Value):
    stick: Stick | None = None
    order: Literal["stop", "estop", "resume"] | None = None


class Controls:
    """Without a pilot, as for a recording, there is only the headline."""

    def __init__(self, pilot: Pilot | None, *, walks: bool) -> None:
        self._pilot, self._walks = pilot, walks
        self.tabs = 0
        self.show("", "")

    def show(self, state: str, note: str, *, alarm: bool = False, latched: bool = False) -> None:
        self._headline: Result = {
            "state": state,
            "note": note,
            "alarm": alarm or latched,
            "latched": latched,
            "live": self._pilot is not None,
            "walks": self._walks,
        }

    async def serve(self, tab: ServerConnection) -> None:
        self.tabs += 1
        telling = asyncio.create_task(self._tell(tab))
        try:
            with suppress(ConnectionClosed):
                async for text in tab:
                    await self._obey(tab, text)
        finally:
            self.tabs -= 1
            telling.cancel()
            if self._pilot is not None:
                self._pilot.steer(tab.id, CENTRE)
                if not self.tabs and self._pilot.busy("move"):
                    await asyncio.to_thread(self._pilot.order, "stop")

    async def _tell(self, tab: ServerConnection) -> None:
        with suppress(ConnectionClosed):
            while True:
                await tab.send(json.dumps(self._headline))
                await asyncio.sleep(_HEADLINE_PERIOD)

    async def _obey(self, tab: ServerConnection, text: str | bytes) -> None:
        try:
            wish = checked(_Input, json.loads(text))
        except (ValueError, RecursionError, BadInput):
            return
        if self._pilot is not None and wish.order:
            await asyncio.to_thread(self._pilot.order, wish.order)
        elif self._pilot is not None and wish.stick and self._walks:
            self._pilot.steer(tab.id, wish.stick)
