"""A viser server that listens on loopback, serves only its own page, and cannot reach the internet.

viser has no hook for checking requests, so we stand in for the function with which it starts to
listen. If a later viser listens in another way, the server refuses to start.
"""

import logging
import re
from collections.abc import Awaitable, Callable
from functools import partial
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

SocketHandler = Callable[[ServerConnection], Awaitable[None]]

_CONTROLS_PATH = "controls"  # Below the page's own path.
# Any port is allowed, for the sake of SSH tunnels. No other name is, since a stranger's domain
# may point to this machine.
_LOOPBACK_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?", re.ASCII)


class GuardedServer(viser.ViserServer):
    """The server of the page.

    Args:
        port: If it is taken, the next free one is used.
        label: The title of the page's panel.
        serve_controls: Serves the WebSocket of the controls that lie over the scene.

    Raises:
        Fault: The installed viser cannot be guarded.
    """

    def __init__(self, port: int, label: str, serve_controls: SocketHandler) -> None:
        serve, path = websockets.asyncio.server.serve, page_path()
        check_request = partial(_check_request, path, _page_with_controls())

        def guarded_serve(serve_scene: SocketHandler, *where: Any, **options: Any) -> Any:
            async def route(connection: ServerConnection) -> None:
                is_controls = (
                    connection.request and connection.request.path == path + _CONTROLS_PATH
                )
                await (serve_controls if is_controls else serve_scene)(connection)

            options.update(process_request=check_request, close_timeout=0.5)
            return serve(route, *where, **options)

        rich.get_console().quiet = True  # This hides viser's banners.
        logging.getLogger("websockets").setLevel(logging.CRITICAL)
        with patch.object(websockets.asyncio.server, "serve", wraps=guarded_serve) as stand_in:
            super().__init__(host=HOST, port=port, label=label, verbose=False)
        if not stand_in.called:
            self.stop()
            raise Fault(f"viser {viser.__version__} cannot be guarded: pip install 'viser==1.1.*'")

    def request_share_url(self, verbose: bool = True) -> None:
        """Do nothing. viser would open a public tunnel, and a page can ask without the button."""


def _check_request(
    path: str, page: bytes, connection: ServerConnection, request: Request
) -> Response | None:
    """Answer an HTTP request with the page or a refusal. None lets a WebSocket in."""
    hosts, origins = request.headers.get_all("Host"), request.headers.get_all("Origin")
    if len(hosts) != 1 or not _LOOPBACK_HOST.fullmatch(hosts[0]):
        return connection.respond(HTTPStatus.FORBIDDEN, f"Open this page at {HOST}.\n")
    is_websocket = "Upgrade" in request.headers
    if (origins or is_websocket) and origins != [f"http://{hosts[0]}"]:
        return connection.respond(HTTPStatus.FORBIDDEN, "Only the page itself may connect.\n")
    # A query is refused too: with one, viser's page takes its scene and scripts from elsewhere.
    if request.path not in ((path, path[:-1], path + _CONTROLS_PATH) if is_websocket else (path,)):
        return connection.respond(HTTPStatus.NOT_FOUND, "Open the address that limbcast printed.\n")
    if is_websocket:
        return None
    headers = {
        "Content-Type": "text/html; charset=utf-8",
        "Content-Length": str(len(page)),
        "Content-Security-Policy": (
            "default-src 'unsafe-inline' 'unsafe-eval' blob: data:; "
            f"connect-src 'self' ws://{hosts[0]} blob: data:; "
            "frame-ancestors 'none'; form-action 'none'"
        ),
        "Cache-Control": "no-store",
        "Referrer-Policy": "no-referrer",
        "Connection": "close",
    }
    return Response(HTTPStatus.OK, "OK", Headers(headers), page)


def _page_with_controls() -> bytes:
    """Give viser's page, which is one file, with controls.html at the end of its body."""
    page = (files("viser") / "client" / "build" / "index.html").read_bytes()
    before, end, after = page.rpartition(b"</body>")
    return before + (files(__package__) / "controls.html").read_bytes() + end + after
