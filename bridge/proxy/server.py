"""The proxy's connections: few, one request at a time each, and dropped when they misbehave."""

import asyncio
import contextlib
import logging
import struct
import time
from collections.abc import Iterable

from bridge.errors import UserError
from bridge.modbus.codec import tcp_frame
from bridge.modbus.driver import ModbusDriver
from bridge.polling.bus import Bus
from bridge.proxy.units import NO_SUCH_UNIT, ProxiedUnit, Share, exception
from bridge.settings.schema import ProxySettings

log = logging.getLogger(__name__)

MOST_CLIENTS = 32
IDLE_SECONDS = 120
FRAME_SECONDS = 5
_BUFFER_BYTES = 4096


async def serve_proxy(settings: ProxySettings, buses: Iterable[Bus]) -> None:
    """Until cancelled."""
    proxy = _Proxy(buses)
    try:
        server = await asyncio.start_server(proxy.serve, settings.host, settings.port, limit=_BUFFER_BYTES)
    except OSError as error:
        raise UserError(
            f"the proxy cannot listen on {settings.host}, port {settings.port}: {error.strerror}. "
            "Check proxy.host, or choose another proxy.port."
        ) from None
    log.info("The Modbus TCP proxy listens on %s, port %d.", settings.host, settings.port)
    try:
        await asyncio.Event().wait()
    finally:
        server.close()
        for client in proxy.clients:
            client.transport.abort()


class _Proxy:
    def __init__(self, buses: Iterable[Bus]) -> None:
        self.clients: dict[asyncio.StreamWriter, float | None] = {}  # idle since when
        self._units: dict[int, ProxiedUnit] = {}
        for bus in buses:
            share = Share(bus)
            for meter in bus.meters:
                if isinstance(meter.driver, ModbusDriver):
                    self._units[meter.settings.unit_in_proxy] = ProxiedUnit(meter, meter.driver, share)

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        # Cancellation too, which Python 3.11's streams would log as an error when the bridge stops.
        with contextlib.suppress(OSError, EOFError, asyncio.CancelledError):
            try:
                if self._make_room():
                    writer.transport.set_write_buffer_limits(_BUFFER_BYTES)
                    while await self._serve_one(reader, writer):
                        await asyncio.sleep(0.001)  # answers from a poll cost no line time, but they cost CPU
            finally:
                self.clients.pop(writer, None)
                writer.transport.abort()

    def _make_room(self) -> bool:
        """Forgotten connections must not lock a real client out."""
        if len(self.clients) >= MOST_CLIENTS:
            idle = {client: since for client, since in self.clients.items() if since is not None}
            if not idle:
                return False
            oldest = min(idle, key=idle.__getitem__)
            del self.clients[oldest]
            oldest.transport.abort()
        return True

    async def _serve_one(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> bool:
        """False for what is not Modbus TCP."""
        if writer.is_closing():
            return False
        self.clients[writer] = time.monotonic()
        async with asyncio.timeout(IDLE_SECONDS):
            head = await reader.readexactly(1)
        async with asyncio.timeout(FRAME_SECONDS):
            transaction, protocol, length, unit = struct.unpack(">HHHB", head + await reader.readexactly(6))
            if protocol != 0 or not 2 <= length <= 254:
                return False
            pdu = await reader.readexactly(length - 1)
        self.clients[writer] = None
        reply = await self._units[unit].answer(pdu) if unit in self._units else exception(pdu, NO_SUCH_UNIT)
        writer.write(tcp_frame(transaction, unit, reply))
        async with asyncio.timeout(FRAME_SECONDS):
            await writer.drain()
        return True
