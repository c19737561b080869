"""The host's serial ports. None is opened."""

import os
from pathlib import Path
from typing import NamedTuple

from serial.tools.list_ports import comports

# The most stable first. Two adapters with no serial number share one name in by-id.
_STABLE_NAMES = (Path("/dev/serial/by-id"), Path("/dev/serial/by-path"))


class ListedPort(NamedTuple):
    name: str  # for the settings: it outlasts a restart, where the host has such a name
    device: str
    description: str


def list_ports() -> list[ListedPort]:
    links = [link for folder in _STABLE_NAMES for link in sorted(folder.glob("*")) if link.exists()]
    stable = {os.path.realpath(link): str(link) for link in reversed(links)}
    described = {it.device: "" if it.description in ("n/a", it.name) else it.description for it in comports()}
    ports = (ListedPort(stable.get(it, it), it, described.get(it, "")) for it in {*described, *stable})
    return sorted(ports, key=lambda port: (port.name == port.device, port.name))
