"""Works through the plan, and narrows it as meters answer."""

import time
from collections import deque
from collections.abc import AsyncGenerator, Sequence
from dataclasses import replace

from bridge.links.link import Link
from bridge.links.opening import LinkDown
from bridge.links.ports import Line
from bridge.polling.bus import Bus
from bridge.scan.findings import Findings
from bridge.scan.mbus import MBusProber
from bridge.scan.modbus import ModbusProber
from bridge.scan.options import Options
from bridge.scan.plan import Plan, Stage, Try, in_order
from bridge.scan.results import PROTOCOLS, Find, Progress
from bridge.scan.wire import Wire
from devices.profile import Profile

_FAST, _SLOW = 115200, 2400
_TRUST_IN_FORECAST = 5  # seconds of tries, after which their real pace counts as much


class Scan:
    """If a `bus` polls meters on this link, the scan leaves those alone and works in the gaps.

    Raises UsageError for options that cannot work on this port.
    """

    def __init__(
        self, link: Link, options: Options, *, profiles: Sequence[Profile], bus: Bus | None = None
    ) -> None:
        self._link, self._options = link, options
        self._wire, self._findings = Wire(link, bus), Findings()
        meters, polled = bus.meters if bus else (), self._wire.polled
        self.already_set = [f"{it.id}: {it.driver.contact}, already set" for it in meters]
        in_use = (meters[0].driver.profile.protocol, polled[0].line) if meters else None
        self._plan = Plan(link.port, options, profiles, in_use, (it.address for it in polled))
        self._probers: dict[str, ModbusProber | MBusProber] = {
            "modbus": ModbusProber(self._wire, self._findings, profiles),
            "mbus": MBusProber(self._wire, self._findings, profiles, options.addresses),
        }
        self._queue = deque(self._plan.tries())
        self._done: set[Try] = set()
        self._opened_at: Line | None = None

    @property
    def finds(self) -> list[Find]:
        """So far. One that was told earlier may have been corrected since."""
        has_line = self._options.baud or (self._link.is_local and not self._findings.any_line)
        return [find if has_line else replace(find, line=None) for find in self._findings.finds]

    def remarks(self) -> list[str]:
        """Why nothing was found, or what is amiss with what was."""
        wire = self._wire
        echoes, is_silent = wire.echoes > wire.requests / 2, not wire.turns_with_bytes
        return self._findings.remarks(self._link.port, echoes, is_silent, in_use=bool(wire.polled))

    async def run(self) -> AsyncGenerator[Progress | Find, None]:
        """Raises LinkDown."""
        told: list[Find] = []
        began, fraction = time.monotonic(), 0.0
        forecast = spent = float(_TRUST_IN_FORECAST)
        left = self._seconds_left()
        while attempt := await self._next():
            cost, start = self._probers[attempt.protocol].seconds(attempt), time.monotonic()
            seconds = max(left, cost) * spent / forecast
            fraction = max(fraction, (start - began) / (start - began + seconds))
            yield Progress(self._describe(attempt), fraction, seconds, attempt.stage >= Stage.REST)
            changes = await self._visit(attempt)
            new = [find for find in self.finds if find not in told]
            if changes or new:
                left = self._seconds_left()
            else:
                left, forecast, spent = left - cost, forecast + cost, spent + time.monotonic() - start
            for find in new:
                told.append(find)
                yield find

    async def _next(self) -> Try | None:
        for is_last_look in (False, True):
            for protocol in self._plan.protocols if is_last_look else ():
                self._queue.extend(await self._probers[protocol].linger())
            while self._queue:
                if self._is_open(attempt := self._queue.popleft()):
                    return attempt
        return None

    def _is_open(self, attempt: Try) -> bool:
        return attempt not in self._done and not self._probers[attempt.protocol].is_settled(attempt)

    def _seconds_left(self) -> float:
        return sum(self._probers[it.protocol].seconds(it) for it in self._queue if self._is_open(it))

    def _describe(self, attempt: Try) -> str:
        shows_line = self._link.is_local and not self._findings.any_line
        return f"{PROTOCOLS[attempt.protocol]} {attempt.contact}{f', {attempt.line}' * shows_line}"

    async def _visit(self, attempt: Try) -> bool:
        """Whether the plan has changed."""
        self._done.add(attempt)
        if not await self._can_run_at(attempt.line):
            self._queue = deque(it for it in self._queue if it.line != attempt.line)
            return True
        live = len(self._findings.live)
        following = await self._probers[attempt.protocol].visit(attempt)
        if is_new_line := len(self._findings.live) > live:
            if not live and not self._plan.has_one_line and not self._options.baud:
                self._findings.any_line = await self._answers_at_any_line(attempt)
            self._narrow_to(attempt.protocol, attempt.line)
        self._queue.extendleft(reversed(following))
        return is_new_line or bool(following)

    async def _can_run_at(self, line: Line) -> bool:
        """An adapter may lack a rare rate or format. Raises LinkDown if the port itself is at fault."""
        if self._plan.has_one_line:
            return True
        try:
            await self._link.open(line)
        except LinkDown:
            if not self._opened_at:
                raise
            await self._link.open(self._opened_at)
            return False
        self._opened_at = line
        return True

    async def _answers_at_any_line(self, attempt: Try) -> bool:
        """As behind a pseudo-terminal, or a virtual port to a gateway."""
        other = Line(_SLOW if attempt.line.baud >= _FAST else _FAST, attempt.line.format)
        # The line beyond such a port is no faster than before.
        patient = replace(attempt.on(other), stage=Stage.FACTORY)
        return await self._can_run_at(other) and await self._probers[attempt.protocol].answers(patient)

    def _narrow_to(self, protocol: str, line: Line) -> None:
        """A bus has one protocol, and should have one line. A meter that is new to it may still differ."""
        left = [it for it in self._queue if it.protocol == protocol]
        # This line goes first, so that a meter which puts up with several gets the one that all share.
        here = [it.on(line) for it in left if it.stage <= Stage.LIVE_LINE or it.line == line]
        elsewhere = [it for it in left if it.stage <= Stage.LIVE_LINE and not self._findings.any_line]
        self._queue = deque(in_order((*here, *elsewhere, *self._plan.sweep(protocol, line, Stage.LIVE_LINE))))
