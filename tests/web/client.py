"""HTTP to a bridge on loopback."""

import base64
import contextlib
import http.client
import json
from typing import NamedTuple

from tests.support.wait import TIMEOUT, wait_for


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def text(self):
        return self.body.decode()

    @property
    def json(self):
        return json.loads(self.body)


def login(password, user="anyone"):
    return {"Authorization": "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()}


class Client:
    def __init__(self, port, headers=None):
        self.port, self.url, self.headers = port, f"http://127.0.0.1:{port}/", headers or {}

    def ask(self, method, path, body=None, headers=None):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, TIMEOUT)) as connection:
            connection.request(method, path, body, self.headers | (headers or {}))
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read())

    def get(self, path, headers=None):
        return self.ask("GET", path, None, headers)

    def post(self, path, body, headers=None):
        return self.ask("POST", path, body if isinstance(body, str) else json.dumps(body), headers)

    def wait_meter(self, condition, meter="main"):
        def look():
            found = self.get("/api/meters").json[meter]
            return condition(found) and found

        return wait_for(look, what=lambda: self.get("/api/meters").text)

    def wait_value(self, key, value, meter="main"):
        return self.wait_meter(lambda found: found["values"].get(key) == value, meter)
