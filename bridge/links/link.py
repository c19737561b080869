"""One bus's bytes. It opens itself when there is something to send, so an idle close costs nothing."""

import asyncio
import math
import time
from collections.abc import Callable

from bridge.links.opening import open_transport
from bridge.links.ports import Line, Port
from bridge.wakeup import Wakeup

_MAX_BUFFER = 2048
_MOMENT = 0.005
# A gateway can hang with its connection open. After this many requests with no byte back, it is reopened.
_UNHEARD_BEFORE_REOPEN = 3
_LONGEST_WAIT_FOR_SILENCE = 0.5


class _Receiver(asyncio.Protocol):
    """One for each opening, so that the end of an old one cannot touch its successor."""

    def __init__(self, link: "Link") -> None:
        self._link = link

    def data_received(self, data: bytes) -> None:
        self._link.received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._link.wakeup.set()


class Link:
    def __init__(self, port: Port) -> None:
        self.port = port
        self.is_local = port.is_local
        self.buffer = b""  # what came since the last send
        self.pieces = 0  # and in how many reads
        self.heard_at = 0.0
        self.wakeup = Wakeup()
        self.trace: Callable[[str, bytes], None] | None = None  # gets ">" or "<", and the bytes
        self.expects_silence = False  # while scanning, no answer is no sign of a hung gateway
        self._transport: asyncio.Transport | None = None
        self._line: Line | None = None
        self._sent_until = 0.0
        self._unheard = self._enough = 0
        self._least_silence: float | None = None

    @property
    def is_open(self) -> bool:
        return self._transport is not None and not self._transport.is_closing()

    async def open(self, line: Line) -> None:
        """Raises LinkDown. A path is resolved anew each time, so a replugged adapter is found."""
        if self.is_open and (not self.is_local or line == self._line):
            return
        await self.close()
        self._transport, self._line = await open_transport(self.port, line, _Receiver(self)), line
        await asyncio.sleep(0)  # the transport starts reading on the loop's next turn

    async def close(self) -> None:
        if self._transport and self.is_open:
            self._transport.abort()
        self._transport = None
        await asyncio.sleep(0)  # and lets go of the port on the next

    async def until_quiet(self, silence: float | None = None) -> None:
        """Wait out this silence, or else the one that every frame on this bus needs before it."""
        if silence is None:
            silence = self._least_silence or 0
        give_up = time.monotonic() + silence + _LONGEST_WAIT_FOR_SILENCE
        while (wait := min(max(self.heard_at, self._sent_until) + silence, give_up) - time.monotonic()) > 0:
            await asyncio.sleep(wait)

    async def send(self, frame: bytes, line: Line, silence: float) -> bytes:
        """Send once the line has been quiet for `silence`. Returns what lay in the buffer, now cleared."""
        if self._unheard >= _UNHEARD_BEFORE_REOPEN:
            await self.close()
        await self.open(line)
        self._least_silence = min(silence, math.inf if self._least_silence is None else self._least_silence)
        await self.until_quiet(silence)
        await self.open(line)
        assert self._transport
        earlier, self.buffer, self.pieces = self.buffer, b"", 0
        self._transport.write(frame)
        self._unheard += not self.expects_silence
        self._sent_until = time.monotonic() + (len(frame) * line.character if self.is_local else 0)
        if self.trace:
            self.trace(">", frame)
        return earlier

    async def receive(self, deadline: float, not_before: float = 0, enough: int = 0) -> bool:
        """Wait for more bytes. False if the deadline or the link's end came first.

        Until `not_before` nothing is read, and for a moment after it the caller sleeps on unless the buffer
        holds `enough`. That saves waking for every few bytes of a long reply.
        """
        heard, transport = self.heard_at, self._transport
        if transport and self.is_open and (rest := not_before - time.monotonic()) > 0.002:
            transport.pause_reading()
            timer, self._enough = (
                asyncio.get_running_loop().call_later(rest, transport.resume_reading),
                enough,
            )
            try:
                await self.wakeup.wait(not_before + _MOMENT)
            finally:
                timer.cancel()
                transport.resume_reading()
                self._enough = 0
        while self.heard_at == heard and self.is_open:
            overdue = time.monotonic() >= deadline
            # One more look after the deadline: a busy host must not take its own delay for silence.
            await self.wakeup.wait(time.monotonic() + 0.001 if overdue else deadline)
            if overdue:
                break
        return self.heard_at != heard

    def received(self, data: bytes) -> None:
        self.buffer = (self.buffer + data)[-_MAX_BUFFER:]
        # Strictly later each time, also where the clock is coarse.
        self.heard_at = max(time.monotonic(), self.heard_at + 1e-6)
        self._sent_until = self._unheard = 0
        if self.trace:
            self.trace("<", data)
        self.pieces += 1
        if len(self.buffer) >= self._enough:
            self.wakeup.set()
