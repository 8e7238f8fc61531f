"""A Bokeh server in a thread of its own, which answers only this machine's user."""

import asyncio
import secrets
import threading
from collections.abc import Callable
from concurrent.futures import Future
from socket import socket
from typing import Any, final

from bokeh.document import Document
from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPMessageDelegate, HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import ErrorHandler

from lpvctrl.common.checks import whole_number
from lpvctrl.errors import DataError

_LOOPBACK = "127.0.0.1"


@final
class _Site(BokehTornado):
    """Serves one application under the path `key`.

    A foreign Host is what DNS rebinding looks like, and a foreign Origin is another site's script. Both are
    refused. The key keeps out the machine's other users, who can reach the loopback address too.
    """

    def __init__(self, fill: Callable[[Document], Any], port: int, key: str) -> None:
        self._hosts = [f"{_LOOPBACK}:{port}", f"localhost:{port}"]
        super().__init__(fill, prefix=key, extra_websocket_origins=self._hosts, use_index=False)

    def find_handler(self, request: HTTPServerRequest, **options: Any) -> Any:
        own = f"http://{request.host}"
        if request.host not in self._hosts or request.headers.get("Origin", own) != own:
            refusal: HTTPMessageDelegate = self.get_handler_delegate(request, ErrorHandler, {"status_code": 403})
            return refusal
        return super().find_handler(request, **options)

    def resources(self, absolute_url: Any = None) -> Resources:
        """The scripts come from this server, even if Bokeh's own settings name its CDN."""
        return Resources(mode="server", root_url=f"{self.prefix}/", components=["bokeh", "bokeh-widgets"])

    def log_request(self, handler: Any) -> None:
        """Requests are not logged, since their paths hold the key."""


@final
class Server:
    """Calls `fill` with the document of each browser tab that opens `url`."""

    def __init__(self, fill: Callable[[Document], Any], port: int) -> None:
        try:
            sockets = bind_sockets(whole_number(port, "port"), _LOOPBACK)
        except (OSError, OverflowError) as error:
            raise DataError(f"Cannot listen on port {port}: {error}. Name another port, or 0 for any.") from None
        port = sockets[0].getsockname()[1]
        key = secrets.token_urlsafe(16)
        self.url = f"http://{_LOOPBACK}:{port}/{key}/"
        self._closed: Future[None] = Future()
        site = _Site(fill, port, key)
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._serve(site, sockets)), name="lpvctrl page", daemon=True
        )
        self._thread.start()

    async def _serve(self, site: _Site, sockets: list[socket]) -> None:
        http = HTTPServer(site)
        http.add_sockets(sockets)
        server = BaseServer(IOLoop.current(), site, http)
        server.start()
        await asyncio.wrap_future(self._closed)
        server.stop()
        await http.close_all_connections()

    def wait(self) -> None:
        """Return once the server has stopped."""
        # On Windows, only a wait with a time limit notices Ctrl-C.
        while self._thread.is_alive():
            self._thread.join(0.5)

    def close(self) -> None:
        """Stop the server."""
        if not self._closed.done():
            self._closed.set_result(None)
        self.wait()
