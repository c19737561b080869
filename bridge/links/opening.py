"""Opens a port, and says in plain words why it would not open."""

import asyncio
import contextlib
import errno
import socket
from pathlib import Path
from typing import Any

import serial
from serial_asyncio import SerialTransport

from bridge.links.ports import Line, Port
from bridge.threads import in_thread

_CONNECT_SECONDS = 5
_IN_USE = "another program has it open. Stop that one: a bus has one master"
_SERIAL_CAUSES = {
    errno.ENOENT: "it does not exist. Check the adapter's cable, and its name under /dev/serial/by-id",
    errno.EACCES: "permission denied. Add this user to the device's group, usually dialout",
    errno.EPERM: "permission denied. Give the container this device",
    errno.EBUSY: _IN_USE,
    errno.EAGAIN: _IN_USE,
}


class LinkDown(Exception):
    """The port cannot be opened, so nothing was sent. The message is for the user."""


async def open_transport(port: Port, line: Line, protocol: asyncio.Protocol) -> asyncio.Transport:
    loop = asyncio.get_running_loop()
    if port.is_local:
        device = await in_thread(lambda: _open_serial(port.target, line))
        transport: asyncio.Transport = _SerialTransport(loop, protocol, device)
        return transport
    connection = await in_thread(lambda: _connect(port))
    return (await loop.create_connection(lambda: protocol, sock=connection))[0]


class _SerialTransport(SerialTransport):  # type: ignore[misc]
    """Closes without the library's wait for the output to drain, which blocks the loop on a hung adapter."""

    def write(self, data: bytes) -> None:
        """At once, not on the loop's next turn. A port that cannot take one frame has hung."""
        try:
            if self._serial.write(data) != len(data):
                self._abort(None)
        except OSError as error:
            self._abort(error)

    def _fatal_error(self, exc: Exception, message: str = "") -> None:
        self._abort(exc)  # an unplugged adapter is no reason for a traceback

    def _call_connection_lost(self, exc: Exception | None) -> None:
        with contextlib.suppress(Exception):
            self._serial.reset_output_buffer()
        with contextlib.suppress(OSError):
            self._serial.close()
        self._protocol.connection_lost(exc)


def _open_serial(name: str, line: Line) -> serial.Serial:
    # A pseudo-terminal refuses parity.
    is_pseudo = str(Path(name).resolve()).startswith(("/dev/pts/", "/dev/ttys"))
    bits, parity, stop = int(line.format[0]), "N" if is_pseudo else line.format[1], int(line.format[2])
    try:
        device: Any = serial.Serial(name, line.baud, bits, parity, stop, timeout=0, exclusive=True)
    except Exception as error:  # termios.error is no OSError
        unusable = f"it is no serial port that can run at {line} ({error})"
        cause = _SERIAL_CAUSES.get(getattr(error, "errno", None) or 0, unusable)
        raise LinkDown(f"Cannot open {name}: {cause}.") from None
    with contextlib.suppress(Exception):  # only some adapters, and only on Linux
        device.set_low_latency_mode(True)
    return device  # type: ignore[no-any-return]


def _connect(port: Port) -> socket.socket:
    try:
        connection = socket.create_connection((port.target, port.number), _CONNECT_SECONDS)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    except OSError as error:
        raise LinkDown(
            f"Cannot connect to {port}: {error.strerror or error}. "
            "Check the gateway's address, port and power, and that no other program is connected to it."
        ) from None
    return connection
