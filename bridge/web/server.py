"""Listens on the bridge's own event loop, and stops at once."""

import asyncio
import contextlib
import logging
import os
import socket
from collections.abc import Iterator

import uvicorn
from starlette.types import ASGIApp, Receive, Scope, Send

from bridge.errors import UserError
from bridge.settings.schema import WebSettings
from bridge.web.routes import build_app
from bridge.web.scanner import Scanner
from bridge.web.site import Site

log = logging.getLogger(__name__)

# With one answer waiting on each at most, this bounds what clients that stop reading can cost.
_MOST_CONNECTIONS = 200


async def serve_web(site: Site) -> None:
    """Until cancelled. Raises UserError if the port cannot be had."""
    scanner, web = Scanner(site), site.settings.web
    with _listen(web) as listener:
        server = _Server(build_app(site, scanner))
        log.info("Serving the web page: %s", "press Open Web UI." if site.is_addon else _url(web))
        try:
            await server.serve([listener])
        finally:
            await server.hang_up()
            await scanner.stop()


def _url(web: WebSettings) -> str:
    return f"http://[{web.host}]:{web.port}/" if ":" in web.host else f"http://{web.host}:{web.port}/"


def _listen(web: WebSettings) -> socket.socket:
    family = socket.AF_INET6 if ":" in web.host else socket.AF_INET
    try:
        return socket.create_server((web.host, web.port), family=family)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "there is no such host"
        raise UserError(
            f"cannot serve the web page on {web.host}, port {web.port}: {reason}. "
            "Choose another web.port, or a web.host that is an address of this machine."
        ) from None


class _Server(uvicorn.Server):
    def __init__(self, app: ASGIApp) -> None:
        async def until_hung_up(scope: Scope, receive: Receive, send: Send) -> None:
            with contextlib.suppress(asyncio.CancelledError):  # uvicorn would log it as a bug
                await app(scope, receive, send)

        config = uvicorn.Config(
            until_hung_up,
            http="h11",
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,  # a header must not choose the client's address: ingress is told by it
            limit_concurrency=_MOST_CONNECTIONS,
        )
        super().__init__(config)
        self.servers = []

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """They are the bridge's."""
        yield

    async def hang_up(self) -> None:
        """Unlike uvicorn's shutdown, it waits for no client."""
        for server in self.servers:
            server.close()
        for connection in list(self.server_state.connections):
            connection.transport.abort()
        await asyncio.sleep(0)  # the requests learn that nobody awaits an answer
        for task in self.server_state.tasks:
            task.cancel()
