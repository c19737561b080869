"""Tells Home Assistant what there is, and takes away what the settings no longer have."""

import asyncio
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import discovery
from bridge import __version__
from bridge.mqtt.outbox import Outbox
from bridge.mqtt.publisher import Publisher, to_json
from bridge.store import Announced, StoredMeter
from discovery.topics import Topics

# Home Assistant logs an error for each entity whose state is cleared before the entity is gone.
_SECONDS_TO_REMOVE_ENTITIES = 2
_NOTHING: Announced = {"prefix": None, "entities": {}, "withdrawn": {}, "topics": []}
_DEVICE_FACTS = ("serial_number", "firmware_version", "hardware_version", "model", "currency")


class Announcer:
    """A removal is published when it happens, and once more when Home Assistant next starts."""

    def __init__(
        self,
        topics: Topics,
        is_on: bool,
        outbox: Outbox,
        publishers: Sequence[Publisher],
        announced: Mapping[str, Announced],
        stored: Mapping[str, StoredMeter],
        save_soon: Callable[[], None],
    ) -> None:
        self._topics, self._outbox, self._save_soon = topics, outbox, save_soon
        self._prefix = topics.discovery_prefix if is_on else None
        self._publishers = {publisher.meter.id: publisher for publisher in publishers}
        # A record is replaced and never changed, since the store's thread may be reading it.
        self._records = dict.fromkeys(self._publishers, _NOTHING) | dict(announced)
        self._facts = {meter: stored[meter]["facts"] if meter in stored else {} for meter in self._publishers}
        self._told: dict[str, object] = {}
        self._untold_removals: set[str] = set()
        self._removals_replayed = asyncio.Event()
        self._all_announced = asyncio.Event()
        if is_on:
            outbox.keep(topics.config("bridge"), to_json(discovery.bridge_config(topics, __version__)))
        for meter, record in self._records.items():
            if meter in self._publishers:
                self._publishers[meter].on_identity = partial(self._announce, meter)
            if record["prefix"] and (record["prefix"] != self._prefix or meter not in self._publishers):
                self._remove_device(meter, record["prefix"])

    def facts(self, meter: str) -> dict[str, str]:
        return self._facts[meter]

    def snapshot(self) -> dict[str, Announced]:
        records = {}
        for meter, record in self._records.items():
            kept = self._publishers[meter].kept if meter in self._publishers else ()
            if record["entities"] or record["withdrawn"] or record["topics"] or kept:
                records[meter] = {**record, "topics": sorted({*record["topics"], *kept})}
        return records  # type: ignore[return-value]

    def on_home_assistant_start(self) -> None:
        for meter, record in self._records.items():
            if record["withdrawn"] and meter in self._publishers:
                self._untold_removals.add(meter)
            elif record["withdrawn"]:
                self._outbox.clear(
                    self._topics.config(meter), partial(self._device_removal, self._topics, meter)
                )
        self._outbox.replay()
        self._removals_replayed.set()

    async def run(self) -> None:
        await self._all_announced.wait()
        await self._clear_old_topics()
        while True:
            await self._removals_replayed.wait()
            self._removals_replayed.clear()
            await self._outbox.drained()
            for meter, record in self._records.items():
                if record["withdrawn"] and meter not in self._untold_removals:
                    self._records[meter] = {**record, "withdrawn": {}}
                    self._save_soon()

    def _announce(self, meter: str) -> None:
        known = self._publishers[meter].meter.readings.interpreter.facts
        self._facts[meter] = self._facts[meter] | {
            key: str(known[key]) for key in _DEVICE_FACTS if key in known
        }
        record = self._records[meter]
        if self._publishers[meter].meter.driver.profile.open_ended and record["entities"]:
            self._note_told(meter, None)  # what an earlier run announced stands until the meter answers
            return
        entities = discovery.platforms(self._device(meter)) if self._prefix else {}
        if entities != record["entities"]:
            gone = {
                key: platform for key, platform in record["entities"].items() if entities.get(key) != platform
            }
            if gone:
                self._untold_removals.add(meter)
            withdrawn = {
                key: old for key, old in (record["withdrawn"] | gone).items() if entities.get(key) != old
            }
            self._records[meter] = {
                **record,
                "prefix": self._prefix,
                "entities": entities,
                "withdrawn": withdrawn,
            }
            self._save_soon()
        told = self._records[meter]["entities"], self._facts[meter]
        if self._prefix and told != self._told.get(meter):
            self._outbox.keep(self._topics.config(meter), partial(self._configs, meter))
        self._note_told(meter, told)

    def _note_told(self, meter: str, told: object) -> None:
        self._told[meter] = told
        if len(self._told) == len(self._publishers):
            self._all_announced.set()

    def _device(self, meter_id: str) -> discovery.Device:
        publisher, earlier = self._publishers[meter_id], self._records[meter_id]["entities"]
        settings, driver = publisher.meter.settings, publisher.meter.driver
        # An optional key that an earlier run found keeps its entity until the meter refuses it.
        fields = [
            field
            for field in publisher.fields()
            if field.key not in driver.unproven or (field.key in earlier and field.key not in driver.refused)
        ]
        about = driver.profile.manufacturer, driver.profile.model
        return discovery.Device(
            meter_id, settings.name, *about, fields, settings.access, self._facts[meter_id]
        )

    def _configs(self, meter: str) -> Iterator[str]:
        device = self._device(meter)
        if meter in self._untold_removals:
            yield from map(
                to_json,
                discovery.removal_steps(self._topics, device, __version__, self._records[meter]["withdrawn"]),
            )
            self._untold_removals.discard(meter)
        yield to_json(discovery.device_config(self._topics, device, __version__))

    def _remove_device(self, meter: str, prefix: str) -> None:
        record, topics = self._records[meter], Topics(self._topics.base, prefix)
        if prefix != self._prefix:
            # Discovery has moved or is off, so no start of Home Assistant will be heard there.
            self._outbox.clear(topics.config(meter))
            self._records[meter] = {**_NOTHING, "topics": record["topics"]}
        elif record["entities"]:
            self._records[meter] = {
                **record,
                "entities": {},
                "withdrawn": record["withdrawn"] | record["entities"],
            }
            self._outbox.clear(topics.config(meter), partial(self._device_removal, topics, meter))

    def _device_removal(self, topics: Topics, meter: str) -> Iterator[str]:
        yield from map(
            to_json, discovery.device_removal_steps(topics, meter, self._records[meter]["withdrawn"])
        )
        yield ""

    async def _clear_old_topics(self) -> None:
        if not any(map(self._old_topics, self._records)):
            return
        await self._outbox.drained()
        await asyncio.sleep(_SECONDS_TO_REMOVE_ENTITIES if self._prefix else 0)
        cleared = {meter: self._old_topics(meter) for meter in self._records}
        for meter, topics in cleared.items():
            for topic in topics:
                self._outbox.clear(self._topics.of(meter, topic))
        await self._outbox.drained()
        for meter, record in self._records.items():
            self._records[meter] = {**record, "topics": sorted(set(record["topics"]) - cleared[meter])}
        self._save_soon()

    def _old_topics(self, meter: str) -> set[str]:
        topics = set(self._records[meter]["topics"])
        if meter in self._publishers and self._publishers[meter].meter.driver.profile.open_ended:
            return set()
        return topics - self._publishers[meter].possible_topics() if meter in self._publishers else topics
