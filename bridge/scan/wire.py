"""A scan's use of a link: its turns on it, and all that it heard there."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from bridge.links.link import Link
from bridge.links.opening import LinkDown
from bridge.polling.bus import Bus
from bridge.polling.driver import Contact

_T = TypeVar("_T")

SHORTEST_GARBAGE = 2  # a line driver that lets go can leave one byte
_KEPT = 4096


class Wire:
    def __init__(self, link: Link, bus: Bus | None) -> None:
        self.link, self._bus = link, bus
        self.polled = self._contacts()  # the meters that are polled on it
        self.heard = b""  # in the last turn and just before it, without echoes
        self.requests = self.echoes = self.turns_with_bytes = 0

    async def use(self, action: Callable[[], Awaitable[_T]]) -> _T:
        if self._bus:
            return await self._bus.in_a_gap(lambda: self._listening(action))
        return await self._listening(action)

    def _contacts(self) -> list[Contact]:
        return [meter.driver.contact for meter in self._bus.meters] if self._bus else []

    async def _listening(self, action: Callable[[], Awaitable[_T]]) -> _T:
        # To go on would reopen the port at the old rate, or mix our replies with that meter's polls.
        if self._contacts() != self.polled:
            raise LinkDown("A meter's address or baud rate was changed during the scan. Scan again.")
        link, sent, heard = self.link, [], bytearray(self.link.buffer)
        earlier_trace = link.trace

        def trace(direction: str, data: bytes) -> None:
            if direction == ">":
                sent.append(data)
            else:
                heard.extend(data[: max(0, _KEPT - len(heard))])
            if earlier_trace:
                earlier_trace(direction, data)

        link.trace, link.expects_silence = trace, True
        try:
            return await action()
        finally:
            link.trace, link.expects_silence, link.buffer = earlier_trace, False, b""
            self.heard = bytes(heard)
            for frame in sent:
                self.requests, self.echoes = self.requests + 1, self.echoes + (frame in self.heard)
                self.heard = self.heard.replace(frame, b"", 1)
            self.turns_with_bytes += len(self.heard) >= SHORTEST_GARBAGE
