"""Every route. The page names them by relative URLs, so that it works under any path."""

import asyncio
import json
from functools import partial
from pathlib import Path
from typing import Any

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from pydantic import TypeAdapter, ValidationError
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route
from starlette.types import ASGIApp

from bridge.commands.desk import Verb
from bridge.commands.payload import MAX_BYTES
from bridge.commands.results import CommandError
from bridge.errors import UserError
from bridge.scan import parse_options
from bridge.web import documents
from bridge.web.diagnostics import diagnostics
from bridge.web.gate import Gate
from bridge.web.logs import log_lines
from bridge.web.metrics import Metrics
from bridge.web.scanner import Scanner
from bridge.web.site import Site
from bridge.web.watch import Watch

# Not from the host's table, which on some hosts calls a script plain text.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_FORM = TypeAdapter(dict[str, str])


def build_app(site: Site, scanner: Scanner) -> ASGIApp:
    api = _Api(site, scanner)
    files = [file for file in (Path(__file__).parent / "static").iterdir() if file.suffix in _MEDIA_TYPES]
    routes = [
        Route("/api/live", api.live),
        Route("/api/meters", api.meters),
        Route("/api/meters/{meter}/catalogue", api.catalogue),
        Route("/api/meters/{meter}/set/{key}", partial(api.command, "set"), methods=["POST"]),
        Route("/api/meters/{meter}/get/{key}", partial(api.command, "get"), methods=["POST"]),
        Route("/api/meters/{meter}/log/{name}", api.log, methods=["POST"]),
        Route("/api/ports", api.ports),
        Route("/api/scan", api.start_scan, methods=["POST"]),
        Route("/api/scan/stop", api.stop_scan, methods=["POST"]),
        Route("/api/diagnostics", api.diagnostics),
        Route("/metrics", api.metrics),
        *map(_static, files),
    ]
    app = Starlette(routes=routes, exception_handlers={UserError: _explain, CommandError: _explain})
    app.router.redirect_slashes = False  # a redirect would lose the ingress prefix
    return Gate(app, site.settings.web)


class _Api:
    def __init__(self, site: Site, scanner: Scanner) -> None:
        self._site, self._scanner = site, scanner

    async def live(self, request: Request) -> Response:
        try:
            since = int(request.query_params.get("since", 0))
        except ValueError:
            raise HTTPException(400, "since must be a whole number") from None
        state = documents.live(self._site, since, request.query_params.get("meter", ""))
        return JSONResponse(state | {"scan": self._scanner.document()})

    async def meters(self, request: Request) -> Response:
        return JSONResponse(documents.meters(self._site))

    async def catalogue(self, request: Request) -> Response:
        return JSONResponse(documents.catalogue(self._site, self._watch(request)))

    async def command(self, verb: Verb, request: Request) -> Response:
        meter, key = request.path_params["meter"], request.path_params["key"]
        result = asyncio.Queue[dict[str, Any]]()
        self._site.desk.submit(meter, verb, key, await _body(request), _source(request), result.put_nowait)
        # As ASCII, since an id may hold half a surrogate pair, which UTF-8 cannot.
        text, status = json.dumps(await result.get()), 200 if meter in self._site.watches else 404
        return Response(text, status, media_type="application/json")

    async def log(self, request: Request) -> Response:
        meter, form = self._watch(request).meter, await _form(request)
        download = self._site.desk.download(meter.id, request.path_params["name"], form.get("since") or None)
        return StreamingResponse(
            log_lines(download, form.get("decimal") == ","), media_type="application/octet-stream"
        )

    async def ports(self, request: Request) -> Response:
        choices = (await self._scanner.choices()).items()
        return JSONResponse([{"port": port, "description": choice.description} for port, choice in choices])

    async def start_scan(self, request: Request) -> Response:
        form = await _form(request)
        options = parse_options(*map(form.get, ("protocol", "addresses", "baud", "format")))
        await self._scanner.start(form.get("port", ""), options)
        return JSONResponse(self._scanner.document())

    async def stop_scan(self, request: Request) -> Response:
        await self._scanner.stop()
        return JSONResponse(self._scanner.document())

    async def diagnostics(self, request: Request) -> Response:
        headers = {"Content-Disposition": 'attachment; filename="meter2mqtt-diagnostics.json"'}
        return Response(json.dumps(await diagnostics(self._site), indent=2), 200, headers, "application/json")

    async def metrics(self, request: Request) -> Response:
        return Response(generate_latest(Metrics(self._site)), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    def _watch(self, request: Request) -> Watch:
        if watch := self._site.watches.get(request.path_params["meter"]):
            return watch
        raise HTTPException(404, "There is no meter with this id.")


def _static(file: Path) -> Route:
    content = file.read_bytes()

    async def answer(request: Request) -> Response:
        return Response(content, media_type=_MEDIA_TYPES[file.suffix])

    return Route("/" if file.name == "index.html" else f"/static/{file.name}", answer)


async def _explain(request: Request, error: Exception) -> Response:
    return PlainTextResponse(str(error), 400)


async def _form(request: Request) -> dict[str, str]:
    try:
        return _FORM.validate_json(await _body(request))
    except ValidationError:
        raise HTTPException(400, "Send a JSON object in which every value is text.") from None


def _source(request: Request) -> str:
    return f"the web page at {request.client.host}" if request.client else "the web page"


async def _body(request: Request) -> bytes:
    """It stops reading once there is more than a command may have."""
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > MAX_BYTES:
                break
    except ClientDisconnect:
        raise HTTPException(400) from None  # half a value must not be written
    return bytes(body)
