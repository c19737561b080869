"""Tells Home Assistant what there is, and takes away what the settings no longer have.

Home Assistant may be down when something goes. So a removal is repeated, at every start of the bridge too,
until it has been published after a start of Home Assistant.
"""

import asyncio
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import discovery
from bridge import __version__
from bridge.memory.events import event_types
from bridge.mqtt.ledger import Ledger
from bridge.mqtt.outbox import Outbox
from bridge.mqtt.publisher import Publisher, to_json
from bridge.store import StoredMeter
from discovery.topics import BRIDGE, Topics

# Home Assistant logs an error for each entity whose state is cleared before the entity is gone.
_SECONDS_TO_REMOVE_ENTITIES = 2
_DEVICE_FACTS = ("serial_number", "firmware_version", "hardware_version", "model", "currency")


class Announcer:
    def __init__(
        self,
        topics: Topics,
        is_on: bool,
        outbox: Outbox,
        publishers: Sequence[Publisher],
        ledger: Ledger,
        stored: Mapping[str, StoredMeter],
    ) -> None:
        self._topics, self._outbox, self._ledger = topics, outbox, ledger
        self._prefix = topics.discovery_prefix if is_on else None
        self._publishers = {publisher.meter.id: publisher for publisher in publishers}
        self._facts = {meter: stored[meter]["facts"] if meter in stored else {} for meter in self._publishers}
        self._told: dict[str, object] = {}  # by meter, what its config was last made from
        self._unheard = set(self._publishers)  # neither online nor offline yet
        self._all_heard = asyncio.Event()
        self._repeated: dict[str, dict[str, str]] = {}  # removals queued since Home Assistant started
        self._has_repeated = asyncio.Event()

        if self._prefix:
            config = discovery.bridge_config(topics, __version__)
            outbox.keep(topics.config(BRIDGE), to_json(config))
        for device in _bridge_last(ledger):
            if (prefix := ledger[device]["prefix"]) and not self._belongs(device, prefix):
                ledger.set_entities(device, prefix, {})
                self._remove(device, prefix)
        if self._prefix:
            platforms = {key: component["platform"] for key, component in config["components"].items()}
            ledger.set_entities(BRIDGE, self._prefix, platforms)
        for meter, publisher in self._publishers.items():
            publisher.on_identity = partial(self._on_identity, meter)

    def facts(self, meter: str) -> dict[str, str]:
        return self._facts[meter]

    def births(self) -> dict[str, Callable[[], None]]:
        """Also where discovery was before it was turned off, while removals are owed there."""
        owed = (
            self._ledger[device]["prefix"] for device in self._ledger if self._ledger[device]["withdrawn"]
        )
        return {
            Topics(self._topics.base, prefix).home_assistant_status: partial(self._on_birth, prefix)
            for prefix in {self._prefix, *owed}
            if prefix
        }

    async def run(self) -> None:
        await self._all_heard.wait()
        await self._clear_old_topics()
        while True:
            await self._has_repeated.wait()
            self._has_repeated.clear()
            repeated, self._repeated = self._repeated, {}
            await self._outbox.drained()
            for device, withdrawn in repeated.items():
                if self._ledger[device]["withdrawn"] == withdrawn:
                    self._ledger.forget_withdrawn(device)

    def _belongs(self, device: str, prefix: str) -> bool:
        return prefix == self._prefix and (device == BRIDGE or device in self._publishers)

    def _on_birth(self, prefix: str) -> None:
        for device in _bridge_last(self._ledger):
            record = self._ledger[device]
            if record["prefix"] != prefix or not record["withdrawn"]:
                continue
            if not self._belongs(device, prefix):
                self._remove(device, prefix)
            elif device not in self._told:
                continue  # it has no config yet for the replay to carry them
            self._repeated[device] = record["withdrawn"]
        self._outbox.replay()
        self._has_repeated.set()

    def _on_identity(self, meter: str) -> None:
        source = self._publishers[meter].meter
        known = source.readings.interpreter.facts
        self._facts[meter] = self._facts[meter] | {
            key: str(known[key]) for key in _DEVICE_FACTS if key in known
        }
        # Where the meter has yet to tell its keys, what an earlier run announced stands.
        if self._prefix and not (source.driver.profile.open_ended and self._ledger[meter]["entities"]):
            entities = discovery.platforms(self._device(meter))
            self._ledger.set_entities(meter, self._prefix, entities)
            if self._told.get(meter) != (entities, self._facts[meter]):
                self._told[meter] = entities, self._facts[meter]
                self._outbox.keep(self._topics.config(meter), partial(self._configs, meter))
        self._unheard.discard(meter)
        if not self._unheard:
            self._all_heard.set()

    def _device(self, meter: str) -> discovery.Device:
        publisher, earlier = self._publishers[meter], self._ledger[meter]["entities"]
        settings, driver = publisher.meter.settings, publisher.meter.driver
        unproven = publisher.meter.unproven
        # An optional key that an earlier run found keeps its entity until the meter refuses it.
        fields = [
            field
            for field in publisher.fields()
            if field.key not in unproven or (field.key in earlier and field.key not in driver.refused)
        ]
        about = driver.profile.manufacturer, driver.profile.model
        return discovery.Device(
            meter,
            settings.name,
            *about,
            fields,
            settings.access,
            self._facts[meter],
            event_types(driver.profile),
        )

    def _configs(self, meter: str) -> Iterator[str]:
        device = self._device(meter)
        if withdrawn := self._ledger[meter]["withdrawn"]:
            yield from map(to_json, discovery.removal_steps(self._topics, device, __version__, withdrawn))
        yield to_json(discovery.device_config(self._topics, device, __version__))

    def _remove(self, device: str, prefix: str) -> None:
        topics, withdrawn = Topics(self._topics.base, prefix), self._ledger[device]["withdrawn"]
        if withdrawn:
            self._outbox.clear(
                topics.config(device),
                lambda: [*map(to_json, discovery.device_removal_steps(topics, device, withdrawn)), ""],
            )

    async def _clear_old_topics(self) -> None:
        if not any(map(self._old_topics, self._ledger)):
            return
        await self._outbox.drained()
        if any(self._ledger[device]["prefix"] for device in self._ledger):
            await asyncio.sleep(_SECONDS_TO_REMOVE_ENTITIES)
        old = {meter: self._old_topics(meter) for meter in self._ledger}
        for meter, topics in old.items():
            for topic in topics:
                self._outbox.clear(self._topics.of(meter, topic))
        await self._outbox.drained()
        for meter, topics in old.items():
            self._ledger.forget_topics(meter, topics)

    def _old_topics(self, meter: str) -> set[str]:
        topics, publisher = set(self._ledger[meter]["topics"]), self._publishers.get(meter)
        if publisher is None:
            return topics
        return set() if publisher.meter.driver.profile.open_ended else topics - publisher.possible_topics()


def _bridge_last(ledger: Ledger) -> list[str]:
    """The other devices refer to the bridge's own."""
    return sorted(ledger, key=lambda device: device == BRIDGE)
