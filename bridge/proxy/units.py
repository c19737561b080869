"""Answers other programs' requests for one meter. Nothing but a read ever reaches the line."""

import asyncio
import struct
import time

from bridge.links.opening import LinkDown
from bridge.modbus.driver import ModbusDriver
from bridge.modbus.master import ModbusRefusal
from bridge.modbus.recent import Recent
from bridge.polling.bus import Bus
from bridge.polling.driver import NoReply
from bridge.polling.meter import Meter

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, NO_SUCH_UNIT, NO_ANSWER = 1, 2, 3, 0x0A, 0x0B
_MOST = {1: 2000, 2: 2000, 3: 125, 4: 125}
# Like a live group on its default interval.
_RANK = 5
# The rest after each read, over the time that it took. A little more than 1 covers the gap before it.
_REST = 1.25


def exception(pdu: bytes, code: int) -> bytes:
    return bytes((pdu[0] | 0x80, code))


class Share:
    """All clients together get under half of one line, in the order in which they asked."""

    def __init__(self, bus: Bus) -> None:
        self.bus = bus
        self.lock = asyncio.Lock()
        self.free_at = 0.0


class ProxiedUnit:
    def __init__(self, meter: Meter, driver: ModbusDriver, share: Share) -> None:
        self._meter, self._driver, self._share = meter, driver, share
        self._recent = driver.recent = Recent()
        registers = (field.register for field in driver.profile.fields.values())
        self._alone = {(it.function, it.address, it.type.size) for it in registers if it and it.alone}

    async def answer(self, pdu: bytes) -> bytes:
        if pdu[0] not in _MOST:
            return exception(pdu, ILLEGAL_FUNCTION)
        if len(pdu) != 5:
            return exception(pdu, ILLEGAL_VALUE)
        function, address, count = struct.unpack(">BHH", pdu)
        if not 1 <= count <= _MOST[function]:
            return exception(pdu, ILLEGAL_VALUE)
        # Under any function, since some meters answer several from the same registers.
        if address + count > 0x10000 or any(0 <= it - address < count for it in self._driver.profile.secrets):
            return exception(pdu, ILLEGAL_ADDRESS)
        try:
            data = self._polled(function, address, count) or await self._read(function, address, count)
        except ModbusRefusal as refusal:
            return exception(pdu, refusal.code)
        except (NoReply, LinkDown):
            return exception(pdu, NO_ANSWER)
        return bytes((function, len(data))) + data

    def _polled(self, function: int, address: int, count: int) -> bytes | None:
        if not self._meter.online:
            raise NoReply
        if (function, address, count) in self._alone:
            return None
        return self._recent.find(function, address, count, time.monotonic())

    async def _read(self, function: int, address: int, count: int) -> bytes:
        share = self._share

        async def transact() -> bytes:
            if polled := self._polled(function, address, count):
                return polled
            began = time.monotonic()
            try:
                return await self._driver.read_raw(function, address, count)
            finally:
                share.free_at = time.monotonic() + _REST * (time.monotonic() - began)

        async with share.lock:
            await asyncio.sleep(share.free_at - time.monotonic())
            return self._polled(function, address, count) or await share.bus.in_a_gap(transact, _RANK)
