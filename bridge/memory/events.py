"""Follows each meter's event log. An idle meter costs one small object, and no task."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from bridge.memory.download import iso, zoned
from bridge.memory.registers import FAILURES, GapRegisters
from bridge.polling.bus import Bus
from bridge.polling.meter import Meter
from devices.memory import Events, Mark, News, memory_of
from devices.profile import Profile, Value

log = logging.getLogger(__name__)

StoredMark = tuple[int, str, str | None]  # pointer, fingerprint, and the meter's serial number

_CLEARED, _LOST = "event_log_cleared", "events_lost"
# A log that was cleared can be back at the same pointer by the next poll. Only its contents tell.
_RECHECK_SECONDS = 300
_TRIES = 3  # then it waits for the next event, or that long
# While this many wait for the broker, further events stay in the meter.
_MOST_UNDELIVERED = 1000


def event_types(profile: Profile) -> tuple[str, ...]:
    events = memory_of(profile).events
    return (*events.types, _CLEARED, _LOST) if events else ()


@dataclass(slots=True, eq=False)
class _Follower:
    meter: Meter
    bus: Bus
    events: Events
    read: StoredMark | None
    polled: Value = None  # the pointer at the last look
    looked_at: float = -math.inf
    undelivered: int = 0
    failures: int = 0  # in a row


class EventWatch:
    def __init__(
        self, buses: Iterable[Bus], stored: Mapping[str, StoredMark], save_soon: Callable[[], None]
    ) -> None:
        self.marks = dict(stored)  # by meter: the last event that the broker has confirmed
        self._save_soon = save_soon
        self._due: dict[Bus, dict[_Follower, Value]] = {}  # only the buses that have a task
        self._tasks: set[asyncio.Task[None]] = set()
        for bus in buses:
            for meter in bus.meters:
                if events := memory_of(meter.driver.profile).events:
                    follower = _Follower(meter, bus, events, stored.get(meter.id))
                    meter.readings.on_event_pointer = events.pointer, partial(self._on_pointer, follower)

    def stop(self) -> None:
        for task in self._tasks:
            task.cancel()

    def _on_pointer(self, follower: _Follower, pointer: Value) -> None:
        is_due = pointer != follower.polled or time.monotonic() - follower.looked_at > _RECHECK_SECONDS
        # Once it is online, Home Assistant's config is in the outbox, ahead of any event.
        if is_due and follower.meter.online and follower.undelivered < _MOST_UNDELIVERED:
            if follower.bus not in self._due:
                self._tasks.add(task := asyncio.create_task(self._serve(follower.bus)))
                task.add_done_callback(self._tasks.discard)
            self._due.setdefault(follower.bus, {})[follower] = pointer

    async def _serve(self, bus: Bus) -> None:
        try:
            while due := self._due[bus]:
                follower = next(iter(due))
                await self._look(follower, due.pop(follower))
        finally:
            del self._due[bus]

    async def _look(self, follower: _Follower, pointer: Value) -> None:
        meter, read = follower.meter, follower.read
        known = meter.readings.interpreter.facts.get("serial_number")
        serial = None if known is None else str(known)
        # Another meter's old events are no more news than those at the very first start.
        mark = Mark(*read[:2]) if read and (read[2] == serial or None in (read[2], serial)) else None
        rank = meter.settings.intervals.get(follower.events.group, 0)
        registers = GapRegisters(meter, partial(follower.bus.in_a_gap, rank=rank))
        if not meter.online:
            return
        try:
            self._tell(follower, await follower.events.after(registers, mark), serial)
            follower.failures = 0
        except FAILURES as failure:
            follower.failures += 1
            if follower.failures < _TRIES:
                return  # the next poll tries again
            if follower.failures == _TRIES:
                log.info("Meter %s does not give its event log. %s", meter.id, registers.explain(failure)[1])
        follower.polled, follower.looked_at = pointer, time.monotonic()

    def _tell(self, follower: _Follower, news: News, serial: str | None) -> None:
        meter, follower.read = follower.meter, (*news.mark, serial)
        messages: list[tuple[str, dict[str, Any], Mark]] = []
        if news.cleared:
            messages.append((_CLEARED, {}, Mark(0, "")))
        if news.lost:
            log.warning("Meter %s overwrote %d events before they could be read.", meter.id, news.lost)
            last_lost = news.mark.pointer - len(news.events)
            messages.append((_LOST, {"count": news.lost}, Mark(last_lost, "")))
        for record, mark in news.events:
            details = record | {"time": iso(zoned(record, meter.zone, time.time()))}
            messages.append((str(record["event_type"]), details, mark))
        for event_type, details, mark in messages:
            follower.undelivered += 1
            meter.observer.logged(event_type, details, partial(self._on_delivered, follower, (*mark, serial)))
        if not follower.undelivered:
            self._keep(meter.id, follower.read)

    def _on_delivered(self, follower: _Follower, mark: StoredMark) -> None:
        follower.undelivered -= 1
        self._keep(follower.meter.id, mark)

    def _keep(self, meter_id: str, mark: StoredMark) -> None:
        if self.marks.get(meter_id) != mark:
            self.marks[meter_id] = mark
            self._save_soon()
