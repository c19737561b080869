"""A stand-in for the Supervisor on loopback, and the options as it writes them."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

TOKEN = "0f3a-the-supervisors-token"
NO_BROKER = (400, {"result": "error", "message": "Service not enabled"})


def offer(broker, **changes):
    username, password = next(iter(broker.users.items()))
    data = {"addon": "core_mosquitto", "host": broker.host, "port": broker.port, "ssl": False}
    data |= {"protocol": "3.1.1", "username": username, "password": password}
    return 200, {"result": "ok", "data": data | changes}


def write_options(data_dir, options):
    data_dir.mkdir(exist_ok=True)
    (data_dir / "options.json").touch(0o600)
    (data_dir / "options.json").write_text(json.dumps(options, indent=2))


class StandInSupervisor:
    """Gives `answers` in turn, and the last for ever: (status, JSON), raw bytes, or None for silence."""

    def __init__(self):
        self.answers, self.asked_at = [NO_BROKER], []
        self._closing = threading.Event()
        stand_in = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                stand_in._answer(self)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        self.env = {"SUPERVISOR_TOKEN": TOKEN, "METER2MQTT_SUPERVISOR_URL": self.url}
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def close(self):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, request):
        self.asked_at.append(time.monotonic())
        answer = self.answers.pop(0) if len(self.answers) > 1 else self.answers[0]
        if (request.path, request.headers["Authorization"]) != ("/services/mqtt", f"Bearer {TOKEN}"):
            answer = 403, {}
        if answer is None:
            self._closing.wait()
        elif isinstance(answer, bytes):
            request.wfile.write(answer)
        else:
            request.send_response(answer[0])
            request.end_headers()
            request.wfile.write(json.dumps(answer[1]).encode())
