"""Where a bus is, and how fast its line runs."""

import re
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from urllib.parse import urlsplit

_FORMS = "a device such as /dev/ttyUSB0 or COM3, socket://host:port, or modbus-tcp://host"


class PortKind(Enum):
    SERIAL = "serial"
    SOCKET = "socket"  # a transparent gateway: the line's own bytes over TCP
    MODBUS_TCP = "modbus-tcp"


@dataclass(frozen=True, slots=True)
class Port:
    kind: PortKind
    target: str  # a device path, or a host
    number: int = 0

    @property
    def is_local(self) -> bool:
        return self.kind is PortKind.SERIAL

    def __str__(self) -> str:
        if self.is_local:
            return self.target
        host = f"[{self.target}]" if ":" in self.target else self.target
        return f"{self.kind.value}://{host}:{self.number}"


@dataclass(frozen=True)
class Line:
    """A serial line's settings. Behind a gateway they serve only to estimate times."""

    baud: int
    format: str  # such as 8E1

    def __str__(self) -> str:
        return f"{self.baud} baud {self.format}"

    @cached_property
    def character(self) -> float:
        """Seconds for one byte, with its start, parity and stop bits."""
        return (1 + int(self.format[0]) + (self.format[1] != "N") + int(self.format[2])) / self.baud


def parse_port(text: str) -> Port:
    """ValueError names what is wrong, and never repeats a login that the text may hold."""
    text = text.strip()
    scheme, separator, rest = text.partition("://")
    if not separator and re.fullmatch(r"(?i)COM\d+", text):
        return Port(PortKind.SERIAL, text.upper())
    if not separator and text.startswith(("/", "./", "../", "\\\\")) and text.isprintable():
        return Port(PortKind.SERIAL, text)
    if "@" in text or "?" in text:
        raise ValueError(f"a port takes no login and no options. Give {_FORMS}")
    if scheme.lower() == "tcp" or (not separator and re.fullmatch(r"[\w.-]+:\d+|[\d.]{7,}", text)):
        place = rest or text
        raise ValueError(
            f"{text} is ambiguous. Write socket://{place} for a transparent gateway (RTU or M-Bus over TCP), "
            f"or modbus-tcp://{place} for Modbus TCP"
        )
    if not separator or scheme.lower() not in ("socket", "modbus-tcp"):
        raise ValueError(f"{text!r} is no port. Give {_FORMS}")
    kind = PortKind(scheme.lower())
    try:
        parts = urlsplit(text)
        number = 502 if parts.port is None and kind is PortKind.MODBUS_TCP else parts.port
        host = parts.hostname or ""
        is_plain = text.isprintable() and not (parts.path.strip("/") or parts.fragment or " " in text)
        if number and is_plain and re.fullmatch(r"[\w.:%-]+", host) and host.encode("idna"):
            return Port(kind, host, number)
    except ValueError:
        pass
    raise ValueError(f"{text} needs a host and a port from 1 to 65535, as in {kind.value}://gateway.lan:502")
