"""The viewer's web server, locked down so that no other web site can command the robot through it.

It is the server of viser, the 3D viewer library, with three restrictions: it listens only on
loopback, it serves only its own page, and neither it nor that page can reach the internet.

viser has no hook for checking requests. So while it starts, we monkey-patch
`websockets.asyncio.server.serve`, the function with which it begins to listen, and add our check
there. If a later version of viser does not call that function, the server refuses to start.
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

_CONTROLS_PATH = "controls"  # Appended to the page's path, it names the WebSocket of controls.html.
# The allowed `Host` headers. Only loopback host names pass, to prevent DNS rebinding, in which a
# stranger points their own domain at this machine. Any port passes, for the sake of SSH tunnels.
_LOOPBACK_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?", re.ASCII)


class GuardedServer(viser.ViserServer):
    """A viser server that checks every request, and also serves the WebSocket of controls.html.

    Args:
        port: The TCP port to listen on. If it is taken, the next free one is used.
        label: The title of the page's panel.
        serve_controls: Serves the WebSocket of the controls that lie over the scene.

    Raises:
        Fault: The installed viser cannot be guarded.
    """

    def __init__(self, port: int, label: str, serve_controls: SocketHandler) -> None:
        serve, path = websockets.asyncio.server.serve, page_path()
        check_request = partial(_check_request, path, _page_with_controls())

        def guarded_serve(serve_scene: SocketHandler, *host_and_port: Any, **options: Any) -> Any:
            async def route(connection: ServerConnection) -> None:
                is_controls = (
                    connection.request and connection.request.path == path + _CONTROLS_PATH
                )
                await (serve_controls if is_controls else serve_scene)(connection)

            # Closing waits at most half a second for a tab that does not answer.
            options.update(process_request=check_request, close_timeout=0.5)
            return serve(route, *host_and_port, **options)

        rich.get_console().quiet = True  # viser prints its banners with the library rich.
        logging.getLogger("websockets").setLevel(logging.CRITICAL)
        with patch.object(websockets.asyncio.server, "serve", wraps=guarded_serve) as patched_serve:
            super().__init__(host=HOST, port=port, label=label, verbose=False)
        if not patched_serve.called:
            self.stop()
            raise Fault(f"viser {viser.__version__} cannot be guarded: pip install 'viser==1.1.*'")

    def request_share_url(self, verbose: bool = True) -> None:
        """Do nothing, where viser would open a public tunnel to this server.

        A page can request a tunnel even with the Share button hidden, so hiding it is not enough.
        """


def _check_request(
    path: str, page: bytes, connection: ServerConnection, request: Request
) -> Response | None:
    """Answer an HTTP request with the page or a refusal, or give None to accept it as a WebSocket.

    Args:
        path: The path of the page's URL. It ends with a slash, and may hold a secret.
        page: The page's HTML.
        connection: The connection on which the request came.
        request: The request to check.
    """
    hosts, origins = request.headers.get_all("Host"), request.headers.get_all("Origin")
    if len(hosts) != 1 or not _LOOPBACK_HOST.fullmatch(hosts[0]):
        return connection.respond(HTTPStatus.FORBIDDEN, f"Open this page at {HOST}.\n")
    is_websocket = "Upgrade" in request.headers
    # A browser names the site that makes a request in `Origin`, which must be our own page. Only a
    # plain request may lack the header, as it does when the user opens the address.
    if (origins or is_websocket) and origins != [f"http://{hosts[0]}"]:
        return connection.respond(HTTPStatus.FORBIDDEN, "Only the page itself may connect.\n")
    # A plain request may only fetch the page. A WebSocket may also name the controls, or the page
    # without its final slash (`path[:-1]`), which is how viser's script connects. The match is
    # exact, so a query string is refused too: with one, viser's page can be made to take its scene
    # and scripts from elsewhere.
    if request.path not in ((path, path[:-1], path + _CONTROLS_PATH) if is_websocket else (path,)):
        return connection.respond(HTTPStatus.NOT_FOUND, "Open the address that limbcast printed.\n")
    if is_websocket:
        return None
    headers = {
        "Content-Type": "text/html; charset=utf-8",
        "Content-Length": str(len(page)),
        # The page may run its inline scripts and connect to this server, and load nothing from
        # elsewhere. No other site may show it in a frame.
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
