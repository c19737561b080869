"""A Modbus meter as the scheduler sees it."""

import time
from collections.abc import Set

from bridge.modbus.codec import Request, read_request, write_coil_request, write_registers_request
from bridge.modbus.master import ModbusMaster, ModbusRefusal
from bridge.modbus.planner import Block, Limits, cells_of, plan, request_cost, wire_seconds
from bridge.modbus.reader import Batches, Reader
from bridge.modbus.recent import Recent
from bridge.modbus.unit import Unit
from bridge.polling.driver import CannotWrite, Contact, NoReply, PreparedWrite
from bridge.settings import MeterSettings
from devices import codecs
from devices.profile import Field, Value
from devices.wire_types import Form


class ModbusDriver:
    problem = None

    def __init__(self, settings: MeterSettings, master: ModbusMaster) -> None:
        self.profile = settings.profile
        self._unit = Unit(Contact(settings.address, settings.line), settings.timeout, settings.gap or 0)
        self.traffic = self._unit.traffic
        self.recent: Recent | None = None  # kept only for the proxy
        self._master = master
        self._reader = Reader(settings, master, self._unit)

    @property
    def contact(self) -> Contact:
        return self._unit.contact

    @contact.setter
    def contact(self, contact: Contact) -> None:
        self._unit.contact = contact

    @property
    def unproven(self) -> Set[str]:
        return self._reader.lessons.limits.unproven

    @property
    def refused(self) -> Set[str]:
        return self._reader.lessons.limits.refused

    async def probe(self) -> None:
        await self._reader.probe()
        self._reader.lessons.forget()  # it may be another meter now

    def read(self, keys: tuple[str, ...]) -> Batches:
        return self._read_and_keep(keys, self.recent) if self.recent else self._reader.read(keys)

    async def _read_and_keep(self, keys: tuple[str, ...], recent: Recent) -> Batches:
        async for batch in self._reader.read(keys):
            # Only a reply that became values is known to be neither late nor a copy.
            if batch.values and batch.answered and not self._is_read_alone(next(iter(batch.values))):
                recent.add(*self._master.last_exchange, time.monotonic())
            yield batch

    def _is_read_alone(self, key: str) -> bool:
        register = self.profile.fields[key].register
        return register is not None and register.alone

    async def read_raw(self, function: int, address: int, count: int) -> bytes:
        """Any registers or bits, with retries. Raises NoReply, or ModbusRefusal with the meter's code."""
        return await self._reader.fetch(read_request(function, address, count))

    async def write_raw(self, address: int, data: bytes) -> None:
        """Sent at most once. Raises NoReply for a lost acknowledgement, CannotWrite if it was not sent."""
        try:
            async for _ in self._reader.get_in_step():
                pass
        except NoReply:
            raise CannotWrite("the meter does not answer") from None
        await self._write(write_registers_request(address, data))

    async def prepare_write(self, field: Field) -> PreparedWrite:
        register = field.register
        assert register
        is_toggle = register.word is not None and field.form is not Form.ACTION
        present = b""
        if is_toggle or register.type.adapt or register.type.bit is not None:
            try:
                present = await self._reader.fetch(Block(cells_of([field])).request)
            except ModbusRefusal as refusal:
                raise CannotWrite(
                    f"{field.key} must be read first, and the meter answers {refusal}"
                ) from None
        async for _ in self._reader.get_in_step():
            pass

        async def send(value: Value) -> bool:
            if is_toggle and (shown := codecs.decode(field, present)) in (value, None):
                if shown is None:
                    raise CannotWrite(
                        f"{field.key} is switched by a toggle, and its present value is unknown"
                    )
                return False
            await self._write(self._request(field, value, present))
            return True

        return PreparedWrite((9 + 2 * register.type.size) * self.contact.line.character, send)

    async def _write(self, request: Request) -> None:
        if self.recent:
            self.recent.clear()
        await self._reader.transact(request)

    def _request(self, field: Field, value: Value, present: bytes) -> Request:
        register = field.register
        assert register
        address = register.address if register.write_address is None else register.write_address
        if register.type.name == "bit":
            return write_coil_request(address, bool(value if register.word is None else register.word))
        if register.word is not None:
            return write_registers_request(address, register.word.to_bytes(2))
        try:
            data = codecs.encode(field, value, present)
            if register.type.adapt:
                shows = register.type.is_sample and register.type.is_sample(present)
                data = register.type.adapt(
                    data, present, present if shows else self._reader.samples.get(field.key)
                )
        except ValueError as error:
            raise CannotWrite(str(error)) from None
        return write_registers_request(address, data)


def poll_seconds(settings: MeterSettings, keys: tuple[str, ...]) -> float:
    """The line's time for one read of these keys, if the meter has them all."""
    gap = settings.gap or 0
    limits = Limits(settings.max_read or settings.profile.max_read or 125, request_cost(settings.line, gap))
    return wire_seconds(plan(settings.profile, keys, limits).blocks, settings.line, gap)
