"""Who is let in. The requests are handed to the app, so no address here is ever contacted."""

import pytest
from starlette.datastructures import Headers
from starlette.responses import Response

from bridge.settings.schema import IngressWebSettings, WebSettings
from bridge.web.gate import Gate
from tests.web.client import login

OPEN, LOCKED, INGRESS = WebSettings(), WebSettings(password="pä:ss"), IngressWebSettings()
HOME, SUPERVISOR = "127.0.0.1", "172.30.32.2"
FOREIGN = {"Origin": "http://other.example"}


@pytest.mark.parametrize(
    ("web", "client", "headers", "status"),
    [
        (OPEN, HOME, {}, 200),
        (OPEN, HOME, {"Host": "[::1]:8080", "Origin": "http://[::1]:8080"}, 200),
        (OPEN, HOME, {"Origin": "http://localhost:8080"}, 200),
        (OPEN, HOME, FOREIGN, 403),
        (OPEN, HOME, {"Origin": "null"}, 403),
        (OPEN, HOME, {"Origin": "http://localhost:8081", "Sec-Fetch-Site": "same-site"}, 403),
        (OPEN, HOME, FOREIGN | {"X-Forwarded-Host": "other.example"}, 403),
        (OPEN, HOME, FOREIGN | {"Host": "other.example", "Sec-Fetch-Site": "same-origin"}, 403),
        (OPEN, HOME, {"Host": "127.0.0.1.other.example"}, 403),
        (LOCKED, HOME, {}, 401),
        (LOCKED, HOME, login(""), 401),
        (LOCKED, HOME, login("pä"), 401),
        (LOCKED, HOME, {"Authorization": "Basic ä"}, 401),
        (LOCKED, HOME, login("pä:ss", user="") | {"Host": "meters.example"}, 200),
        (LOCKED, HOME, login("pä:ss") | FOREIGN, 403),
        (
            LOCKED,
            HOME,
            login("pä:ss") | {"Origin": "https://proxy.example", "Sec-Fetch-Site": "same-origin"},
            200,
        ),
        (INGRESS, SUPERVISOR, {"Host": "ha.example:8123", "Origin": "http://ha.example:8123"}, 200),
        (INGRESS, SUPERVISOR, {"X-Forwarded-Host": "ha.example", "Origin": "https://ha.example"}, 200),
        (INGRESS, SUPERVISOR, FOREIGN, 403),
        (INGRESS, "172.30.32.20", {}, 403),
        (INGRESS, HOME, {}, 403),
    ],
)
async def test_the_answer(web, client, headers, status):
    sent = []

    async def send(message):
        sent.append(message)

    raw = Headers({"Host": "localhost:8080"} | headers).raw
    await Gate(Response(), web)({"type": "http", "client": (client, 1), "headers": raw}, None, send)
    answered = Headers(raw=sent[0]["headers"])
    assert sent[0]["status"] == status
    assert answered["content-security-policy"].startswith("default-src 'none'")
    assert ("www-authenticate" in answered) == (status == 401)
