"""One download of a log: its records as they are published, and how far it got."""

import time
from collections.abc import AsyncIterator, Awaitable, Callable
from datetime import datetime, tzinfo
from typing import Any

from bridge.commands.results import Code, CommandError, Outcome
from bridge.memory.registers import FAILURES, GapRegisters
from devices.memory import Query, Record, memory_of

Sink = Callable[[dict[str, Any]], Awaitable[None]]  # it holds the download back by taking its time

_JUST_NOW_SECONDS = 600


class Download:
    def __init__(self, registers: GapRegisters, name: str, since: datetime | None, limit: int | None) -> None:
        """`since` has a zone."""
        self.count = 0
        self.expected: int | None = None  # at most; known before the first record
        self.notes: list[str] = []
        self._registers, self._meter, self._name = registers, registers.meter, name
        self._since, self._limit = since, limit
        self._last_time: str | None = None

    async def records(self) -> AsyncIterator[dict[str, Any]]:
        """Oldest first. Raises CommandError."""
        profile, zone, since = self._meter.driver.profile, self._meter.zone, self._since
        query, instant = Query(since and _earliest_wall_time(since, zone), self._limit), None
        try:
            await self._registers.know_basis()
            selection = await memory_of(profile).logs[self._name](self._registers, profile, query)
            self.expected, self.notes = selection.count, selection.notes
            async for record in selection.records:
                stamp = zoned(record, zone, time.time(), instant)
                instant = stamp.timestamp() if stamp else instant
                if not (since and stamp and stamp.timestamp() < since.timestamp()):
                    values = self._meter.corrected(self._without_absent(record))
                    yield values | {"time": iso(stamp)}
                    self.count, self._last_time = self.count + 1, iso(stamp)
        except FAILURES as failure:
            raise self.broken_off(*self._registers.explain(failure)) from None

    async def run(self, sink: Sink) -> Outcome:
        async for record in self.records():
            await sink(record)
        return Outcome(self.count, ". ".join(self.notes) or None)

    def broken_off(self, code: Code, why: str) -> CommandError:
        got = f"after {self.count} of {self.expected} records" if self.count else "before its first record"
        last = f", at {self._last_time}: ask again with that as since" if self._last_time else ""
        return CommandError(code, f"the download broke off {got}{last}. {why}", self.count)

    def _without_absent(self, record: Record) -> Record:
        return record | dict.fromkeys(self._meter.readings.interpreter.absent.intersection(record))


def zoned(record: Record, zone: tzinfo, now: float, after: float | None = None) -> datetime | None:
    """A wall time that happens twice is the first, unless now or the record before says otherwise."""
    wall = record["time"]
    if not isinstance(wall, datetime):
        return None
    first, second = wall.replace(tzinfo=zone), wall.replace(tzinfo=zone, fold=1)
    has_gone_back = after and first.timestamp() <= after < second.timestamp()
    return second if has_gone_back or abs(now - second.timestamp()) < _JUST_NOW_SECONDS else first


def iso(stamp: datetime | None) -> str | None:
    return stamp.isoformat(timespec="milliseconds" if stamp.microsecond else "seconds") if stamp else None


def _earliest_wall_time(since: datetime, zone: tzinfo) -> datetime:
    """Stamps are out of order in the hour that the end of daylight saving repeats, so start before it."""
    local = since.astimezone(zone)
    repeated = local.replace(fold=1).timestamp() - local.replace(fold=0).timestamp()
    return datetime.fromtimestamp(local.replace(fold=0).timestamp() - repeated, zone).replace(tzinfo=None)
