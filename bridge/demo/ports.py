"""Ports for the demo's own servers."""

import socket

from bridge.simulator.server import LOOPBACK


def free_port() -> int:
    """Free now. Another program could take it before it is used, which is rare enough for a demo."""
    with socket.create_server((LOOPBACK, 0)) as probe:
        return int(probe.getsockname()[1])
