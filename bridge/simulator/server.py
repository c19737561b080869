"""Puts simulated meters on a pseudo-terminal or a loopback port, inside a running event loop."""

import asyncio
import os
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import cast

from bridge.links.ports import Port, PortKind
from bridge.simulator.dialects import DIALECTS, Dialect
from bridge.simulator.framing import RtuSession, TcpSession
from bridge.simulator.mbus import MBusMeter, MBusSession
from bridge.simulator.meter import SimulatedMeter
from bridge.simulator.modbus import ModbusBus

HAS_PTY = hasattr(os, "openpty")
LOOPBACK = "127.0.0.1"

Responder = Callable[[bytes], bytes]


@asynccontextmanager
async def serve(
    meters: Sequence[SimulatedMeter],
    kind: PortKind = PortKind.SOCKET,
    number: int = 0,
    *,
    host: str = LOOPBACK,
    clock: Callable[[], float] = time.time,
    dialect: Dialect = DIALECTS["subunit"],
) -> AsyncIterator[Port]:
    """Yields the port that reaches the meters. SERIAL is a pseudo-terminal; number 0 is any free one."""
    on_mbus = [MBusMeter(meter, dialect, clock()) for meter in meters if meter.profile.layout]
    bus = ModbusBus(meter for meter in meters if not meter.profile.layout)

    def new_client() -> Responder:
        on_modbus = TcpSession if kind is PortKind.MODBUS_TCP else RtuSession
        session = MBusSession(on_mbus) if on_mbus else on_modbus(bus)
        return lambda data: session.feed(data, clock())

    serving = _on_pty(new_client()) if kind is PortKind.SERIAL else _on_tcp(new_client, kind, host, number)
    async with serving as port:
        yield port


@asynccontextmanager
async def _on_pty(respond: Responder) -> AsyncIterator[Port]:
    import termios  # not on Windows
    import tty

    # Holding the clients' end open keeps the terminal alive, and raw, between clients.
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)

    def on_readable() -> None:
        with suppress(BlockingIOError):
            if reply := respond(os.read(ours, 4096)):
                # A real line does not keep a reply that nobody read for the next client.
                termios.tcflush(theirs, termios.TCIFLUSH)
                os.write(ours, reply)

    loop = asyncio.get_running_loop()
    loop.add_reader(ours, on_readable)
    try:
        yield Port(PortKind.SERIAL, os.ttyname(theirs))
    finally:
        loop.remove_reader(ours)
        os.close(ours)
        os.close(theirs)


class _Client(asyncio.Protocol):
    def __init__(self, respond: Responder, connected: set[asyncio.Transport]) -> None:
        self._respond = respond
        self._connected = connected

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._connected.add(self._transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._connected.discard(self._transport)

    def data_received(self, data: bytes) -> None:
        self._transport.write(self._respond(data))

    def pause_writing(self) -> None:
        self._transport.pause_reading()

    def resume_writing(self) -> None:
        self._transport.resume_reading()


@asynccontextmanager
async def _on_tcp(
    new_client: Callable[[], Responder], kind: PortKind, host: str, number: int
) -> AsyncIterator[Port]:
    connected: set[asyncio.Transport] = set()
    loop = asyncio.get_running_loop()
    server = await loop.create_server(lambda: _Client(new_client(), connected), host, number)
    try:
        yield Port(kind, host, server.sockets[0].getsockname()[1])
    finally:
        server.close()
        for transport in list(connected):
            transport.abort()
        await asyncio.sleep(0)  # the sockets close in the loop's next turn
