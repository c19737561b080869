"""A stand-in for Home Assistant's ingress on loopback: it frames the page, and serves it under a prefix."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.requirements import ROOT

PREFIX = "/api/hassio_ingress/a1B2-c3"


def addon_environment(supervisor, folder, serial_port):
    """For a bridge that takes loopback for the Supervisor's address, on a host with this one serial port."""
    (folder / "sitecustomize.py").write_text(
        "from bridge.scan.ports import ListedPort\n"
        "from bridge.web import gate, scanner\n"
        "gate.INGRESS_ADDRESS = '127.0.0.1'\n"
        f"scanner.list_ports = lambda: [ListedPort({serial_port!r}, {serial_port!r}, 'USB adapter')]\n"
    )
    return supervisor.env | {"PYTHONPATH": f"{folder}:{ROOT}"}


class Ingress(ThreadingHTTPServer):
    def __init__(self, client):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.client, self.url = client, f"http://127.0.0.1:{self.server_port}/"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.path.startswith(f"{PREFIX}/"):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            answer = self.server.client.ask(
                self.command, self.path.removeprefix(PREFIX), body, dict(self.headers)
            )
        else:
            frame = (
                f'<link rel="icon" href="data:,"><iframe src="{PREFIX}/" width="1200" height="700"></iframe>'
            )
            answer = 200 if self.path == "/" else 404, {"Content-Type": "text/html"}, frame.encode()
        status, headers, body = answer
        self.send_response_only(status)
        for header in headers.items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body)

    do_POST = do_GET

    def log_message(self, *_):
        pass
