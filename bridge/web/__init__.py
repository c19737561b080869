"""The web page, its API and /metrics. Imported only when `web.port` is set."""

from bridge.web.server import serve_web

__all__ = ["serve_web"]
