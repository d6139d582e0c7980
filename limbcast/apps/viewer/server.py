"""viser, shut in: on loopback, for its own page only, and with no way out to the internet.

viser has no hook for this, so we stand in for the function with which it starts to listen. If
a later viser listens in another way, the page refuses to start.
"""

import logging
import re
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from importlib.resources import files
from typing import Any
from unittest.mock import patch

import rich
import viser
import websockets.asyncio.server
from websockets.asyncio.server import ServerConnection
from websockets.datastructures import Headers
from websockets.http11 import Request, Response

from limbcast.apps.viewer.address import HOST, page_path
from limbcast_shared.errors import Fault

Handler = Callable[[ServerConnection], Awaitable[None]]

_CONTROLS = "controls"
# Any port, for the sake of SSH tunnels. No other name, since a stranger's may point here.
_OUR_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?", re.ASCII)


class GuardedServer(viser.ViserServer):
    def __init__(self, port: int, label: str, controls: Handler) -> None:
        """`controls` serves the WebSocket of the controls that lie over the scene."""
        serve, path, page, guarded = websockets.asyncio.server.serve, page_path(), _page(), []

        def check(connection: ServerConnection, request: Request) -> Response | None:
            return _answer(connection, request, path, page)

        def guarded_serve(scene: Handler, *where: Any, **options: Any) -> Any:
            async def route(connection: ServerConnection) -> None:
                assert connection.request is not None
                wanted = controls if connection.request.path == path + _CONTROLS else scene
                await wanted(connection)

            guarded.append(True)
            options.update(process_request=check, close_timeout=0.5)
            return serve(route, *where, **options)

        rich.get_console().quiet = True  # viser's banners.
        logging.getLogger("websockets").setLevel(logging.CRITICAL)
        with patch.object(websockets.asyncio.server, "serve", guarded_serve):
            super().__init__(host=HOST, port=port, label=label, verbose=False)
        if not guarded:
            self.stop()
            raise Fault(f"viser {viser.__version__} cannot be guarded: pip install 'viser==1.1.*'")

    def request_share_url(self, verbose: bool = True) -> None:
        """A page can ask for this even without the button. It would open a public tunnel."""


def _answer(
    connection: ServerConnection, request: Request, path: str, page: bytes
) -> Response | None:
    """None lets a WebSocket in."""
    hosts, origins = request.headers.get_all("Host"), request.headers.get_all("Origin")
    if len(hosts) != 1 or not _OUR_HOST.fullmatch(hosts[0]):
        return connection.respond(HTTPStatus.FORBIDDEN, f"Open this page at {HOST}.\n")
    upgrade = "Upgrade" in request.headers
    if (origins or upgrade) and origins != [f"http://{hosts[0]}"]:
        return connection.respond(HTTPStatus.FORBIDDEN, "Only the page itself may connect.\n")
    # No query either: with one, viser's page takes its scene and scripts from another server.
    if request.path not in ((path, path[:-1], path + _CONTROLS) if upgrade else (path,)):
        return connection.respond(HTTPStatus.NOT_FOUND, "Open the address that limbcast printed.\n")
    if upgrade:
        return None
    policy = (
        "default-src 'unsafe-inline' 'unsafe-eval' blob: data:; "
        f"connect-src 'self' ws://{hosts[0]} blob: data:; "
        "frame-ancestors 'none'; form-action 'none'"
    )
    headers = {
        "Content-Type": "text/html; charset=utf-8",
        "Content-Length": str(len(page)),
        "Content-Security-Policy": policy,
        "Cache-Control": "no-store",
        "Referrer-Policy": "no-referrer",
        "Connection": "close",
    }
    return Response(HTTPStatus.OK, "OK", Headers(headers), page)


def _page() -> bytes:
    """viser's page, which is one file, with our controls over it."""
    page = (files("viser") / "client" / "build" / "index.html").read_bytes()
    before, end, after = page.rpartition(b"</body>")
    return before + (files(__package__) / "controls.html").read_bytes() + end + after
