"""A Modbus TCP server, so that other programs can read the meters although a bus has one master."""

from bridge.proxy.server import serve_proxy

__all__ = ["serve_proxy"]
