"""The web page, its API and /metrics. Imported only when `web.port` is set."""

from bridge.web.server import serve_web
from bridge.web.site import Site

__all__ = ["Site", "serve_web"]
