"""One task a bus. Commands go first; then each request goes to the poll with the best claim."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from operator import attrgetter, itemgetter
from typing import TypeVar

from bridge.links.link import Link
from bridge.links.opening import LinkDown
from bridge.polling.meter import Meter, Poll
from bridge.polling.priority import Claim, choose
from bridge.polling.turns import Turn
from bridge.retrying import keep_trying
from bridge.wakeup import Wakeup

log = logging.getLogger(__name__)

_LOAD_WINDOW = 5
_WINDOWS_TO_OVERLOAD = 2
_PAUSE_AFTER_BUG = 5
_AFTER_ALL_GROUPS = 1e9

_claims_until, _claim_of = attrgetter("claims_until"), itemgetter(0)

T = TypeVar("T")
Errand = Callable[[], Awaitable[None]]


class Bus:
    def __init__(self, link: Link, meters: Sequence[Meter]) -> None:
        self.link, self.meters = link, meters
        self.problem: str | None = None  # why the port is not open
        self.load = 0.0  # the share of the time that the line was busy, over the last 5 s or more
        self._errands: deque[Errand] = deque()
        self._turns: list[Turn] = []
        self._wakeup = Wakeup()
        self._window_start, self._idle = time.monotonic(), 0.0
        self._rested_at = time.monotonic()
        self._windows_behind = 0
        self._told_of_overload = self._were_all_greeted = False

    def run_next(self, errand: Errand) -> None:
        """Give it the bus to itself, as soon as the transaction under way has ended."""
        self._errands.append(errand)
        self.wake()

    async def run_errands(self) -> None:
        while self._errands:
            await self._errands.popleft()()

    async def in_a_gap(self, action: Callable[[], Awaitable[T]], rank: float = _AFTER_ALL_GROUPS) -> T:
        """Give `action` the bus to itself, for a transaction or two, like a group of this interval.

        Raises what `action` raises, or LinkDown. The caller's own waiting costs the bus nothing.
        """
        if self.problem:
            raise LinkDown(self.problem)
        self._turns.append(turn := Turn(action, rank))
        self.wake()
        try:
            result: T = await turn.outcome
        finally:
            if turn in self._turns:
                self._turns.remove(turn)
        return result

    def wake(self) -> None:
        """Something may have fallen due."""
        self._wakeup.set()

    async def run(self) -> None:
        try:
            while True:
                await self._open()
                try:
                    await self._serve()
                except LinkDown as down:
                    self._on_down(str(down))
                except Exception:
                    log.exception(
                        "A bug stopped the bus %s. It starts again; please report this.", self.link.port
                    )
                    self._on_down("An internal error stopped this bus for a moment: see the log.")
                    await self._refuse_errands_during(asyncio.sleep(_PAUSE_AFTER_BUG))
        finally:
            await self.link.close()

    async def _open(self) -> None:
        line = self.meters[0].driver.contact.line
        await self._refuse_errands_during(keep_trying(lambda: self.link.open(line), LinkDown, self._on_down))
        if self.problem:
            log.info("%s is open again.", self.link.port)
        self.problem = None
        self._window_start, self._idle = time.monotonic(), 0.0

    async def _refuse_errands_during(self, wait: Awaitable[None]) -> None:
        """Errands find their meters offline and say so. None may be left to run when the port returns."""
        waiting = asyncio.ensure_future(wait)
        waiting.add_done_callback(lambda _: self.wake())
        try:
            while not waiting.done():
                if self.problem and self._errands:
                    await self.run_errands()
                else:
                    await self._wakeup.wait()
            waiting.result()
        finally:
            waiting.cancel()

    def _on_down(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("%s", problem)
            self.problem, self.load = problem, 0
            for meter in self.meters:
                meter.go_offline(problem)
        for turn in self._turns:
            turn.refuse(problem)
        self.wake()

    async def _serve(self) -> None:
        just_ended = math.inf
        while True:
            # Choose only once a request could go out, so that a command that comes meanwhile is still first.
            if not self._errands:
                await self.link.until_quiet()
            if self._errands:
                await self.run_errands()
                continue
            now = time.monotonic()
            if now - self._window_start > _LOAD_WINDOW:
                self._review_load(now)
            polls = self._polls(now)
            if polls or self._turns:
                just_ended = await self._serve_best_claim(polls, now, just_ended)
            else:
                await self._wakeup.wait(min(map(_claims_until, self.meters)))
                self._rested_at = time.monotonic()
                self._idle += self._rested_at - now

    def _polls(self, now: float) -> list[Poll]:
        polls: list[Poll] = []
        for meter in self.meters:
            if now >= meter.claims_until:
                meter.renew_claims(now)
            polls += meter.claims
        return polls

    async def _serve_best_claim(self, polls: list[Poll], now: float, just_ended: float) -> float:
        """Returns the rank of the poll that this ended, or infinity."""
        claims: list[Claim] = list(map(_claim_of, polls))
        for turn in self._turns:
            claims.append(turn.claim)
        best = choose(claims, now, just_ended, self._rested_at)
        if best < len(polls):
            claim, job, meter = polls[best]
            return claim.rank if await meter.step(claim, job) else math.inf
        await self._turns.pop(best - len(polls)).take()
        await asyncio.sleep(0)  # whoever asked may have their next request ready
        return claims[best].rank

    def _review_load(self, now: float) -> None:
        seconds = now - self._window_start
        made = sum(meter.timetable.made for meter in self.meters)
        missed = sum(meter.timetable.missed for meter in self.meters)
        self.load = max(0, 1 - self._idle / seconds)
        # Greeting the meters fills the line for a while, however light the load.
        is_behind = missed > made / 5 and self.load > 0.9 and self._were_all_greeted
        self._were_all_greeted = all(meter.online is not None for meter in self.meters)
        self._windows_behind = self._windows_behind + 1 if is_behind else 0
        if self._windows_behind == _WINDOWS_TO_OVERLOAD and not self._told_of_overload:
            self._told_of_overload = True
            log.warning(
                "%s is overloaded: the intervals ask for %.1f polls a second, and the line carries %.1f. "
                "All groups are read more slowly. Lengthen the intervals, read fewer groups, or raise the "
                "baud rate.",
                *(self.link.port, (made + missed) / seconds, made / seconds),
            )
        for meter in self.meters:
            meter.timetable.made = meter.timetable.missed = 0
        self._window_start, self._idle = now, 0.0
