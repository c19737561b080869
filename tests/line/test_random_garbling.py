"""Whatever the line does to replies, short of forging one, no value appears under a wrong key."""

import asyncio
import random
import struct
from contextlib import suppress

import pytest

from bridge.links.link import Link
from bridge.modbus.driver import ModbusDriver
from bridge.modbus.master import ModbusMaster
from bridge.polling.driver import NoReply
from bridge.settings import load_settings
from tests.support.line import FakeMeter, Request, rtu


class GarblingLink(Link):
    """In memory, and a time-out takes no time. Each meter's replies stay in order, however late."""

    def __init__(self, port, meters, chance):
        super().__init__(port)
        self._meters, self._chance = {meter.address: meter for meter in meters}, chance
        self._owed, self._pieces = {address: [] for address in self._meters}, []

    async def send(self, frame, line, silence):
        chance, request = self._chance, Request(*struct.unpack(">BBHH", frame[:6]), b"", frame)
        pdu = self._meters[request.unit].answer(request)
        if chance.random() < 0.02:
            pdu = bytes((request.function | 0x80, 6))
        self._owed[request.unit] += [self._damage(rtu(frame[:1] + pdu))] * (chance.random() > 0.05)
        stream = frame * (chance.random() < 0.3) + chance.randbytes(chance.choice((0, 0, 0, 1, 7)))
        for owed in self._owed.values():
            while owed and chance.random() > 0.12:
                stream += owed.pop(0)
        cuts = sorted(chance.choices(range(len(stream) + 1), k=chance.randrange(4)))
        self._pieces = [stream[a:b] for a, b in zip([0, *cuts], [*cuts, len(stream)], strict=True) if a < b]
        self.buffer = b""
        return b""

    async def receive(self, deadline, not_before=0, enough=0):
        if self._pieces:
            self.received(self._pieces.pop(0))
            return True
        return False

    def _damage(self, frame):
        at, roll = self._chance.randrange(len(frame)), self._chance.random()
        if roll < 0.03:
            return frame[:at] + bytes((frame[at] ^ 1 << self._chance.randrange(8),)) + frame[at + 1 :]
        return frame[:at] if roll < 0.05 else frame[:at] + frame[at + 1 :] if roll < 0.07 else frame


@pytest.mark.parametrize("seed", range(6))
async def test_no_value_under_a_wrong_key(seed):
    meters = [FakeMeter("circutor_line_cvm_d32", 1), FakeMeter("ipd3100c", 2)]
    variables = {
        f"METER2MQTT_METERS__M{meter.address}__{name}": str(value)
        for meter in meters
        for name, value in (
            ("MODEL", meter.model),
            ("ADDRESS", meter.address),
            ("PORT", "socket://127.0.0.1:1"),
        )
    }
    settings = list(load_settings(environ=variables).meters.values())
    master = ModbusMaster(GarblingLink(settings[0].port, meters, random.Random(seed)))
    drivers = [ModbusDriver(meter, master) for meter in settings]
    right = 0
    for _ in range(25):
        for meter, driver in zip(meters, drivers, strict=True):
            keys = tuple(
                key for group in ("live", "harmonics", "energy_detail") for key in meter.group(group)
            )
            with suppress(NoReply):
                async for batch in driver.read(keys):
                    read = {key: value for key, value in batch.values.items() if value is not None}
                    assert read.items() <= meter.expected.items()
                    right += len(read)
        await asyncio.sleep(0)
    assert right > 5000
    assert all(driver.traffic.timeouts > 20 and driver.traffic.bad_frames > 20 for driver in drivers)
