"""The running bridge: its parts, wired together, started and stopped."""

import asyncio
import contextlib
import logging
from collections.abc import Coroutine, Iterator, Mapping
from typing import Any

from bridge import __version__, clocks
from bridge.assembly import build_bus
from bridge.commands.desk import Desk
from bridge.memory.events import EventWatch
from bridge.mqtt.announcer import Announcer
from bridge.mqtt.connection import Connection
from bridge.mqtt.inbox import Inbox
from bridge.mqtt.ledger import Ledger
from bridge.mqtt.outbox import Outbox
from bridge.mqtt.publisher import Publisher
from bridge.mqtt.recovery import Recovered
from bridge.settings import Settings
from bridge.store import VERSION, Store, Stored
from bridge.threads import in_thread
from discovery.topics import Topics

log = logging.getLogger(__name__)

# Together well within the 5 s that a stop may take.
_SECONDS_TO_END_COMMANDS = 1.5
_SECONDS_TO_CANCEL = 0.4
_SECONDS_TO_SAY_GOODBYE = 1.5


async def run_bridge(settings: Settings, stop: asyncio.Event) -> None:
    """Until `stop` is set. If a part dies of a bug, the bridge goes offline and that is raised."""
    store = Store(settings.data_dir)
    with contextlib.closing(store):
        # A dead disk can hold the opening up for ever.
        opening, stopping = asyncio.create_task(in_thread(store.open)), asyncio.create_task(stop.wait())
        await asyncio.wait([opening, stopping], return_when=asyncio.FIRST_COMPLETED)
        await _cancel(opening, stopping)
        if not opening.cancelled():
            await _Service(settings, store, opening.result()).run(stop)


class _Service:
    def __init__(self, settings: Settings, store: Store, stored: Stored) -> None:
        self._settings, self._store, self._stored = settings, store, stored
        topics = self._topics = Topics(settings.mqtt.base_topic, settings.home_assistant.prefix)
        outbox = self._outbox = Outbox()
        self._buses = [build_bus(settings, meters, stored["meters"]) for meters in settings.buses.values()]
        self._publishers = []
        for meter in (meter for bus in self._buses for meter in bus.meters):
            meter.observer = Publisher(meter, topics, outbox, settings.mqtt.plain_topics, store.save_soon)
            self._publishers.append(meter.observer)
        self._events = EventWatch(self._buses, stored.get("events", {}), store.save_soon)
        self._ledger = Ledger(stored["announced"].get(topics.base, {}), self._publishers, store.save_soon)
        self._announcer = Announcer(
            topics,
            settings.home_assistant.discovery,
            outbox,
            self._publishers,
            self._ledger,
            stored["meters"],
        )
        self._desk = Desk(self._buses, settings.zone)
        self._desk.keep_clocks()
        births = self._announcer.births()
        inbox = Inbox(topics, list(settings.meters), outbox, self._desk, self._on_recovered, births)
        self._connection = Connection(settings.mqtt, topics, outbox, inbox.receive, inbox.prepare)
        self._has_recovered = False

    async def run(self, stop: asyncio.Event) -> None:
        log.info(
            "meter2mqtt %s. Meters: %d, buses: %d.", __version__, len(self._publishers), len(self._buses)
        )
        self._outbox.keep(self._topics.bridge_status, "online")
        connection = asyncio.create_task(self._connection.run())
        parts: list[Coroutine[Any, Any, object]] = [
            stop.wait(),
            self._announcer.run(),
            self._store.run(self._snapshot),
            *self._servers(),
        ]
        tasks = [asyncio.create_task(part) for part in (*parts, *(bus.run() for bus in self._buses))]
        try:
            ended, _ = await asyncio.wait([connection, *tasks], return_when=asyncio.FIRST_COMPLETED)
            for task in ended:
                task.result()
        finally:
            await _within(_SECONDS_TO_END_COMMANDS, self._desk.close())
            self._events.stop()
            await _cancel(*tasks)
            self._outbox.keep(self._topics.bridge_status, "offline")
            for publisher in self._publishers:
                self._outbox.keep(self._topics.of(publisher.meter.id, "status"), "offline")
            marks = dict(self._events.marks)
            await _within(
                _SECONDS_TO_SAY_GOODBYE, self._store.save(self._snapshot()), self._connection.say_goodbye()
            )
            if self._events.marks != marks:  # the goodbye delivered events, which must not come again
                await _within(_SECONDS_TO_CANCEL, self._store.save(self._snapshot()))
            await _cancel(connection)
            log.info("Stopped.")

    def _servers(self) -> Iterator[Coroutine[Any, Any, None]]:
        """Each is imported only when it is on."""
        settings = self._settings
        if settings.web.port:
            from bridge.web import Site, serve_web

            health = {publisher.meter.id: publisher.health_document for publisher in self._publishers}
            site = Site(settings, self._buses, self._desk, lambda it: health[it](), self._connection.problem)
            yield serve_web(site)
        if settings.proxy.port:
            from bridge.proxy import serve_proxy

            yield serve_proxy(settings.proxy, self._buses)

    def _on_recovered(self, found: Mapping[str, Recovered]) -> None:
        for publisher in self._publishers:
            meter, known = publisher.meter, found.get(publisher.meter.id, Recovered())
            if meter.readings.guard.recover(
                known.counters, known.withheld, known.serial, clocks.now(), known.scaling, known.codings
            ):
                log.debug("Meter %s: its counters carry on from the broker's retained states.", meter.id)
                publisher.withdraw()
                meter.start_over()
        for bus in self._buses:
            bus.wake()
        self._has_recovered = True
        self._store.save_soon()

    def _snapshot(self) -> Stored:
        # Until the broker has had its say, the counters may lack an offset, and must not pass for newer.
        meters = dict(self._stored["meters"])
        for meter in (publisher.meter for publisher in self._publishers if self._has_recovered):
            guard, facts = meter.readings.guard, self._announcer.facts(meter.id)
            counters = guard.snapshot()
            meters[meter.id] = {"serial": guard.serial, "counters": counters, "facts": facts}
            meters[meter.id]["codings"] = {key: guard.coding(key) for key in counters}
            if guard.scaling:
                meters[meter.id]["scaling"] = guard.scaling
        announced = self._stored["announced"] | {self._topics.base: self._ledger.snapshot()}
        return {
            "version": VERSION,
            "meters": meters,
            "announced": announced,
            "events": dict(self._events.marks),
        }


async def _within(seconds: float, *work: Coroutine[Any, Any, None]) -> None:
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(asyncio.gather(*work), seconds)


async def _cancel(*tasks: "asyncio.Task[Any]") -> None:
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks, timeout=_SECONDS_TO_CANCEL)
