"""Who may ask, and the headers on every answer."""

import base64
import hmac

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bridge.settings.schema import IngressWebSettings, WebSettings
from bridge.settings.servers import is_loopback

INGRESS_ADDRESS = "172.30.32.2"  # the Supervisor's

_HEADERS = {
    # Home Assistant frames the page from its own origin, which under ingress is the page's too.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'self'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="meter2mqtt", charset="UTF-8"'}


class Gate:
    def __init__(self, app: ASGIApp, web: WebSettings) -> None:
        self._app = app
        self._is_ingress = isinstance(web, IngressWebSettings)
        self._password = web.password.get_secret_value().encode() if web.password else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        await (self._refusal(scope) or self._app)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        if self._is_ingress and (scope.get("client") or [None])[0] != INGRESS_ADDRESS:
            return PlainTextResponse("Open this page from Home Assistant's sidebar.\n", 403)
        if self._has_foreign_origin(headers):
            return PlainTextResponse("A request from another site is refused.\n", 403)
        if self._password:
            if not hmac.compare_digest(_given_password(headers), self._password):
                return PlainTextResponse("Give web.password, with any user name.\n", 401, _CHALLENGE)
        elif not self._is_ingress and not is_loopback(_host_name(headers)):
            # Any site can point a name of its own at 127.0.0.1, and would then be the page's origin.
            return PlainTextResponse("Use localhost in the address, or set web.password.\n", 403)
        return None

    def _has_foreign_origin(self, headers: Headers) -> bool:
        # No page can set Sec-Fetch-Site, and it stays right behind a proxy that rewrites Host.
        if "origin" not in headers or headers.get("sec-fetch-site") == "same-origin":
            return False
        names = ("host", "x-forwarded-host") if self._is_ingress else ("host",)
        hosts = [headers[name].lower() for name in names if name in headers]
        return not any(headers["origin"].lower() in (f"http://{host}", f"https://{host}") for host in hosts)


def _given_password(headers: Headers) -> bytes:
    scheme, _, login = headers.get("authorization", "").partition(" ")
    try:
        return base64.b64decode(login).partition(b":")[2] if scheme.lower() == "basic" else b""
    except ValueError:
        return b""


def _host_name(headers: Headers) -> str:
    host = headers.get("host", "localhost")  # only a script sends none
    return host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
