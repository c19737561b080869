"""Finds the meters on a port, and names them. It only reads, and prints nothing."""

from bridge.scan.options import Options, parse_options
from bridge.scan.ports import ListedPort, list_ports
from bridge.scan.results import Find, Progress, as_addon_yaml, as_document, as_yaml
from bridge.scan.scan import Scan

__all__ = [
    "Find",
    "ListedPort",
    "Options",
    "Progress",
    "Scan",
    "as_addon_yaml",
    "as_document",
    "as_yaml",
    "list_ports",
    "parse_options",
]
