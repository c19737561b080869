"""A meter's registers for work that takes many requests. Each request waits for a gap between polls."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Protocol, TypeVar, cast

from bridge.commands.results import Code
from bridge.links.opening import LinkDown
from bridge.polling.driver import CannotWrite, NoReply, Refused
from bridge.polling.meter import Meter
from bridge.polling.silence import no_answer
from devices.memory import LogChanged

if TYPE_CHECKING:
    from bridge.modbus.driver import ModbusDriver

T = TypeVar("T")

FAILURES = (NoReply, Refused, CannotWrite, LinkDown, LogChanged)
# A live poll may have to wait for one request. This many registers take 0.2 s at 9600 baud.
_LONGEST_READ = 72
_PAGE_TRIES = 3


class Gap(Protocol):
    def __call__(self, action: Callable[[], Awaitable[T]], /) -> Awaitable[T]: ...


def at_once(action: Callable[[], Awaitable[T]]) -> Awaitable[T]:
    """The gap of a bus that nothing polls."""
    return action()


class GapRegisters:
    """Every call may raise one of FAILURES."""

    def __init__(self, meter: Meter, gap: Gap) -> None:
        self.meter, self._gap = meter, gap
        self._driver = cast("ModbusDriver", meter.driver)
        self._most = min(meter.settings.max_read or meter.driver.profile.max_read or 125, _LONGEST_READ)

    async def read(self, address: int, count: int, step: int = 2) -> bytes:
        return b"".join([await self._gap(read) for read in self._reads(address, count, step)])

    async def page(self, address: int, selector: bytes, count: int) -> bytes:
        for _ in range(_PAGE_TRIES):
            data = await self._gap(partial(self._turn_to, address, selector, count))
            if data.startswith(selector):
                return data[len(selector) :]
        raise LogChanged(
            "the meter shows another page than the one asked for. Is another program reading it?"
        )

    async def write(self, address: int, data: bytes) -> None:
        """Sent once. Only reading back tells if it took effect, so a lost acknowledgement is no failure."""
        await self._gap(partial(self._write, address, data))

    async def know_basis(self) -> None:
        if self.meter.online is None:  # it has not been polled yet
            await self._gap(lambda: self.meter.readings.fetch(*self._driver.profile.basis))

    def explain(self, failure: Exception) -> tuple[Code, str]:
        if isinstance(failure, Refused):
            return "refused", f"The meter answered with {failure}. It may lack this option."
        if isinstance(failure, LogChanged):
            return "mismatch", f"Meanwhile, {failure}"
        if isinstance(failure, LinkDown):
            return "offline", str(failure)
        silence = failure if isinstance(failure, NoReply) else NoReply()
        return "offline", no_answer(self.meter.settings, self._driver, silence)

    def _reads(self, address: int, count: int, step: int) -> list[Callable[[], Awaitable[bytes]]]:
        size, end = self._most - self._most % step or self._most, address + count
        return [
            partial(self._driver.read_raw, 3, start, min(size, end - start))
            for start in range(address, end, size)
        ]

    async def _turn_to(self, address: int, selector: bytes, count: int) -> bytes:
        await self._write(address, selector)
        return b"".join([await read() for read in self._reads(address, len(selector) // 2 + count, 2)])

    async def _write(self, address: int, data: bytes) -> None:
        with suppress(NoReply):
            await self._driver.write_raw(address, data)
